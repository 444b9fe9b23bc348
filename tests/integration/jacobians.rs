//! Patterns, differences and the derivative checker.

use limm_bench::catalogue::Problem;
use limm_core::{
    Callback, Error, Family, InputError, LinearSolver, Options, Pattern, Solver, System, SystemExt,
    check_derivatives, detect_pattern, ode,
};
use limm_linalg::{Goal, Krylov, KrylovMethod, PatternError, Status};

use crate::support::*;

/// A problem of the catalogue as its `f` alone.
fn bare(problem: &mut Problem) -> impl System {
    ode(|t, y, f| problem.model.rhs(t, y, f))
}

#[test]
fn a_pattern_needs_no_diagonal() {
    let system = || ode(|_, y, f| f.copy_from_slice(&[3.0 * y[1], -3.0 * y[0], y[0]]));
    let (by_rows, by_columns) = (
        Pattern::from_csr(&[0, 1, 2, 3], &[1, 0, 0]),
        Pattern::from_csc(&[0, 2, 3, 3], &[2, 1, 0]),
    );
    let expected = [3f64.sin(), 3f64.cos(), (1.0 - 3f64.cos()) / 3.0];
    for options in variants() {
        let given = system().with_sparse_jacobian(by_columns.clone(), |_, _, values| {
            values.copy_from_slice(&[1.0, -3.0, 3.0])
        });
        assert_within(
            solved(given, [0.0, 1.0], &[0.0, 1.0, 0.0], options.clone()).y(),
            &expected,
            0.0,
            1e-6,
        );
        assert_within(
            solved(system().with_pattern(by_rows.clone()), [0.0, 1.0], &[0.0, 1.0, 0.0], options)
                .y(),
            &expected,
            0.0,
            1e-6,
        );
    }
}

#[test]
fn unsorted_and_repeated_entries_do_the_same_work() {
    let system = |pattern: Pattern, values: Vec<f64>| {
        ode(|_, y, f| {
            f.copy_from_slice(&[-501.0 * y[0] + 998.0 * y[1], 249.5 * y[0] - 501.0 * y[1]])
        })
        .with_sparse_jacobian(pattern, move |_, _, out| out.copy_from_slice(&values))
    };
    let matrix = sprs::CsMat::new_csc(
        (2, 2),
        vec![0, 2, 4],
        vec![0, 1, 0, 1],
        vec![-501.0, 249.5, 998.0, -501.0],
    );
    for options in variants() {
        let sorted = solved(
            system((&matrix).into(), matrix.data().to_vec()),
            [0.0, 1.0],
            &[1.0, 0.0],
            options.clone(),
        );
        let pattern = Pattern::from_entries(2, [(1, 1), (1, 0), (0, 1), (0, 0), (0, 0)]);
        let jumbled = solved(
            system(pattern, vec![-501.0, 249.5, 998.0, -1.0, -500.0]),
            [0.0, 1.0],
            &[1.0, 0.0],
            options.clone(),
        );
        assert_close(jumbled.y(), &[(-2f64).exp() / 2.0, (-2f64).exp() / 4.0]);
        assert_eq!(sorted.stats(), jumbled.stats());

        let fault = |pattern| match Solver::new(
            system(pattern, vec![0.0]),
            [0.0, 1.0],
            &[1.0, 0.0],
            options.clone(),
        ) {
            Err(Error::Input(InputError::Pattern(fault))) => fault,
            _ => panic!("the pattern was not refused"),
        };
        assert!(matches!(
            fault(Pattern::from_entries(2, [(0, 2)])),
            PatternError::OutOfRange { row: 0, column: 2, size: 2, .. }
        ));
        assert!(matches!(
            fault(Pattern::from_csr(&[0, 3, 1], &[0])),
            PatternError::Offsets { position: 2, .. }
        ));
    }
}

#[test]
fn gmres_reports_stagnation() {
    let mut shift = |x: &[f64], out: &mut [f64]| (0..40).for_each(|i| out[(i + 1) % 40] = x[i]);
    let unit = |i: usize| (0..40).map(|j| f64::from(i == j)).collect::<Vec<_>>();
    let mut solve = |method| {
        let mut x = vec![0.0; 40];
        (
            Krylov::new(40).solve(
                method,
                &mut shift,
                &unit(0),
                &mut x,
                Goal::new(&[1.0; 40], 1e-10),
            ),
            x,
        )
    };
    for method in [KrylovMethod::Gmres { restart: 5 }, KrylovMethod::BiCgStab] {
        let (report, _) = solve(method);
        assert_eq!((report.status, report.residual), (Status::Stalled, 1.0));
    }
    let (report, x) = solve(KrylovMethod::Gmres { restart: 40 });
    assert_eq!(report.status, Status::Converged);
    assert_close(&x, &unit(39));
}

#[test]
fn gray_scott_needs_no_hand_written_derivative() {
    let options = Options::new().tolerances(1e-6, 1e-6);
    let mut problem = problem("gray-scott", None);
    let (y0, pattern) = (problem.y0.clone(), problem.model.jacobian_pattern().unwrap());
    let exact = solved(&mut problem.model, [0.0, 2.0], &y0, options.clone()).stats().steps;
    let check = |system: &mut dyn System| {
        let solver = solved(system, [0.0, 2.0], &y0, options.clone());
        let stats = *solver.stats();
        println!("{stats:?}");
        assert_within(solver.y(), &reference("gray-scott", 128), 2e-5, 2e-5);
        assert!(
            stats.steps as f64 <= 1.2 * exact as f64
                && stats.jacobian_rhs_evals <= 16 * stats.jacobian_evals
        );
        stats
    };
    assert!(check(&mut bare(&mut problem).with_pattern(pattern)).jacobian_evals > 0);
    check(&mut bare(&mut problem));
}

#[test]
fn the_classics_need_no_hand_written_derivative() {
    for name in ["rober", "hires", "orego", "vdpol", "pollu", "diurnal"] {
        // Differenced products keep eight digits, and rober's stiffness reaches 1e14.
        for (solver, allowance) in [(LinearSolver::Auto, 1.1), (GMRES, 1.5)] {
            let mut problem = problem(name, None);
            let (y0, span, atol) =
                (problem.y0.clone(), [0.0, problem.t_end], 1e-6 * problem.atol_ratio);
            let options = Options::new().tolerances(1e-6, atol).linear_solver(solver);
            let truth = problem.published.map_or_else(|| reference(name, 10), <[f64]>::to_vec);
            let exact = attempts(solved(&mut problem.model, span, &y0, options.clone()).stats());
            let solver = solved(bare(&mut problem), span, &y0, options);
            println!("{name}: {exact} attempts with derivatives, and without {:?}", solver.stats());
            assert_within(solver.y(), &truth, 3e-4, 300.0 * atol);
            assert!(attempts(solver.stats()) as f64 <= allowance * exact as f64);
        }
    }
}

#[test]
fn increments_suit_components_of_very_different_sizes() {
    let scales = [1e-12, 1.0, 1e12];
    // In units of its scale, each component follows the one before it, and the first is exp(-t).
    let system = || {
        ode(move |_, y, f| {
            let u = [0, 1, 2].map(|i| y[i] / scales[i]);
            let rates = [
                -u[0],
                -1e6 * (u[1].powi(3) - u[0].powi(3)) - u[0],
                -1e4 * (u[2] * u[2] - u[1] * u[1]) - u[1],
            ];
            (0..3).for_each(|i| f[i] = scales[i] * rates[i]);
        })
    };
    for options in variants() {
        let solver = solved(
            system(),
            [0.0, 2.0],
            &scales,
            options.tolerances(1e-8, scales.map(|scale| 1e-10 * scale)),
        );
        assert_within(solver.y(), &scales.map(|scale| scale * (-2f64).exp()), 1e-6, 0.0);
        assert!(attempts(solver.stats()) < 300, "{:?}", solver.stats());
    }
}

#[test]
fn a_band_is_enough_for_a_direct_solve() {
    const N: usize = 999;
    let (h, wave) = (1.0 / (N + 1) as f64, std::f64::consts::TAU);
    let heat = ode(|_, y, f| {
        (0..N).for_each(|i| {
            f[i] = (y.get(i.wrapping_sub(1)).unwrap_or(&0.0) - 2.0 * y[i]
                + y.get(i + 1).unwrap_or(&0.0))
                / (h * h)
        });
    });
    let y0: Vec<f64> = (1..=N).map(|i| (wave * i as f64 * h).sin()).collect();
    let options = Options::new().tolerances(1e-7, 1e-10).linear_solver(LinearSolver::DirectLu);
    let solver = solved(heat.with_pattern(Pattern::banded(N, 1, 1)), [0.0, 0.05], &y0, options);
    let decay = (-0.05 * (2.0 * (wave * h / 2.0).sin() / h).powi(2)).exp();
    assert_within(solver.y(), &y0.iter().map(|y| y * decay).collect::<Vec<_>>(), 1e-5, 1e-8);
    let stats = solver.stats();
    assert!(
        stats.jacobian_rhs_evals == 3 * stats.jacobian_evals && attempts(stats) < 100,
        "{stats:?}"
    );
}

#[test]
fn limm_w_takes_any_matrix_that_holds_the_stiffness() {
    let system =
        ode(|t, y, f| f.copy_from_slice(&[-1e5 * (y[0] - t.cos()) - t.sin(), y[0] * y[1]]))
            .with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = -1e5);
    let solver = solved(
        system,
        [0.0, 3.0],
        &[1.0, 1.0],
        Options::new().tolerances(1e-8, 1e-8).family(Family::LimmW),
    );
    assert_close(solver.y(), &[3f64.cos(), 3f64.sin().exp()]);
    assert!(attempts(solver.stats()) < 400, "{:?}", solver.stats());
}

#[test]
fn detection_finds_entries_that_vanish_at_the_start_in_few_calls() {
    for (name, n) in [("gray-scott", Some(100)), ("diurnal", Some(9))] {
        let mut problem = problem(name, n);
        let (zeros, mut calls) = (vec![0.0; problem.y0.len()], 0);
        let counted = ode(|t, y, f| {
            calls += 1;
            problem.model.rhs(t, y, f)
        });
        let found = detect_pattern(counted, &[3e4], &zeros).unwrap();
        assert_eq!(found.to_matrix(), problem.model.jacobian_pattern().unwrap().to_matrix());
        assert!(calls < 2000, "{calls} calls");
    }
    let switched = ode(|_, y, f| {
        f.copy_from_slice(&[(y[1] - 1.0).max(0.0), y[2].min(0.0), y[0].sqrt() * y[1]])
    });
    let found: Vec<_> =
        detect_pattern(switched, &[0.0], &[0.0, 0.5, 1.0]).unwrap().entries().collect();
    assert_eq!(found, [(0, 1), (1, 2), (2, 0), (2, 1)]);
}

#[test]
fn the_checker_names_the_wrong_entry() {
    const N: usize = 500;
    let system =
        || ode(|t, y, f| (0..N).for_each(|i| f[i] = y[i] * y[(i + 1) % N] + f64::from(i == 9) * t));
    let y: Vec<f64> = (0..N).map(|i| 1.0 + i as f64).collect();
    let entries = (0..N).flat_map(|i| [(i, i), (i, (i + 1) % N)]);
    let wrong = system()
        .with_sparse_jacobian(Pattern::from_entries(N, entries.clone()), |_, y, values| {
            (0..N).for_each(|i| values[2 * i..][..2].copy_from_slice(&[y[(i + 1) % N], y[i]]));
            values[2 * 77 + 1] *= 1.001;
        })
        .with_jacobian_product(|_, y, v, out| {
            (0..N).for_each(|i| out[i] = v[i] * y[(i + 1) % N] + y[i] * v[(i + 1) % N]);
            out[300] += v[5];
        })
        .autonomous();
    let found = check_derivatives(wrong, 1.0, &y).unwrap();
    let places: Vec<_> = found.iter().map(|m| (m.callback, m.row, m.column)).collect();
    assert_eq!(
        places,
        [
            (Callback::Jacobian, 77, Some(78)),
            (Callback::JacobianProduct, 300, Some(5)),
            (Callback::TimeDerivative, 9, None)
        ]
    );
    assert_close(&[found[0].given, found[0].expected], &[78.078, 78.0]);

    let gappy = Pattern::from_entries(N, entries.filter(|&entry| entry != (40, 41)));
    let found = check_derivatives(system().with_pattern(gappy), 1.0, &y).unwrap();
    assert_eq!(found.iter().map(|m| (m.row, m.column)).collect::<Vec<_>>(), [(40, Some(41))]);
}
