//! The problems against their check values, reference states and published results.

use limm_bench::catalogue::{Entry, FIELD};
use limm_bench::setup::{MethodName, Setup, SolverName};
use limm_core::{Form, Solver, System, check_derivatives};

use crate::support::*;

const METHODS: [MethodName; 2] = [MethodName::Limm, MethodName::LimmW];

#[test]
fn initial_states_and_slopes_match_the_check_values() {
    let checks = [
        ("lorenz96", 40, 20, [8.0, 4.0, 3.9998258]),
        ("gray-scott", 32, 1582, [0.415236828682, -8.95610976, 6.84721972]),
        ("gray-scott", 128, 25144, [0.415236828682, -8.1897826, 7.28200841]),
        ("gray-scott-lattice", 32, 558, [0.05859375, 0.231701671, 0.324165141]),
        ("gray-scott-lattice", 128, 8760, [0.3359375, 0.0100852314, 0.327770043]),
        ("qg", 31, 596, [-20.8005091046, -30.1787416, 103.061999]),
        ("qg", 127, 10064, [-20.7008504759, -214.959827, 420.303707]),
        ("brusselator", 32, 617, [2.54237652494, -297.677807, 474.631365]),
        ("diurnal", 10, 125, [661439839982.0, 66781895.6, 26182493.5]),
    ];
    for (name, n, k, expected) in checks {
        let mut problem = problem(name, Some(n));
        let mut f = vec![0.0; problem.y0.len()];
        problem.model.rhs(0.0, &problem.y0, &mut f).unwrap();
        let rms = (f.iter().map(|f| f * f).sum::<f64>() / f.len() as f64).sqrt();
        assert_within(&[problem.y0[k], f[k], rms], &expected, 2e-8, 0.0);
    }
}

#[test]
fn every_analytic_derivative_matches_differences() {
    for entry in Entry::all() {
        let mut problem = entry.build(entry.least_n.map(|_| 7)).unwrap();
        let shifted = |(i, y): (usize, &f64)| {
            y * (1.0 + 0.01 * (i as f64).sin()) + 1e-3 * (2.0 + (i as f64).cos())
        };
        let y: Vec<f64> = problem.y0.iter().enumerate().map(shifted).collect();
        let wrong = check_derivatives(&mut problem.model, 0.31 * problem.t_end, &y).unwrap();
        assert!(wrong.is_empty(), "{}: {}", entry.name, wrong[0]);
    }
}

fn check_reference(name: &str, n: usize, solvers: &[SolverName], tolerances: &[f64]) {
    for (&solver, method) in
        solvers.iter().flat_map(|solver| METHODS.map(|method| (solver, method)))
    {
        for &tolerance in tolerances {
            println!("{name} {method:?} {solver:?} {tolerance:e}");
            let (y, _) = run(problem(name, Some(n)), &Setup::new(method, solver, tolerance));
            assert_within(&y, &reference(name, n), 20.0 * tolerance, 20.0 * tolerance);
        }
    }
}

#[test]
fn small_grids_reach_their_references_with_every_solver() {
    use SolverName::*;
    let every = [Auto, Lu, Gmres, Spectral, DirectLu, Krylov, BlockJacobi, Ilu, Multigrid];
    check_reference("gray-scott", 32, &every, &[1e-4, 1e-8]);
    check_reference("qg", 31, &[Auto, Gmres, Spectral], &[1e-4, 1e-8]);
    check_reference("qg-long", 31, &[Auto, Spectral], &[1e-6]);
}

#[test]
fn full_grids_reach_their_references() {
    check_reference("gray-scott", 128, &[SolverName::Spectral], &[1e-4, 1e-6, 1e-8]);
    check_reference("gray-scott", 128, &[SolverName::Auto, SolverName::Gmres], &[1e-6]);
    check_reference("qg", 127, &[SolverName::Spectral], &[1e-4, 1e-6, 1e-8]);
    check_reference("qg-long", 127, &[SolverName::Spectral], &[1e-4, 1e-6, 1e-8]);
}

#[test]
fn gray_scott_takes_one_solve_a_step_and_few_factorisations() {
    let (y, stats) =
        run(problem("gray-scott", None), &Setup::new(MethodName::Limm, SolverName::Lu, 1e-6));
    assert_within(&y, &reference("gray-scott", 128), 2e-5, 2e-5);
    assert!(stats.steps <= 160 && stats.factorizations.total() <= 12, "{stats:?}");
    assert!(stats.linear_solves as f64 <= 1.1 * stats.steps as f64, "{stats:?}");
}

#[test]
fn limm_w_spends_its_products_on_iterations_alone() {
    let (y, stats) =
        run(problem("qg", Some(31)), &Setup::new(MethodName::LimmW, SolverName::Gmres, 1e-8));
    assert_within(&y, &reference("qg", 31), 2e-7, 2e-7);
    // Only the first step has no past slope to draw on.
    assert!(
        stats.jacobian_products <= stats.linear_iterations + 1 + stats.rejections.total(),
        "{stats:?}"
    );
}

#[test]
fn the_published_form_takes_exactly_one_solve_an_attempt() {
    for method in METHODS {
        let setup =
            Setup { form: Form::AsPublished, ..Setup::new(method, SolverName::Spectral, 1e-6) };
        let (y, stats) = run(problem("gray-scott", Some(32)), &setup);
        assert_within(&y, &reference("gray-scott", 32), 2e-5, 2e-5);
        assert_eq!((stats.linear_solves, stats.corrections), (attempts(&stats), 0));
    }
}

#[test]
fn the_other_problems_match_their_references_to_five_digits() {
    for (name, n) in
        [("lorenz96", 40), ("brusselator", 32), ("diurnal", 10), ("gray-scott-lattice", 32)]
    {
        for (method, solver) in
            METHODS.into_iter().flat_map(|m| [(m, SolverName::Auto), (m, SolverName::Lu)])
        {
            let problem = problem(name, Some(n));
            let setup =
                Setup { atol: 1e-9 * problem.atol_ratio, ..Setup::new(method, solver, 1e-9) };
            assert_within(&run(problem, &setup).0, &reference(name, n), 1e-5, 1e4 * setup.atol);
        }
    }
}

/// Solves a problem with a published final state, checks that, and returns the attempts.
fn check_published(name: &str, method: MethodName, rtol: f64) -> u64 {
    println!("{name} {method:?} {rtol:e}");
    let problem = problem(name, None);
    let (published, atol) = (problem.published.unwrap(), rtol * problem.atol_ratio);
    let (y, stats) = run(problem, &Setup { atol, ..Setup::new(method, SolverName::Auto, rtol) });
    assert_within(&y, published, 300.0 * rtol, 300.0 * atol);
    attempts(&stats)
}

#[test]
fn the_classics_take_about_the_steps_of_bdf() {
    // The steps of scipy's BDF at rtol 1e-6 and 1e-9, and the share of the latter that is allowed.
    let limits = [
        ("rober", 802.0, 2252.0, 0.85),
        ("hires", 328.0, 954.0, 1.3),
        ("vdpol", 1245.0, 3960.0, 0.85),
        ("orego", 1318.0, 4183.0, 0.85),
    ];
    for (name, loose, tight, share) in limits {
        for (rtol, limit) in [(1e-6, 1.3 * loose), (1e-9, share * tight)] {
            let attempts = check_published(name, MethodName::Limm, rtol);
            assert!(attempts as f64 <= limit, "{name} at {rtol:e} took {attempts} attempts");
            check_published(name, MethodName::LimmW, rtol);
        }
    }
}

#[test]
fn pollu_and_the_daes_reach_their_published_values() {
    for name in ["pollu", "rober-dae", "transamp", "chemakzo"] {
        for (method, rtol) in
            METHODS.into_iter().flat_map(|method| [(method, 1e-4), (method, 1e-7)])
        {
            check_published(name, method, rtol);
        }
    }
}

#[test]
fn e5_follows_hairers_values() {
    let published = [
        (
            1e1,
            [
                1.75992594976779e-03,
                1.384628151937652e-11,
                7.637003853007391e-13,
                1.308258113407578e-11,
            ],
        ),
        (
            1e5,
            [
                7.481320822429222e-06,
                2.373478156120598e-12,
                2.212358668958166e-12,
                1.611194871624311e-13,
            ],
        ),
        (
            1e9,
            [
                3.1317148329357e-14,
                1.484095795287007e-16,
                1.484095794834569e-16,
                4.524372827978262e-26,
            ],
        ),
        (1e13, [0.0, 8.861233497626378e-23, 8.861233497626378e-23, 0.0]),
    ];
    for method in METHODS {
        let (problem, setup) = (
            problem("e5", None),
            Setup { atol: 1e-24, ..Setup::new(method, SolverName::Auto, 1e-7) },
        );
        let mut solver =
            Solver::new(problem.model, [0.0, 1e13], &problem.y0, setup.options()).unwrap();
        for (t, expected) in published {
            solver.advance_to(t).unwrap();
            assert_within(solver.y(), &expected, 3e-5, 3e-23);
        }
    }
}

#[test]
fn the_field_problems_follow_their_references() {
    for field in FIELD {
        let name = field.entry.name;
        let mut problem = problem(name, None);
        let (y0, outputs, floor) =
            (problem.y0.clone(), problem.outputs.clone(), problem.atol_ratio);
        let exact: ndarray::Array2<f64> =
            ndarray_npy::read_npy(data(&format!("field-{name}.npy"))).unwrap();
        assert_eq!(exact.dim(), (outputs.len(), y0.len()), "{name}");
        let rtol = 1e-10;
        let setup = Setup {
            atol: rtol * floor,
            ..Setup::new(MethodName::Limm, field.reference_solver, rtol)
        };
        let span = [0.0, problem.t_end];
        let system = setup.system(&mut problem).unwrap();
        let mut solver = Solver::new(system, span, &y0, setup.options()).unwrap();
        for (&t, exact) in outputs.iter().zip(exact.rows()) {
            println!("{name} at t = {t}");
            solver.advance_to(t).unwrap();
            let error = field.errors[1];
            assert_within(solver.y(), &exact.to_vec(), error, error * floor);
        }
    }
}

#[test]
fn the_field_scales_to_a_quarter_and_to_four_times_its_unknowns() {
    for (field, factor) in FIELD.iter().flat_map(|field| [(field, 0.25), (field, 4.0)]) {
        let unknowns = |n| field.entry.build(n).unwrap().y0.len() as f64;
        if let Some(n) = field.scaled_n(factor) {
            assert_within(&[unknowns(Some(n)) / unknowns(None)], &[factor], 0.15, 0.0);
        }
    }
}
