//! Mass matrices and algebraic equations.

use std::f64::consts::{LN_2, PI};

use limm_core::{
    Cause, Crossing, Event, InitialValues, LinearSolver, Mass, Options, Reached, Solver, System,
    SystemExt, ode,
};
use sprs::{CsMat, TriMat};

use crate::events::event_times;
use crate::support::*;

/// `x' = -x` with the constraint `z = x^2`.
pub fn parabola() -> impl System {
    ode(|_, y, f| f.copy_from_slice(&[-y[0], y[1] - y[0] * y[0]]))
        .with_mass(Mass::Diagonal(vec![1.0, 0.0]))
}

#[test]
fn dense_output_holds_up_to_an_event_and_after_it() {
    for options in variants() {
        let system =
            parabola().with_reset_event(Event::on(Crossing::Either), |_, y| y[1] - 0.25, |_, _| ());
        let mut solver = Solver::new(system, [0.0, 2.0], &[1.0, 1.0], options).unwrap();
        let (mut events, mut y) = (Vec::new(), [0.0; 2]);
        loop {
            match solver.step().unwrap() {
                Reached::End => break,
                Reached::Event(_) => events.push(solver.t()),
                _ => {}
            }
            let (from, to) = (solver.last_step()[0], solver.t());
            for t in (0..10).map(|i| (from + (to - from) * f64::from(i) / 9.0).min(to)) {
                solver.interpolate(t, &mut y).unwrap();
                assert_close(&y, &[(-t).exp(), (-2.0 * t).exp()]);
            }
        }
        assert_close(&events, &[LN_2]);
        assert_eq!(solver.initial_correction(), None);
    }
}

#[test]
fn inconsistent_values_are_corrected_and_reported_or_refused() {
    let semi_explicit = || {
        ode(|_, y, f| f.copy_from_slice(&[-y[0], y[1] - 2.0 * y[0] - 1.0]))
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]))
    };
    let e = (-1f64).exp();
    for options in variants() {
        let mut solver =
            Solver::new(semi_explicit(), [0.0, 2.0], &[1.0, 0.0], options.clone()).unwrap();
        assert_close(solver.y(), &[1.0, 3.0]);
        assert_eq!(solver.initial_correction().map(|c| (c.t, c.component)), Some((0.0, 1)));
        solver.advance_to(1.0).unwrap();
        assert_close(solver.y(), &[e, 2.0 * e + 1.0]);
        solver.set_state(&[5.0, 0.0]).unwrap();
        assert_eq!(solver.initial_correction().map(|c| c.t), Some(1.0));
        solver.solve().unwrap();
        assert_close(solver.y(), &[5.0 * e, 10.0 * e + 1.0]);

        let strict = options.initial_values(InitialValues::Refuse);
        assert!(matches!(
            cause(Solver::new(semi_explicit(), [0.0, 1.0], &[1.0, 0.0], strict.clone())),
            Cause::Inconsistent { component: 1, .. }
        ));
        let mut solver = Solver::new(semi_explicit(), [0.0, 1.0], &[1.0, 3.0], strict).unwrap();
        assert!(matches!(cause(solver.set_state(&[2.0, 3.0])), Cause::Inconsistent { .. }));
        solver.solve().unwrap();
        assert_close(solver.y(), &[e, 2.0 * e + 1.0]);
    }
}

#[test]
fn a_hidden_constraint_is_met_with_m_y_fixed() {
    let hidden = || ode(|_, y, f| f.copy_from_slice(&[-y[0] - y[1], -3.0 * y[1]]));
    let ones = CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![1.0; 4]);
    for options in variants() {
        let mut stored = hidden().with_mass(Mass::Sparse(ones.clone()));
        let mut applied = hidden().with_mass_product(|v, out| out.fill(v[0] + v[1]));
        for system in [&mut stored as &mut dyn System, &mut applied] {
            let mut solver = Solver::new(system, [0.0, 1.0], &[3.0, 0.0], options.clone()).unwrap();
            assert_close(solver.y(), &[2.0, 1.0]);
            solver.solve().unwrap();
            assert_close(solver.y(), &[2.0 * (-1f64).exp(), (-1f64).exp()]);
        }
    }
}

#[test]
fn a_far_guess_is_corrected_without_moving_a_stiff_component() {
    for options in variants() {
        let system =
            ode(|t, y, f| f.copy_from_slice(&[-1e9 * (y[0] - y[1]), (y[1] - 2.0 - t).atan()]))
                .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
        let mut solver = Solver::new(system, [0.0, 1e3], &[10.0, 10.0], options).unwrap();
        assert_close(solver.y(), &[10.0, 2.0]);
        solver.solve().unwrap();
        assert_close(solver.y(), &[1002.0, 1002.0]);
    }
}

#[test]
fn a_constraint_without_a_solution_is_an_error() {
    for options in variants() {
        for constraint in [|y: &[f64]| y[1] * y[1] + 1.0, |y: &[f64]| y[0] - 2.0] {
            let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], constraint(y)]))
                .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
            assert!(
                Solver::new(system, [0.0, 1.0], &[1.0, 0.5], options.clone())
                    .and_then(|mut solver| solver.solve())
                    .is_err()
            );
        }
    }
}

#[test]
fn a_stalled_gmres_never_passes_for_a_solution() {
    let system = || {
        let mass = Mass::Diagonal((0..41).map(|i| f64::from(i == 40)).collect());
        ode(|_, y, f| {
            (0..40).for_each(|i| f[(i + 1) % 40] = y[i]);
            (f[0], f[40]) = (f[0] - y[40], -y[40]);
        })
        .with_mass(mass)
    };
    let state = |x: f64| (0..41).map(|i| if i >= 39 { x } else { 0.0 }).collect::<Vec<_>>();
    for options in variants() {
        let short = options.clone().linear_solver(LinearSolver::Gmres { restart: 5 });
        match Solver::new(system(), [0.0, 1.0], &state(1.0), short)
            .and_then(|mut solver| solver.solve().map(|_| solver))
        {
            Ok(solver) => assert_close(solver.y(), &state((-1f64).exp())),
            Err(error) => {
                assert!(matches!(error.cause(), Some(Cause::LinearSolver { .. })), "{error}")
            }
        }
        for solver in [LinearSolver::Auto, LinearSolver::Gmres { restart: 41 }] {
            assert_close(
                solved(system(), [0.0, 1.0], &state(1.0), options.clone().linear_solver(solver))
                    .y(),
                &state((-1f64).exp()),
            );
        }
    }
}

#[test]
fn a_finite_element_heat_equation_matches_its_closed_form() {
    const N: usize = 99;
    let h = 1.0 / (N + 1) as f64;
    let tridiagonal = |middle: f64, side: f64| -> CsMat<f64> {
        let mut matrix = TriMat::new((N, N));
        for (i, j) in (0..N).flat_map(|i| (i.saturating_sub(1)..N.min(i + 2)).map(move |j| (i, j)))
        {
            matrix.add_triplet(i, j, if i == j { middle } else { side });
        }
        matrix.to_csr()
    };
    let (mass, stiffness) = (tridiagonal(4.0 * h / 6.0, h / 6.0), tridiagonal(-2.0 / h, 1.0 / h));
    let multiply = |matrix: &CsMat<f64>, v: &[f64], out: &mut [f64]| {
        out.copy_from_slice((matrix * &ndarray::aview1(v)).as_slice().unwrap())
    };
    let exact = |t: f64| -> Vec<f64> {
        let mode = |k: f64, x: f64| {
            (k * x).sin()
                * (-6.0 * t * (1.0 - (k * h).cos()) / (h * h * (2.0 + (k * h).cos()))).exp()
        };
        (1..=N).map(|i| mode(PI, i as f64 * h) + mode(7.0 * PI, i as f64 * h)).collect()
    };
    for options in variants() {
        let heat = || {
            ode(|_, y, f| multiply(&stiffness, y, f))
                .with_sparse_jacobian(&stiffness, |_, _, values| {
                    values.copy_from_slice(stiffness.data())
                })
        };
        let mut stored = heat().with_mass(Mass::Sparse(mass.to_csc()));
        let mut applied = heat().with_mass_product(|v, out| multiply(&mass, v, out));
        for system in [&mut stored as &mut dyn System, &mut applied] {
            let solver = solved(system, [0.0, 0.1], &exact(0.0), options.clone());
            assert_close(solver.y(), &exact(0.1));
            assert!(solver.stats().corrections < solver.stats().steps / 2, "{:?}", solver.stats());
        }
    }
}

#[test]
fn a_mass_matrix_may_be_stored_by_columns() {
    // u' + 2 v' = -u and v' = -v.
    let mass = CsMat::new_csc((2, 2), vec![0, 1, 3], vec![0, 0, 1], vec![1.0, 2.0, 1.0]);
    for options in variants() {
        let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], -y[1]]));
        let solver =
            solved(system.with_mass(Mass::Sparse(mass.clone())), [0.0, 1.0], &[0.0, 1.0], options);
        assert_close(solver.y(), &[2.0 * (-1f64).exp(), (-1f64).exp()]);
    }
}

#[test]
fn a_large_elliptic_constraint_is_solved_from_f_alone() {
    const N: usize = 300;
    let h = 1.0 / (N + 1) as f64;
    // u' = -w and -w_xx = eigenvalue u, so a sine decays at rate 1 with w = u.
    let eigenvalue = (2.0 * (PI * h / 2.0).sin() / h).powi(2);
    let system = ode(|_, y, f| {
        let (u, w) = y.split_at(N);
        for i in 0..N {
            let around = w.get(i.wrapping_sub(1)).unwrap_or(&0.0) + w.get(i + 1).unwrap_or(&0.0);
            (f[i], f[N + i]) = (-w[i], (around - 2.0 * w[i]) / (h * h) + eigenvalue * u[i]);
        }
    });
    let system = system.with_mass(Mass::Diagonal((0..2 * N).map(|i| f64::from(i < N)).collect()));
    let state = |u: f64, w: f64| {
        [u, w]
            .map(|size| (1..=N).map(|i| size * (PI * i as f64 * h).sin()).collect::<Vec<_>>())
            .concat()
    };
    let system = system.with_event(Event::on(Crossing::Falling), |_, y| {
        y[N + N / 2] / (PI * (N / 2 + 1) as f64 * h).sin() - 0.5
    });
    let mut solver =
        Solver::new(system, [0.0, 1.0], &state(1.0, 0.0), Options::new().tolerances(1e-8, 1e-10))
            .unwrap();
    assert_close(&event_times(&mut solver, 1.0).0, &[LN_2]);
    assert_close(solver.y(), &state((-1f64).exp(), (-1f64).exp()));
}

#[test]
fn a_jump_in_a_constraint_may_lie_on_an_end_or_beside_a_stop() {
    for (options, end) in variants().flat_map(|options| [(options.clone(), 0.3), (options, 1.0)]) {
        // The sum decays, and the second component follows the switch.
        let system = ode(|t, y, f| {
            f.copy_from_slice(&[-y[0] - y[1], -y[0] - 2.0 * y[1] + f64::from(t > 0.3)])
        })
        .with_mass_product(|v, out| out.fill(v[0] + v[1]))
        .with_discontinuities([0.3]);
        let mut solver = solved(system, [0.0, end], &[1.0, 0.0], options.stops([0.1 + 0.2]));
        solver.set_end(2.0).unwrap();
        solver.solve().unwrap();
        assert_close(solver.y(), &[(-2f64).exp() - 1.0, 1.0]);
    }
}

#[test]
fn the_equations_may_come_in_any_order() {
    for options in variants() {
        let system = ode(|t, y, f| f.copy_from_slice(&[if t < 0.7 { 3.0 } else { -y[1] }, 0.0]))
            .with_mass_product(|v, out| out.copy_from_slice(&[v[1], v[0]]));
        assert_close(
            solved(system, [0.0, 2.0], &[1e12, 0.0], options).y(),
            &[1e12, 2.1 * (-1.3f64).exp()],
        );
    }
}
