//! Random linear systems against their exact solutions.

use limm_core::linalg::{Goal, Krylov, KrylovMethod, Status};
use limm_core::{LinearSolver, Options, Preconditioner, ode};
use ndarray::{Array1, Array2, aview1};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

/// A matrix with the eigenvalues `-10^decades (1 ± i tilt)`, and its exponential at `t = 1`.
fn stable_system(modes: &[(f64, f64)], mixing: &[f64]) -> [Array2<f64>; 2] {
    let n = 2 * modes.len();
    let (mut blocks, mut exponential) = (Array2::zeros((n, n)), Array2::zeros((n, n)));
    for (m, (decades, tilt)) in modes.iter().enumerate() {
        let (re, im) = (-10f64.powf(*decades), 10f64.powf(*decades) * tilt);
        for (matrix, [a, b]) in [
            (&mut blocks, [re, im]),
            (&mut exponential, [re.exp() * im.cos(), re.exp() * im.sin()]),
        ] {
            matrix
                .slice_mut(ndarray::s![2 * m..2 * m + 2, 2 * m..2 * m + 2])
                .assign(&ndarray::array![[a, b], [-b, a]]);
        }
    }
    // I + u v' mixes all components and is not orthogonal; Sherman and Morrison give its inverse.
    let (u, v) = (aview1(&mixing[..n]), aview1(&mixing[n..2 * n]).mapv(|v| 0.5 * v / n as f64));
    let outer = Array2::from_shape_fn((n, n), |(i, j)| u[i] * v[j]);
    let (basis, inverse) = (Array2::eye(n) + &outer, Array2::eye(n) - outer / (1.0 + u.dot(&v)));
    [blocks, exponential].map(|matrix| basis.dot(&matrix).dot(&inverse))
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn stable_systems_follow_their_exponential(
        modes in vec((-1.0..5.0, 0.0..3.0), 1..30),
        mixing in vec(-1.0..1.0, 180),
        digits in 3..10,
        family in prop::sample::select(&FAMILIES),
        solver in prop::sample::select(&[LinearSolver::Auto, GMRES, LinearSolver::Iterative(Preconditioner::None)]),
    ) {
        let [matrix, exponential] = stable_system(&modes, &mixing);
        let (y0, tolerance) = (&mixing[120..][..matrix.nrows()], 0.1f64.powi(digits));
        let system = ode(|_, y, f| f.copy_from_slice(matrix.dot(&aview1(y)).as_slice().unwrap()));
        let options = Options::new().tolerances(tolerance, tolerance).family(family).linear_solver(solver);
        let solver = solved(system, [0.0, 1.0], y0, options);
        assert_within(solver.y(), exponential.dot(&aview1(y0)).as_slice().unwrap(), 0.0, 100.0 * tolerance);
        prop_assert!(attempts(solver.stats()) < 6000, "{:?}", solver.stats());
    }

    #[test]
    fn a_krylov_report_tells_the_true_residual(
        entries in vec(-1.0..1.0f64, 900), rhs in vec(-1.0..1.0f64, 30), weights in vec(0.1..10.0, 30),
        diagonal in 0.0..8.0f64, restart in 0..35usize,
    ) {
        let matrix: Array2<f64> = Array2::from_shape_fn((30, 30), |(i, j)| entries[30 * i + j] + diagonal * f64::from(i == j));
        let mut operator = |x: &[f64], out: &mut [f64]| out.copy_from_slice(matrix.dot(&aview1(x)).as_slice().unwrap());
        let (method, mut x) = (if restart < 5 { KrylovMethod::BiCgStab } else { KrylovMethod::Gmres { restart } }, vec![0.0; 30]);
        let report = Krylov::new(30).solve(method, &mut operator, &rhs, &mut x, Goal::new(&weights, 1e-9));
        let residual: Array1<f64> = (Array1::from(rhs) - matrix.dot(&aview1(&x))) * Array1::from(weights);
        assert_within(&[report.residual], &[residual.dot(&residual).sqrt()], 1e-9, 0.0);
        prop_assert_eq!(report.status == Status::Converged, report.residual <= 1e-9);
        prop_assert!(report.status == Status::Converged || (restart < 30 && diagonal < 5.0), "{report:?}");
    }
}
