//! Consistent starts, which must never be refused.

use limm_core::ndarray::array;
use limm_core::{
    Callback, Cause, InitialValues, Mass, Options, Pattern, Solver, System, SystemExt, implicit,
    ode,
};
use limm_pde::{Cells, Condition, FiniteVolume, Mesh};

use crate::support::{assert_near, early_failure, solved, within};

#[test]
fn a_weakly_determined_unknown_starts_at_any_tolerance() {
    for slope in [1.0, 1e-2, 1e-4] {
        for tolerance in [1e-3, 1e-6, 1e-9] {
            let system = ode(|_, y, f| f.copy_from_slice(&[y[1] - 1.0 - slope * y[0], 1.0 - y[0]]))
                .with_mass(Mass::Diagonal(vec![0.0, 1.0]));
            let options = within(tolerance).initial_values(InitialValues::Refuse);
            let solver = solved(system, [0.0, 1.0], &[0.0, 1.0], options);
            assert_near(solver.y()[0], 1.0 - (-1.0 / slope).exp(), 30.0 * tolerance);
        }
    }
}

#[test]
fn a_storage_that_hardly_changes_starts() {
    let mesh = Mesh::cartesian([Cells::uniform(10, [0.0, 1.0])]).unwrap();
    let rod = FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0)])
        .with_storage(|_, [u]| [1.0 + 0.01 * u])
        .with_boundary(|_, _| [Condition::Value(1.0)]);
    let y0 = rod.state(|_| [0.0]).unwrap();
    let solver = solved(rod, [0.0, 1.0], &y0, Options::new());
    solver.y()[..10].iter().for_each(|&u| assert_near(u, 1.0, 1e-5));
}

#[test]
fn a_mass_may_be_zero_at_the_start() {
    let f = || ode(|t, y, f| f[0] = t - y[0]);
    let varying = f().with_varying_mass(Pattern::dense(1), |t, _, mass| mass[0] = t);
    assert_near(solved(varying, [0.0, 2.0], &[0.0], Options::new()).y()[0], 1.0, 1e-5);
    let residual = implicit(|t, y, slope, out| out[0] = t * slope[0] - t + y[0]);
    assert_near(solved(residual, [0.0, 2.0], &[0.0], Options::new()).y()[0], 1.0, 1e-5);
    let conserved = ode(|t, _, f| f[0] = t).with_storage(|t, y, q| q[0] = t * y[0]);
    assert_near(solved(conserved, [1e-3, 2.0], &[5e-4], Options::new()).y()[0], 1.0, 1e-5);
}

#[test]
fn a_jacobian_of_the_wrong_sign_is_named() {
    for z0 in [1.0, 1.5] {
        let system = ode(|_, y, f| f.copy_from_slice(&[-y[1], y[0] - y[1]]))
            .with_dense_jacobian(|_, _, mut matrix| matrix.assign(&array![[0.0, -1.0], [1.0, 1.0]]))
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
        let solver = solved(system, [0.0, 1.0], &[1.0, z0], Options::new());
        let wrong = solver.report().mismatch.unwrap();
        assert_eq!((wrong.row, wrong.column, wrong.given), (1, Some(1), 1.0));
        assert_near(solver.y()[1], (-1f64).exp(), 1e-5);
    }
}

#[test]
fn an_implicit_start_finds_its_slope_and_the_guess_chooses_the_branch() {
    let cubic = implicit(|t, _, slope, out| out[0] = slope[0].powi(3) + slope[0] - 2.0 - 0.0 * t);
    assert_near(solved(cubic, [0.0, 1.0], &[0.0], Options::new()).y()[0], 1.0, 1e-5);
    for sign in [1.0, -1.0] {
        let square = implicit(|_, y, slope, out| out[0] = slope[0] * slope[0] - y[0] * y[0]);
        let options = Options::new().initial_slope(&[0.3 * sign]);
        assert_near(solved(square, [0.0, 1.0], &[1.0], options).y()[0], f64::exp(sign), 1e-4);
    }
    let system = implicit(|_, y, slope, out| out[0] = slope[0] + y[0]);
    let error = Solver::new(system, [0.0, 1.0], &[1.0], Options::new().initial_slope(&[0.0; 2]));
    assert!(error.unwrap_err().to_string().contains("the initial slope has length 2"));
}

#[test]
fn a_slope_far_from_its_guess_is_found_and_none_is_made_up() {
    for tolerance in [1e-3, 1e-6, 1e-9] {
        for wanted in [10.0, -30.0, -8.0, 0.5] {
            let system = implicit(|_, _, slope, out| out[0] = (slope[0] - wanted).exp() - 1.0);
            let solver = solved(system, [0.0, 1.0], &[1.0], within(tolerance));
            assert_near(solver.y()[0], 1.0 + wanted, 30.0 * tolerance);
        }
        let cube = implicit(|_, _, slope, out| out[0] = slope[0].powi(3) - 1.0);
        assert_near(solved(cube, [0.0, 1.0], &[1.0], within(tolerance)).y()[0], 2.0, tolerance);
        for guess in [0.0, 1.0] {
            let rootless = implicit(|_, _, slope, out| out[0] = slope[0] * slope[0] + 1.0);
            let cause = early_failure(rootless, &[1.0], within(tolerance).initial_slope(&[guess]));
            assert!(matches!(cause, Cause::Inconsistent { .. }), "{cause}");
        }
    }
}

#[test]
fn a_wrong_derivative_in_place_of_the_mass_is_named_and_a_rough_one_serves() {
    let decay = |mass: f64| -> [Box<dyn System>; 2] {
        let mass = || Mass::Diagonal(vec![1.0, mass]);
        let stored = ode(|_, y, f| f.copy_from_slice(&[-y[0], -y[1]]))
            .with_storage(|_, y, q| q.copy_from_slice(y));
        let residual = implicit(|_, y, slope, out| (0..2).for_each(|i| out[i] = slope[i] + y[i]));
        [Box::new(stored.with_mass(mass())), Box::new(residual.with_mass(mass()))]
    };
    for system in [0.0, 5.0, -1.0].into_iter().flat_map(decay) {
        let cause = early_failure(system, &[1.0; 2], Options::new());
        assert!(matches!(cause, Cause::WrongMass { row: 1, .. }), "{cause}");
    }
    for system in [1.0, 1.3].into_iter().flat_map(decay) {
        let solver = solved(system, [0.0, 1.0], &[1.0; 2], Options::new());
        assert_near(solver.y()[1], (-1f64).exp(), 2e-5);
    }
    // The derivative of a cube is zero at zero, though no difference is.
    let cube = ode(|t, y, f| f[0] = 3.0 * t * t + t - y[0])
        .with_storage(|_, y, q| q[0] = y[0].powi(3))
        .with_varying_mass(Pattern::dense(1), |_, y, mass| mass[0] = 3.0 * y[0] * y[0]);
    assert_near(solved(cube, [0.0, 1.0], &[0.0], Options::new()).y()[0], 1.0, 1e-5);
}

#[test]
fn a_storage_that_is_not_finite_at_the_start_is_named() {
    let system = ode(|_, y, f| f[0] = -y[0]).with_storage(|_, _, q| q[0] = f64::NAN);
    let cause = early_failure(system, &[1.0], Options::new());
    assert!(matches!(cause, Cause::NonFinite { callback: Callback::Storage, .. }), "{cause}");
}

#[test]
fn a_failure_in_mid_run_keeps_its_own_cause() {
    // The algebraic equation has no root beyond t = 1.
    let system = ode(|_, y, f| f.copy_from_slice(&[-1.0, y[1] * y[1] - y[0]]))
        .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
    let mut solver = Solver::new(system, [0.0, 2.0], &[1.0, 1.0], Options::new()).unwrap();
    let message = solver.solve().unwrap_err().to_string();
    assert!(!message.contains("initial values"), "{message}");
    assert_near(solver.t(), 1.0, 1e-5);
}
