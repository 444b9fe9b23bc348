//! The default options on problems that others defined: their work, and their errors.

use limm_bench::measure::{Supply, supplied};
use limm_core::{
    Costs, Family, LinearSolver, Options, Solver, Stats, System, SystemExt, ode, shifted_solver,
};
use ndarray::Array2;

use crate::support::*;

/// The states at the outputs, and the work.
fn outputs(name: &str, supply: Supply, tolerance: f64, options: Options) -> (Array2<f64>, Stats) {
    let (mut problem, mut calls) = (problem(name, None), 0);
    let (y0, times) = (problem.y0.clone(), problem.outputs.clone());
    let options = options.tolerances(tolerance, tolerance * problem.atol_ratio);
    let span = [0.0, problem.t_end];
    let mut solver =
        Solver::new(supplied(&mut problem, supply, &mut calls).unwrap(), span, &y0, options)
            .unwrap();
    let states = solver.sample(&times).unwrap();
    println!("{name} from {supply:?} at {tolerance:e}: {:?}\n{}", solver.stats(), solver.report());
    (states, *solver.stats())
}

fn error(name: &str, states: &Array2<f64>, exact: &Array2<f64>) -> f64 {
    let floor = problem(name, None).atol_ratio;
    let errors =
        states.iter().zip(exact).map(|(y, exact)| (y - exact).abs() / (floor + exact.abs()));
    errors.max_by(f64::total_cmp).unwrap()
}

fn field_error(name: &str, states: &Array2<f64>) -> f64 {
    error(name, states, &ndarray_npy::read_npy(data(&format!("field-{name}.npy"))).unwrap())
}

#[test]
fn cheap_solves_do_not_hold_the_plate_back() {
    for (supply, tolerance) in [Supply::Rhs, Supply::Jacobian]
        .into_iter()
        .flat_map(|supply| [1e-4, 1e-5, 1e-6].map(|tolerance| (supply, tolerance)))
    {
        let (states, stats) = outputs("plate", supply, tolerance, Options::new());
        assert!(stats.steps <= 300 && field_error("plate", &states) <= 100.0 * tolerance);
    }
}

#[test]
fn no_solver_seeds_cells_where_there_are_none() {
    for tolerance in [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8] {
        let [default, lu] = [LinearSolver::Auto, LinearSolver::Lu].map(|solver| {
            field_error(
                "chemotaxis",
                &outputs(
                    "chemotaxis",
                    Supply::Rhs,
                    tolerance,
                    Options::new().linear_solver(solver),
                )
                .0,
            )
        });
        assert!(default <= 10.0 * lu, "{default:e} against {lu:e}");
    }
}

#[test]
fn a_jacobian_serves_many_steps() {
    for name in ["ringmod", "medakzo", "cavity"] {
        let stats = outputs(name, Supply::Rhs, 1e-5, Options::new()).1;
        assert!(
            8 * stats.jacobian_evals < stats.steps
                && 5 * stats.factorizations.total() < stats.steps
        );
    }
}

#[test]
fn a_costly_f_is_spared() {
    let mut problem = problem("gray-scott", None);
    let (y0, pattern) = (problem.y0.clone(), problem.model.jacobian_pattern().unwrap());
    let system = ode(|t, y, f| problem.model.rhs(t, y, f))
        .with_pattern(pattern)
        .with_costs(Costs::of_rhs(1e-3));
    let solver = solved(system, [0.0, 2.0], &y0, Options::new().tolerances(1e-6, 1e-6));
    assert_within(solver.y(), &reference("gray-scott", 128), 2e-5, 2e-5);
    assert!(solver.stats().rhs_evals <= 500, "{:?}", solver.stats());
}

#[test]
fn the_brusselator_is_within_a_hundred_tolerances() {
    let tight = Options::new().family(Family::Limm).linear_solver(LinearSolver::Lu);
    let exact = outputs("brusselator", Supply::Jacobian, 1e-12, tight).0;
    assert_within(
        exact.row(exact.nrows() - 1).as_slice().unwrap(),
        &reference("brusselator", 32),
        1e-8,
        1e-8,
    );
    for tolerance in [1e-4, 1e-6, 1e-8] {
        let states = outputs("brusselator", Supply::Jacobian, tolerance, Options::new()).0;
        let tolerances = error("brusselator", &states, &exact) / tolerance;
        assert!(tolerances <= 100.0, "{tolerances} at {tolerance:e}");
    }
}

#[test]
fn a_preconditioner_that_needs_few_iterations_is_not_left_for_explicit_steps() {
    // The one stiff reaction turns atomic oxygen into ozone at this rate.
    const RATE: f64 = 6.031;
    for tolerance in [1e-3, 1e-6] {
        let [default, gmres] =
            [LinearSolver::Auto, LinearSolver::Gmres { restart: 30 }].map(|solver| {
                let mut problem = problem("diurnal", None);
                let reaction = shifted_solver(
                    0.0,
                    |share, shift| *share = 1.0 / (1.0 + shift.gamma * RATE),
                    |share, rhs, x| {
                        for (rhs, x) in rhs.chunks(2).zip(x.chunks_mut(2)) {
                            x.copy_from_slice(&[*share * rhs[0], rhs[1] + (1.0 - *share) * rhs[0]]);
                        }
                    },
                );
                let system = ode(|t, y, f| problem.model.rhs(t, y, f).unwrap());
                let options = Options::new().tolerances(tolerance, 100.0 * tolerance);
                let (system, options) =
                    (system.with_preconditioner(reaction), options.linear_solver(solver));
                attempts(solved(system, [0.0, problem.t_end], &problem.y0, options).stats())
            });
        assert!(2 * default <= 3 * gmres, "{default} against {gmres}");
    }
}

#[test]
fn both_families_take_similar_steps_on_a_small_dae() {
    let [limm, limm_w] = FAMILIES.map(|family| {
        attempts(&outputs("transamp", Supply::Jacobian, 1e-8, Options::new().family(family)).1)
    });
    assert!(2 * limm_w <= 3 * limm, "{limm_w} against {limm}");
}

#[test]
fn a_checkpoint_from_when_limm_was_the_default_resumes_with_the_defaults() {
    let mut problem = problem("gray-scott", Some(12));
    let options = |tolerance: f64| Options::new().tolerances(tolerance, tolerance);
    let exact = solved(&mut problem.model, [0.0, 2.0], &problem.y0, options(1e-10)).y().to_vec();
    let mut solver =
        Solver::new(&mut problem.model, [0.0, 2.0], &problem.y0, options(1e-6)).unwrap();
    solver.restore_checkpoint(data("gray-scott-12-v1.ckpt")).unwrap();
    assert_eq!((solver.t(), solver.stats().steps), (0.3, 70));
    solver.solve().unwrap();
    assert_within(solver.y(), &exact, 2e-5, 2e-5);
    assert_eq!((solver.stats().starts, solver.report().family), (1, Family::Limm));
    solver.reset([0.0, 2.0], &problem.y0).unwrap();
    assert_eq!(solver.report().family, Family::LimmW);
}
