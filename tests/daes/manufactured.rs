//! Solutions that were chosen first, in the conservative and the implicit form.

use limm_core::{Family, LinearSolver, Pattern, Solver, System, SystemExt, implicit, ode};

use crate::support::{attempts, within, worst_error};

const END: f64 = 5.0;

fn exact(t: f64) -> [f64; 3] {
    [1.0 + 0.5 * t.sin(), (2.0 * t).cos(), 0.3 * t + (-t).exp()]
}

fn exact_slope(t: f64) -> [f64; 3] {
    [0.5 * t.cos(), -2.0 * (2.0 * t).sin(), 0.3 - (-t).exp()]
}

#[derive(Clone, Copy, Debug)]
enum Index {
    One,
    Two,
}

/// Terms that vanish on the solution.
fn restoring(index: Index, t: f64, y: &[f64]) -> [f64; 3] {
    let terms = |y: &[f64]| {
        let constraint = y[0] * y[0] + y[1];
        let own = if let Index::One = index { y[2] + y[2].powi(3) } else { 0.0 };
        [-100.0 * y[0] + y[1] * y[1] - y[2], -3.0 * y[1] - (2.0 + y[0]) * y[2], constraint - own]
    };
    let [now, wanted] = [terms(y), terms(&exact(t))];
    [0, 1, 2].map(|i| now[i] - wanted[i])
}

fn conservative(index: Index) -> impl System {
    ode(move |t, y, f| {
        let ([a, b, _], [da, db, _]) = (exact(t), exact_slope(t));
        let rates = [a.exp() * da + 0.2 * db, (2.0 + t) * db + b + 0.5 * b * b * db, 0.0];
        let terms = restoring(index, t, y);
        (0..3).for_each(|i| f[i] = rates[i] + terms[i]);
    })
    .with_storage(|t, y, q| {
        q.copy_from_slice(&[y[0].exp() + 0.2 * y[1], (2.0 + t) * y[1] + y[1].powi(3) / 6.0, 0.0]);
    })
}

fn residual(index: Index) -> impl System {
    implicit(move |t, y, slope, out| {
        let inertia = |v: &[f64]| [v[0] + v[0].powi(3) + 0.2 * v[1], (1.0 + y[0]) * v[1], 0.0];
        let [now, wanted, terms] =
            [inertia(slope), inertia(&exact_slope(t)), restoring(index, t, y)];
        (0..3).for_each(|i| out[i] = now[i] - wanted[i] - terms[i]);
    })
}

fn require_accuracy<S: System>(build: impl Fn(Index) -> S) {
    let mut worst = 0.0;
    for index in [Index::One, Index::Two] {
        for tolerance in [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9] {
            let usual = within(tolerance);
            let gmres = usual.clone().linear_solver(LinearSolver::Gmres { restart: 5 });
            for options in [usual.clone(), usual.family(Family::Limm), gmres] {
                let mut solver =
                    Solver::new(build(index), [0.0, END], &exact(0.0), options).unwrap();
                assert!(solver.initial_correction().is_none());
                let error = worst_error(&mut solver, END, tolerance, exact);
                let calls = solver.stats().rhs_evals;
                println!("  {index:?} {tolerance:e}: {error:.1} in {}, {calls}", attempts(&solver));
                assert!(attempts(&solver) <= 1500);
                worst = if error <= worst { worst } else { error };
            }
        }
    }
    assert!(worst <= 20.0, "{worst}");
}

#[test]
fn the_conservative_form_is_within_twenty_tolerances() {
    require_accuracy(conservative);
}

#[test]
fn the_implicit_form_is_within_twenty_tolerances() {
    require_accuracy(residual);
}

/// The residual of `(1 + u^2) u' = u_xx + source` on `n` points, whose solution is `sin(pi x) cos t`.
fn heat(n: usize) -> (impl System, impl Fn(f64, usize) -> f64) {
    let width = 1.0 / (n + 1) as f64;
    let shape = move |i: usize| (std::f64::consts::PI * width * (i + 1) as f64).sin();
    let rate = (2.0 * (0.5 * std::f64::consts::PI * width).sin() / width).powi(2);
    let system = implicit(move |t, u, slope, out| {
        for i in 0..n {
            let around = u.get(i.wrapping_sub(1)).unwrap_or(&0.0) + u.get(i + 1).unwrap_or(&0.0);
            let exact = shape(i) * t.cos();
            let source = rate * exact - (1.0 + exact * exact) * shape(i) * t.sin();
            out[i] =
                (1.0 + u[i] * u[i]) * slope[i] - (around - 2.0 * u[i]) / width.powi(2) - source;
        }
    });
    (system, move |t: f64, i| shape(i) * t.cos())
}

#[test]
fn an_implicit_system_takes_a_jacobian_a_product_a_pattern_a_mass_or_a_preconditioner() {
    const N: usize = 200;
    let stiffness = ((N + 1) as f64).powi(2);
    let band = || Pattern::banded(N, 1, 1);
    let entry = move |at: &limm_core::At<'_>, i: usize, j: usize| match i == j {
        true => 2.0 * at.y[i] * at.slope[i] + 2.0 * stiffness,
        false => -stiffness,
    };
    let product = move |at: &limm_core::At<'_>, v: &[f64], out: &mut [f64]| {
        let row = |i: usize| (i.max(1) - 1..N.min(i + 2)).map(|j| entry(at, i, j) * v[j]).sum();
        (0..N).for_each(|i| out[i] = row(i));
    };
    let diagonal = Pattern::from_entries(N, (0..N).map(|i| (i, i)));
    let jacobi = limm_core::shifted_solver(
        0.0,
        |gamma, shift| {
            assert_eq!(shift.slope.len(), N);
            *gamma = shift.gamma;
        },
        move |gamma, rhs, x| (0..N).for_each(|i| x[i] = rhs[i] / (1.5 + 2.0 * *gamma * stiffness)),
    );
    let systems: [Box<dyn System>; 6] = [
        Box::new(heat(N).0),
        Box::new(heat(N).0.with_pattern(band())),
        Box::new(heat(N).0.with_jacobian_at(band(), move |at, values| {
            band().entries().zip(values).for_each(|((i, j), value)| *value = entry(at, i, j));
        })),
        Box::new(heat(N).0.with_jacobian_product_at(product)),
        Box::new(heat(N).0.with_varying_mass(diagonal, |_, u, mass| {
            mass.iter_mut().zip(u).for_each(|(mass, u)| *mass = 1.0 + u * u);
        })),
        Box::new(heat(N).0.with_preconditioner(jacobi)),
    ];
    let exact = heat(N).1;
    let y0: Vec<_> = (0..N).map(|i| exact(0.0, i)).collect();
    for system in systems {
        let solver = crate::support::solved(system, [0.0, 3.0], &y0, within(1e-6));
        assert!(solver.report().mismatch.is_none() && attempts(&solver) <= 200);
        (0..N).for_each(|i| crate::support::assert_near(solver.y()[i], exact(3.0, i), 2e-5));
    }
}
