//! The orders of the methods, measured.

use limm_bench::convergence::{Spacing, Study, slope};
use limm_core::method::Method;
use limm_core::{Crossing, Event, Family, FixedStep, Mass, MethodSet, System, SystemExt, ode};
use ndarray::Array2;

use crate::support::*;

fn shipped() -> impl Iterator<Item = (MethodSet, usize, Method)> {
    let orders = |set: MethodSet| {
        (1..=set.max_order()).map(move |k| (set.clone(), k, set.method(k).unwrap()))
    };
    MethodSet::names().map(|name| MethodSet::named(name).unwrap()).flat_map(orders)
}

#[test]
fn every_method_shows_its_order_on_lorenz96() {
    for spacing in [Spacing::Uniform, Spacing::Uneven] {
        let mut study = Study::new(spacing).unwrap();
        for (set, order, method) in shipped() {
            let slope = slope(&study.errors(&method).unwrap());
            assert!(
                (slope - order as f64).abs() <= 0.2,
                "{} {order} {spacing:?}: {slope}",
                set.name()
            );
        }
    }
}

#[test]
fn only_limm_w_keeps_its_order_with_a_wrong_matrix() {
    let mut study = Study::new(Spacing::Uniform).unwrap();
    let wrong = problem("lorenz96", None)
        .model
        .with_dense_jacobian(|_, _, mut matrix| matrix.diag_mut().fill(-3.0));
    study.problem.model = Box::new(wrong);
    for (set, order, method) in shipped() {
        let loss = order as f64 - slope(&study.errors(&method).unwrap());
        let expected = if set.family() == Family::LimmW {
            loss.abs() <= 0.2
        } else {
            order < 3 || loss >= 0.8
        };
        assert!(expected, "{} {order} loses {loss}", set.name());
    }
}

#[test]
fn a_method_with_nu_terms_shows_its_order() {
    // Two-step Adams-Bashforth, plus A (y_{n+1} - y_n - h f_n) / 2.
    let method =
        Method::new(&[1.0, -1.0, 0.0], &[0.0, 1.5, -0.5], &[0.5, -0.5, 0.0], &[0.0, -0.5, 0.0])
            .unwrap();
    assert_eq!(method.order(Family::LimmW), 2);
    for spacing in [Spacing::Uniform, Spacing::Uneven] {
        assert_within(
            &[slope(&Study::new(spacing).unwrap().errors(&method).unwrap())],
            &[2.0],
            0.0,
            0.2,
        );
    }
}

#[test]
fn both_kinds_of_variable_of_a_dae_show_the_order() {
    let exact = |t: f64| [(-t).exp(), (-2.0 * t).exp()];
    let system = || {
        ode(|_, y, f| f.copy_from_slice(&[-y[1] / y[0], y[1] - y[0] * y[0]]))
            .with_dense_jacobian(|_, y, mut j| {
                j.assign(&ndarray::array![[y[1] / (y[0] * y[0]), -1.0 / y[0]], [-2.0 * y[0], 1.0]])
            })
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]))
    };
    for (family, order) in
        FAMILIES.into_iter().flat_map(|family| (1..=5).map(move |order| (family, order)))
    {
        let stepper = FixedStep::new(MethodSet::recommended(family).method(order).unwrap());
        // Fine enough to be asymptotic, and coarse enough to stay above rounding.
        let errors = if order < 5 { [400, 560, 800] } else { [100, 140, 200] }.map(|steps| {
            let times: Vec<f64> = (0..=steps).map(|i| 2.0 * i as f64 / steps as f64).collect();
            let start = Array2::from_shape_fn((order, 2), |(n, i)| exact(times[n])[i]);
            let states = stepper.solve_from(system(), &times, start.view()).unwrap();
            [0, 1].map(|i| {
                (
                    times[1],
                    (0..=steps)
                        .map(|n| (states[[n, i]] - exact(times[n])[i]).abs())
                        .fold(0.0, f64::max),
                )
            })
        });
        for i in 0..2 {
            let slope = slope(&errors.map(|both| both[i]));
            assert!(slope >= order as f64 - 0.2, "{family:?} {order}, variable {i}: {slope}");
        }
    }
}

#[test]
fn what_fixed_steps_would_ignore_is_refused() {
    let stepper = FixedStep::new(MethodSet::published(Family::Limm).method(2).unwrap());
    let decay = || ode(|_, y, f| f[0] = -y[0]);
    let systems: [Box<dyn System>; 3] = [
        Box::new(decay().with_event(Event::on(Crossing::Either), |_, y| y[0] - 0.5)),
        Box::new(decay().with_discontinuities([1.5])),
        Box::new(decay().with_non_negative([0])),
    ];
    for system in systems {
        let error = stepper.solve(system, &[0.0, 1.0, 2.0], &[1.0]).unwrap_err();
        assert!(error.to_string().contains("use Solver"), "{error}");
    }
}
