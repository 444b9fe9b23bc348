//! Sensitivities, gradients and the estimate of the error on the catalogue: their memory, and the command line.

use limm_bench::catalogue::Entry;
use limm_bench::catalogue::calibration::{Calibration, SCANT_STATES, USUAL, Unknowns};
use limm_bench::setup::{MethodName, Setup, SolverName};
use limm_core::ndarray::{Array1, s};
use limm_core::num_dual::DualNum;
use limm_core::sensitivity::{Equations, Objective, Sensitivity, differentiated, gradient};
use limm_core::{Options, Solver, SystemExt, solve};

use crate::command_line::{refuse, succeed};
use crate::support::*;

#[test]
fn a_steady_step_with_sensitivities_and_integrals_does_not_allocate() {
    let model = Calibration::new(16, USUAL, Unknowns::Constants);
    let y0 = model.initial_state();
    let options =
        Options::new().tolerances(1e-8, 1e-8).sensitivities((0..4).map(Sensitivity::parameter));
    let system = model.with_integrals(1, |_, y, out| out[0] = y[0]);
    let mut solver =
        Solver::new(system, [0.0, 2.0], &y0, options.linear_solver(limm_core::LinearSolver::Lu))
            .unwrap();
    (0..40).for_each(|_| _ = solver.step().unwrap());
    let counted = allocation_counter::measure(|| (0..40).for_each(|_| _ = solver.step().unwrap()));
    assert_eq!((counted.count_total, solver.stats().steps), (0, 80));
}

#[test]
fn the_adjoint_for_a_field_keeps_within_fifty_vectors_of_a_plain_solve() {
    let model = Calibration::new(128, USUAL, Unknowns::FeedField);
    let (y0, options) = (model.initial_state(), Options::new().tolerances(1e-6, 1e-6));
    let state = 8 * y0.len();
    let plain = allocation_counter::measure(|| {
        drop(solve(model.clone(), [0.0, 2.0], &y0, options.clone()).unwrap())
    });
    let adjoint = allocation_counter::measure(|| {
        let objective =
            Objective::new().data([2.0], |_, y, gradient| Calibration::mean_of_v(y, gradient));
        let found = gradient(
            model.clone(),
            [0.0, 2.0],
            &y0,
            options.clone(),
            objective.memory(SCANT_STATES * state),
        );
        // CVODES gives this for the one feed rate of all points.
        assert_within(&[found.unwrap().parameters.sum()], &[-2.555036e-2], 1e-4, 0.0);
    });
    let extra = (adjoint.bytes_max - plain.bytes_max) as f64 / state as f64;
    println!("{extra:.1} vectors beyond {:.1}", plain.bytes_max as f64 / state as f64);
    assert!(extra <= 50.0, "{extra}");
}

struct Robertson;

impl Equations for Robertson {
    fn rhs<T: DualNum<Primitive = f64> + Copy>(&self, _: f64, y: &[T], p: &[T], f: &mut [T]) {
        f[0] = p[1] * y[1] * y[2] - p[0] * y[0];
        f[2] = p[2] * y[1] * y[1];
        f[1] = -f[0] - f[2];
    }
}

#[test]
fn dual_numbers_give_every_derivative() {
    let system = || differentiated(Robertson, [0.04, 1e4, 3e7]);
    let options =
        Options::new().tolerances(1e-10, 1e-16).sensitivities((0..3).map(Sensitivity::parameter));
    let expected = [-4.247559, 1.373081e-5, -2.288355e-9];
    let solver = solved(system(), [0.0, 40.0], &[1.0, 0.0, 0.0], options.clone());
    assert_within(&solver.sensitivities().column(0).to_vec(), &expected, 5e-7, 0.0);
    // Nothing is differenced but for the occasional comparison.
    assert!(
        solver.stats().jacobian_rhs_evals == 0
            && solver.stats().rhs_evals < 3 * solver.stats().steps
    );

    let first = Objective::new().data([40.0], |_, y, gradient| {
        gradient[0] = 1.0;
        y[0]
    });
    let found = gradient(system(), [0.0, 40.0], &[1.0, 0.0, 0.0], options, first).unwrap();
    assert_within(&found.parameters.to_vec(), &expected, 5e-7, 0.0);
}

#[test]
fn run_estimates_its_error() {
    let folder = folder("estimate");
    for name in ["orego", "hires", "transamp"] {
        let json = |extra: &str| -> serde_json::Value {
            serde_json::from_str(&succeed(
                &folder,
                &format!("run {name} --rtol 1e-5 --json{extra}"),
            ))
            .unwrap()
        };
        let (plain, report) =
            (json(""), json(" --estimate-error --checkpoint run.ckpt --checkpoint-every 100000"));
        std::fs::remove_file(folder.join("run.ckpt")).unwrap();
        assert!(plain.get("estimated_error").is_none() && plain["y"] == report["y"]);
        let (published, floor) =
            (problem(name, None).published.unwrap(), report["atol"].as_f64().unwrap() / 1e-5);
        let errors = published.iter().enumerate().map(|(i, exact)| {
            (report["y"][i].as_f64().unwrap() - exact).abs() / (floor + exact.abs())
        });
        let ratio = report["estimated_error"].as_f64().unwrap() / errors.fold(0.0, f64::max);
        assert!((0.1..10.0).contains(&ratio), "{name}: {ratio}");
    }
    assert!(succeed(&folder, "run rober --estimate-error").contains("estimated error"));
    refuse(&folder, "run rober --estimate-error --method bdf", "--estimate-error");
}

/// How far the forward and the adjoint derivative of a weighted sum of the state lie apart, as a share
/// of its terms.
fn disagreement(entry: &Entry, tolerance: f64) -> f64 {
    let n = entry.least_n.map(|least| (entry.default_n / 8).clamp(least.max(4), least.max(24)));
    let mut problem = entry.build(n).unwrap();
    let (y0, span, floor) = (problem.y0.clone(), [0.0, 0.1 * problem.t_end], problem.atol_ratio);
    let wave = |i: usize| 1.0 + 0.5 * (i as f64).sin();
    let change: Array1<f64> =
        y0.iter().enumerate().map(|(i, y)| wave(i) * (y.abs() + 1e-3 * floor)).collect();
    let setup = Setup {
        atol: tolerance * floor,
        ..Setup::new(MethodName::Auto, SolverName::Auto, tolerance)
    };
    let options = setup.options().sensitivities([Sensitivity::initial(&change)]);
    let run = solve(setup.system(&mut problem).unwrap(), span, &y0, options.clone()).unwrap();

    let weights: Array1<f64> =
        run.last().iter().enumerate().map(|(i, y)| wave(i) / (y.abs() + floor)).collect();
    let objective = Objective::new().data([span[1]], |_, y, gradient| {
        gradient.copy_from_slice(weights.as_slice().unwrap());
        y.iter().zip(&weights).map(|(y, weight)| y * weight).sum::<f64>()
    });
    let adjoint =
        gradient(setup.system(&mut problem).unwrap(), span, &y0, options, objective).unwrap();
    let terms = &run.sensitivities.slice(s![1, 0, ..]) * &weights;
    (terms.sum() - adjoint.initial.dot(&change)).abs() / (terms.abs().sum() + 1e-3)
}

#[test]
fn forward_and_adjoint_converge_to_each_other_on_the_catalogue() {
    // The steps of e5 are 1e14 times its fastest scale, and rounding leaves its adjoint two digits.
    // chemotaxis rests on the kink of |rho| at zero, so it has no derivative by its initial values.
    for entry in Entry::all().filter(|entry| !["e5", "chemotaxis"].contains(&entry.name)) {
        let gap = disagreement(entry, 1e-7);
        println!("{}: {gap:.1e}", entry.name);
        assert!(gap < 1e-4 || disagreement(entry, 1e-9) < 1e-4, "{}", entry.name);
    }
}
