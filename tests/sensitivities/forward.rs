//! Forward sensitivities and integrals with each solver, and in the course of a run.

use std::f64::consts::PI;

use limm_core::sensitivity::{ErrorControl, Sensitivity, parametric};
use limm_core::{
    Family, Form, LinearSolver, Options, Pattern, Preconditioner, Solver, System, SystemExt, ode,
    shifted_solver, solve,
};

use crate::support::*;

const N: usize = 80;

fn second_difference(u: &[f64], i: usize) -> f64 {
    let beside = |j: usize| u.get(j).copied().unwrap_or(0.0);
    (beside(i.wrapping_sub(1)) - 2.0 * u[i] + beside(i + 1)) * ((N + 1) * (N + 1)) as f64
}

fn heat(diffusivity: f64) -> impl System {
    ode(move |_, u, f| (0..N).for_each(|i| f[i] = diffusivity * second_difference(u, i)))
}

/// A mode of the heat equation, and its eigenvalue.
fn mode(number: f64) -> (Vec<f64>, f64) {
    let angle = number * PI / (N + 1) as f64;
    (
        (1..=N).map(|i| (angle * i as f64).sin()).collect(),
        -(2.0 * (N + 1) as f64 * (angle / 2.0).sin()).powi(2),
    )
}

fn assert_heat(system: impl System, options: Options) {
    let ((first, slow), (third, fast)) = (mode(1.0), mode(3.0));
    let options = options
        .tolerances(1e-7, 1e-10)
        .sensitivities([Sensitivity::parameter(0), Sensitivity::initial(&third)]);
    let mut solver = Solver::new(system, [0.0, 0.1], &first, options).unwrap();
    solver.solve().unwrap();
    println!("{:?}", solver.stats());
    let by_diffusivity: Vec<_> =
        first.iter().map(|u| u * 0.1 * slow * (0.05 * slow).exp()).collect();
    assert_near(1e-5, solver.sensitivities().row(0), &by_diffusivity);
    assert_near(
        1e-5,
        solver.sensitivities().row(1),
        &third.iter().map(|u| u * (0.05 * fast).exp()).collect::<Vec<_>>(),
    );
}

#[test]
fn every_linear_solver_serves() {
    use Preconditioner::*;
    let named = [
        LinearSolver::Auto,
        LinearSolver::Lu,
        LinearSolver::DirectLu,
        LinearSolver::Gmres { restart: 30 },
    ];
    for solver in named
        .into_iter()
        .chain([None, BlockJacobi, Ilu, Multigrid, Lu].map(LinearSolver::Iterative))
    {
        for family in [Family::LimmW, Family::Limm] {
            println!("{family:?} with {solver:?}");
            assert_heat(
                parametric([0.5], |[d]| heat(d)),
                Options::new().family(family).linear_solver(solver),
            );
        }
    }
    assert_heat(parametric([0.5], |[d]| heat(d)), Options::new().form(Form::AsPublished));
}

#[test]
fn the_systems_own_derivatives_and_solver_serve() {
    let by_product = |[d]: [f64; 1]| {
        heat(d)
            .with_jacobian_product(move |_, _, v, out| {
                (0..N).for_each(|i| out[i] = d * second_difference(v, i))
            })
            .with_parameter_derivative(|_, u, _, out| {
                (0..N).for_each(|i| out[i] = second_difference(u, i))
            })
    };
    assert_heat(parametric([0.5], by_product), Options::new());

    let (pattern, weight) = (Pattern::banded(N, 1, 1), ((N + 1) * (N + 1)) as f64);
    let by_matrix = |[d]: [f64; 1]| {
        let entries =
            pattern.entries().map(move |(i, j)| d * weight * if i == j { -2.0 } else { 1.0 });
        heat(d).with_sparse_jacobian(pattern.clone(), move |_, _, values| {
            values.iter_mut().zip(entries.clone()).for_each(|(value, entry)| *value = entry);
        })
    };
    assert_heat(parametric([0.5], by_matrix), Options::new());

    // Thomas's algorithm, for a diffusivity that is a fifth off.
    let thomas = || {
        shifted_solver(
            0.0,
            move |r, shift| *r = 0.6 * weight * shift.gamma,
            |r, rhs, x| {
                let mut upper = [0.0; N];
                for i in 0..N {
                    let (last_upper, last) =
                        if i > 0 { (upper[i - 1], x[i - 1]) } else { (0.0, 0.0) };
                    let pivot = 1.0 + 2.0 * *r - *r * last_upper;
                    (upper[i], x[i]) = (*r / pivot, (rhs[i] + *r * last) / pivot);
                }
                (0..N - 1).rev().for_each(|i| x[i] += upper[i] * x[i + 1]);
            },
        )
    };
    assert_heat(parametric([0.5], |[d]| heat(d).with_shifted_solver(thomas())), Options::new());
    assert_heat(parametric([0.5], |[d]| heat(d)).with_preconditioner(thomas()), Options::new());
}

#[test]
fn the_error_control_resolves_what_a_state_at_rest_does_not() {
    let run = |control| {
        let system =
            parametric([0.0], |[force]| ode(move |t, y, f| f[0] = force * (20.0 * t).cos() - y[0]));
        let options = Options::new().sensitivities(by_parameters(1)).error_control(control);
        solve(system, [0.0, 3.0], &[0.0], options).unwrap()
    };
    let exact = (60f64.cos() + 20.0 * 60f64.sin() - (-3f64).exp()) / 401.0;
    let (controlled, free) = (run(ErrorControl::All), run(ErrorControl::State));
    assert_near(1e-4, [&controlled.sensitivities[[1, 0, 0]]], &[exact]);
    assert!(5 * free.stats.steps < controlled.stats.steps);
}

#[test]
fn a_square_root_is_not_differenced_across_zero() {
    let system =
        parametric([2.0], |[p]| ode(move |_, y, f| f.copy_from_slice(&[p, y[0].powf(1.5)])));
    let options =
        at(1e-7, 1e-10).sensitivities([Sensitivity::parameter(0).with_initial(&[1.0, 0.0])]);
    let found = solve(system, [0.0, 1.0], &[0.0, 0.0], options).unwrap().sensitivities;
    let exact = 1.5 * 2f64.sqrt() * (2.0 / 5.0 + 2.0 / 3.0);
    assert_near(1e-5, [&found[[1, 0, 0]], &found[[1, 0, 1]]], &[2.0, exact]);
}

#[test]
fn an_integrand_may_be_rougher_than_the_state() {
    let system = ode(|_, y, f| f[0] = -y[0])
        .with_integrals(2, |t, y, out| out.copy_from_slice(&[y[0], y[0] * (40.0 * t).cos()]));
    let mut solver = Solver::new(system, [0.0, 5.0], &[1.0], Options::new()).unwrap();
    for t in [0.0, 0.37, 2.0_f64] {
        solver.advance_to(t).unwrap();
        let wave = (1.0 + (-t).exp() * (40.0 * (40.0 * t).sin() - (40.0 * t).cos())) / 1601.0;
        assert_near(1e-5, &solver.integrals(), &[1.0 - (-t).exp(), wave]);
    }
}

#[test]
fn sensitivities_follow_changes_of_the_state_and_the_parameters() {
    let system = parametric([1.0], |[rate]| ode(move |_, y, f| f[0] = -rate * y[0]));
    let mut solver =
        Solver::new(system, [0.0, 3.0], &[1.0], at(1e-8, 1e-10).sensitivities(by_parameters(1)))
            .unwrap();
    for _ in 0..2 {
        solver.advance_to(1.0).unwrap();
        let inside = solver.last_step()[0];
        assert_near(
            1e-6,
            &solver.interpolate_sensitivities(inside).unwrap(),
            &[-inside * (-inside).exp()],
        );
        solver.set_state(&[solver.y()[0] + 1.0]).unwrap();
        solver.advance_to(2.0).unwrap();
        solver.system_mut().set_parameters(&[2.0]).unwrap();
        solver.solve().unwrap();
        assert_near(1e-6, &solver.sensitivities(), &[-3.0 * (-4f64).exp() - 2.0 * (-3f64).exp()]);
        solver.system_mut().set_parameters(&[1.0]).unwrap();
        solver.reset([0.0, 3.0], &[1.0]).unwrap();
    }
}
#[test]
fn a_checkpoint_carries_sensitivities_integrals_and_the_error() {
    let build = |options: Options| {
        let system =
            parametric(LOTKA_VOLTERRA, lotka_volterra).with_integrals(1, |_, y, out| out[0] = y[0]);
        Solver::new(system, [0.0, 4.0], &[1.0, 1.0], options).unwrap()
    };
    let (options, path) = (
        Options::new().sensitivities(by_parameters(4)).estimate_error(),
        std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("sensitivities.ckpt"),
    );
    let [mut whole, mut saved, mut resumed] = [(); 3].map(|()| build(options.clone()));
    saved.advance_to(1.7).unwrap();
    saved.save_checkpoint(&path).unwrap();
    resumed.restore_checkpoint(&path).unwrap();
    let [whole, saved, resumed] = [&mut whole, &mut saved, &mut resumed].map(|solver| {
        solver.solve().unwrap();
        (
            solver.sensitivities(),
            solver.integrals(),
            solver.integral_sensitivities(),
            solver.estimate_error().unwrap(),
        )
    });
    assert_eq!(saved, resumed);
    assert_near(1e-3, &resumed.0, whole.0.as_slice().unwrap());
    assert_near(1e-3, &resumed.2, whole.2.as_slice().unwrap());
    for other in [Options::new(), options.sensitivities(by_parameters(3))] {
        let refusal = build(other).restore_checkpoint(&path).unwrap_err().to_string();
        assert!(refusal.contains("sensitivities"), "{refusal}");
    }
}
