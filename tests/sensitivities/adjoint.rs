//! The adjoint's work and memory.

use limm_core::sensitivity::{Objective, gradient, parametric};
use limm_core::{Options, SystemExt, ode};

use crate::support::*;

#[test]
fn data_do_not_restart_the_run_backward() {
    let times: Vec<f64> = (1..=100).map(|i| f64::from(i) / 10.0).collect();
    let case = Case {
        build: lotka_volterra,
        parameters: LOTKA_VOLTERRA,
        span: [0.0, 10.0],
        y0: &[1.0, 1.0],
        times: &times,
        weights: &[1.0, -0.5],
    };
    let found = case.adjoint(at(1e-6, 1e-6), case.objective());
    println!("{:?}\n{:?}", found.forward, found.backward);
    assert_near(1e-3, found.parameters.iter().chain(&found.initial), &case.differences());
    assert_eq!(found.backward.starts, 0);
    assert!(found.backward.steps <= 2 * found.forward.steps);
}

#[test]
fn less_memory_costs_steps_and_not_accuracy() {
    let case = Case {
        build: lotka_volterra,
        parameters: LOTKA_VOLTERRA,
        span: [0.0, 30.0],
        y0: &[1.0, 1.0],
        times: &[11.0, 30.0],
        weights: &[1.0, -0.5],
    };
    let whole = case.adjoint(at(1e-9, 1e-9), case.objective());
    for (states, most) in [(400, 3), (100, 5), (30, 40), (16, 400)] {
        let found = case.adjoint(at(1e-9, 1e-9), case.objective().memory(states * 16));
        println!(
            "{states} states: {} steps forward for {}, {} back for {}",
            found.forward.steps, whole.forward.steps, found.backward.steps, whole.backward.steps
        );
        assert_near(1e-5, &found.parameters, whole.parameters.as_slice().unwrap());
        assert_eq!(found.value, whole.value);
        assert!(
            (whole.forward.steps + 1..most * whole.forward.steps).contains(&found.forward.steps)
        );
    }
}

#[test]
fn the_gradient_scales_with_the_objective_and_the_state() {
    for (weight, size) in [(1e-30, 1.0), (1e30, 1.0), (1.0, 1e-20), (1.0, 1e20)] {
        let system = parametric([0.5], |[rate]| ode(move |_, y, f| f[0] = -rate * y[0]));
        let objective = Objective::new().data([8.0], |_, y, gradient| {
            gradient[0] = weight;
            weight * y[0]
        });
        let found =
            gradient(system, [0.0, 8.0], &[size], at(1e-7, 1e-12 * size), objective).unwrap();
        let last = weight * (-4f64).exp();
        assert_within(1e-5, [&found.parameters[0], &found.initial[0]], &[-8.0 * size * last, last]);
    }
}

#[test]
fn transposed_products_serve_a_field_of_parameters() {
    const N: usize = 500;
    let rates: Vec<f64> = (0..N).map(|i| 1.0 + 1000.0 * (i as f64 / N as f64).powi(8)).collect();
    let builds = std::cell::Cell::new(0);
    let system = parametric(rates.clone(), |rates| {
        builds.set(builds.get() + 1);
        let own = rates.clone();
        ode(move |_, y, f| (0..N).for_each(|i| f[i] = 1.0 - rates[i] * y[i]))
            .with_transposed_product(move |_, _, w, out| {
                (0..N).for_each(|i| out[i] = -own[i] * w[i])
            })
            .with_transposed_parameter_product(|_, y, w, out| {
                (0..N).for_each(|i| out[i] = -y[i] * w[i])
            })
    });
    let objective = Objective::new().data([1.0], |_, y, gradient| {
        gradient.fill(1.0);
        y.iter().sum::<f64>()
    });
    let found = gradient(system, [0.0, 1.0], &[0.0; N], Options::new(), objective).unwrap();
    let exact: Vec<_> = rates.iter().map(|r| ((-r).exp() * (1.0 + r) - 1.0) / (r * r)).collect();
    assert_within(1e-4, &found.parameters, &exact);
    assert!(builds.get() <= 3);
}

#[test]
fn an_objective_without_terms_or_a_span_without_length_is_no_error() {
    let system = || parametric(LOTKA_VOLTERRA, lotka_volterra);
    let found =
        gradient(system(), [0.0, 1.0], &[1.0, 1.0], Options::new(), Objective::new()).unwrap();
    assert_eq!(
        (found.value, found.parameters.to_vec(), found.initial.to_vec()),
        (0.0, vec![0.0; 4], vec![0.0; 2])
    );
    let objective = Objective::new().data([1.0], |_, y, gradient| {
        gradient[1] = 3.0;
        3.0 * y[1]
    });
    let found = gradient(system(), [1.0, 1.0], &[1.0, 2.0], Options::new(), objective).unwrap();
    assert_eq!(
        (found.value, found.parameters.to_vec(), found.initial.to_vec()),
        (6.0, vec![0.0; 4], vec![0.0, 3.0])
    );
}
