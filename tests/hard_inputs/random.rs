//! Random stiff systems with wrong Jacobians and far ends. `PROPTEST_CASES=10000` runs more.

use limm_core::{Family, LinearSolver, Options, Solver, SystemExt, ode};
use proptest::prelude::*;

use crate::support::{GMRES, seeded};

const N: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Scaled(f64),
    /// Only one row is scaled.
    Row(usize, f64),
    Transposed,
    /// Entries further than this from the diagonal are left out.
    Truncated(usize),
    /// It is that of the start.
    Stale,
}

fn faults() -> impl Strategy<Value = Fault> {
    let factor = || {
        (-3.0..8.0, prop::bool::weighted(0.9))
            .prop_map(|(power, same_sign)| 10f64.powf(power) * if same_sign { 1.0 } else { -1.0 })
    };
    prop_oneof![
        factor().prop_map(Fault::Scaled),
        (0..N, factor()).prop_map(|(row, factor)| Fault::Row(row, factor)),
        Just(Fault::Transposed),
        (0..2usize).prop_map(Fault::Truncated),
        Just(Fault::Stale),
    ]
}

/// The solution, which starts at rest, and its slope.
fn exact(t: f64, i: usize) -> [f64; 2] {
    let frequency = 0.5 + 0.4 * i as f64;
    [1.0 - (frequency * t).cos(), frequency * (frequency * t).sin()]
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn no_wrong_jacobian_or_far_end_gives_a_false_success(
        rates in prop::array::uniform5(-1.0..7.0f64),
        couplings in prop::array::uniform5(prop::array::uniform5(-0.2..0.2f64)),
        fault in faults(),
        as_product: bool,
        end in 0.0..300.0f64,
        digits in 3.0..9.0f64,
        family in prop::sample::select(&[Family::Limm, Family::LimmW]),
        solver in prop::sample::select(&[LinearSolver::Auto, LinearSolver::Lu, GMRES]),
    ) {
        // Each row's own term outweighs the others, so errors do not grow.
        let term = |i: usize, j: usize| 10f64.powf(rates[i]) * if i == j { -1.0 } else { couplings[i][j] };
        let own = |y: f64| y + y.powi(3);
        let law = |i: usize, y: &dyn Fn(usize) -> f64| (0..N).map(|j| term(i, j) * if i == j { own(y(j)) } else { y(j) }).sum::<f64>();
        let entry = |y: &[f64], i: usize, j: usize| term(i, j) * if i == j { 1.0 + 3.0 * y[i] * y[i] } else { 1.0 };
        let wrong = |y: &[f64], i: usize, j: usize| match fault {
            Fault::Scaled(factor) => factor * entry(y, i, j),
            Fault::Row(row, factor) => entry(y, i, j) * if i == row { factor } else { 1.0 },
            Fault::Transposed => entry(y, j, i),
            Fault::Truncated(width) => entry(y, i, j) * f64::from(i.abs_diff(j) <= width),
            Fault::Stale => entry(&[0.0; N], i, j),
        };
        let system = ode(|t, y, f| (0..N).for_each(|i| f[i] = law(i, &|j| y[j]) - law(i, &|j| exact(t, j)[0]) + exact(t, i)[1]));
        let system: Box<dyn limm_core::System> = if as_product {
            Box::new(system.with_jacobian_product(|_, y, v, out| (0..N).for_each(|i| out[i] = (0..N).map(|j| wrong(y, i, j) * v[j]).sum())))
        } else {
            Box::new(system.with_dense_jacobian(|_, y, mut matrix| matrix.indexed_iter_mut().for_each(|((i, j), value)| *value = wrong(y, i, j))))
        };
        let (tolerance, end) = (10f64.powf(-digits), 10f64.powf(end));
        let options = Options::new().tolerances(tolerance, tolerance).family(family).linear_solver(solver);
        let mut run = Solver::new(system, [0.0, end], &[0.0; N], options.max_steps(20_000)).unwrap();
        for t in [0.3, 1.0, end.min(5.0)] {
            run.advance_to(t).map_err(|error| TestCaseError::fail(error.to_string()))?;
            for (i, y) in run.y().iter().enumerate() {
                let error = (y - exact(t, i)[0]).abs() / (tolerance * (1.0 + y.abs()));
                prop_assert!(error <= 100.0, "{error} tolerances at t = {t}\n{}", run.report());
            }
        }
    }
}
