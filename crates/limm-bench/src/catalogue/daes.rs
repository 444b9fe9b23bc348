//! Index-1 DAEs of the Bari Test Set for IVP Solvers.
#![allow(clippy::excessive_precision, reason = "the values stand as published")]

use std::array::from_fn;
use std::f64::consts::PI;

use limm_core::sprs::TriMat;
use limm_core::{CallbackError, CallbackResult, Mass, SystemExt, ode};

use super::Problem;
use super::classics::{self, array, fill, rober_jacobian, rober_rates, small};

pub(super) fn rober() -> Problem {
    let system = small(
        |y| [rober_rates(y)[0], rober_rates(y)[1], y[0] + y[1] + y[2] - 1.0],
        |y| [rober_jacobian(y)[0], rober_jacobian(y)[1], [1.0; 3]],
    );
    Problem {
        model: Box::new(system.with_mass(Mass::Diagonal(vec![1.0, 1.0, 0.0]))),
        ..classics::rober()
    }
}

pub(super) fn transamp() -> Problem {
    const R: f64 = 9000.0;
    const THERMAL_VOLTAGE: f64 = 0.026;
    let mut mass = TriMat::new((8, 8));
    for (first, capacitance) in [(0, 1e-6), (3, 3e-6), (6, 5e-6)] {
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            mass.add_triplet(first + i, first + j, if i == j { -capacitance } else { capacitance });
        }
    }
    mass.add_triplet(2, 2, -2e-6);
    mass.add_triplet(5, 5, -4e-6);
    let system = ode(|t, y, f| {
        f[0] = (y[0] - 0.1 * (200.0 * PI * t).sin()) / 1000.0;
        for base in [1, 4] {
            let current = 1e-6 * ((y[base] - y[base + 1]) / THERMAL_VOLTAGE).exp_m1();
            f[base] = (2.0 * y[base] - 6.0) / R + 0.01 * current;
            f[base + 1] = y[base + 1] / R - current;
            f[base + 2] = (y[base + 2] - 6.0) / R + 0.99 * current;
        }
        f[7] = y[7] / R;
    })
    .with_dense_jacobian(|_, y, mut matrix| {
        (matrix[[0, 0]], matrix[[7, 7]]) = (1e-3, 1.0 / R);
        for base in [1, 4] {
            let slope = 1e-6 * ((y[base] - y[base + 1]) / THERMAL_VOLTAGE).exp() / THERMAL_VOLTAGE;
            for (row, own, share) in
                [(base, 2.0, 0.01), (base + 1, 1.0, -1.0), (base + 2, 1.0, 0.99)]
            {
                matrix[[row, row]] += own / R;
                matrix[[row, base]] += share * slope;
                matrix[[row, base + 1]] -= share * slope;
            }
        }
    })
    .with_time_derivative(|t, _, out| {
        out.fill(0.0);
        out[0] = -0.02 * PI * (200.0 * PI * t).cos();
    })
    .with_mass(Mass::Sparse(mass.to_csr()));
    let published = &[
        -5.562145012262709e-03,
        3.006522471903042e+00,
        2.849958788608128e+00,
        2.926422536206241e+00,
        2.704617865010554e+00,
        2.761837778393145e+00,
        4.770927631616772e+00,
        1.236995868091548e+00,
    ];
    Problem::classic(system, &[0.0, 3.0, 3.0, 6.0, 3.0, 3.0, 6.0, 0.0], 0.2, published)
}

pub(super) fn chemakzo() -> Problem {
    const EQUILIBRIUM: f64 = 115.83;
    const REVERSE: f64 = 0.58 / 34.4;
    /// What each of the five reactions adds to each of the first five species.
    const YIELDS: [[f64; 5]; 5] = [
        [-2.0, 1.0, -1.0, -1.0, 0.0],
        [-0.5, 0.0, 0.0, -1.0, -0.5],
        [1.0, -1.0, 1.0, 0.0, 0.0],
        [0.0, -1.0, 1.0, -2.0, 0.0],
        [0.0, 1.0, -1.0, 0.0, 1.0],
    ];
    let net = |species: usize, rates: [f64; 5]| {
        (0..5).map(|r| YIELDS[species][r] * rates[r]).sum::<f64>()
    };
    let system = ode(move |_, y, f| -> CallbackResult {
        let [y1, y2, y3, y4, y5, y6] = array(y);
        if y2 < 0.0 {
            return Err(CallbackError::Retry);
        }
        let root = y2.sqrt();
        let rates = [
            18.7 * y1.powi(4) * root,
            0.58 * y3 * y4,
            REVERSE * y1 * y5,
            0.09 * y1 * y4 * y4,
            0.42 * y6 * y6 * root,
        ];
        (0..5).for_each(|species| f[species] = net(species, rates));
        f[1] += 3.3 * (0.9 / 737.0 - y2);
        f[5] = EQUILIBRIUM * y1 * y4 - y6;
        Ok(())
    })
    .with_dense_jacobian(move |_, y, matrix| {
        let [y1, y2, y3, y4, y5, y6] = array(y);
        let root = y2.sqrt();
        let slopes = [
            [74.8 * y1.powi(3) * root, 0.0, REVERSE * y5, 0.09 * y4 * y4, 0.0],
            [9.35 * y1.powi(4) / root, 0.0, 0.0, 0.0, 0.21 * y6 * y6 / root],
            [0.0, 0.58 * y4, 0.0, 0.0, 0.0],
            [0.0, 0.58 * y3, 0.0, 0.18 * y1 * y4, 0.0],
            [0.0, 0.0, REVERSE * y1, 0.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, 0.84 * y6 * root],
        ];
        let constraint = [EQUILIBRIUM * y4, 0.0, 0.0, EQUILIBRIUM * y1, 0.0, -1.0];
        let mut rows: [_; 6] =
            from_fn(|i| if i < 5 { slopes.map(|slopes| net(i, slopes)) } else { constraint });
        rows[1][1] -= 3.3;
        fill(matrix, rows);
    })
    .autonomous()
    .with_mass(Mass::Diagonal(vec![1.0, 1.0, 1.0, 1.0, 1.0, 0.0]));
    let published = &[
        1.150794920661702e-01,
        1.203831471567715e-03,
        1.611562887407974e-01,
        3.656156421249283e-04,
        1.708010885264404e-02,
        4.873531310307455e-03,
    ];
    Problem::classic(
        system,
        &[0.444, 0.00123, 0.0, 0.007, 0.0, EQUILIBRIUM * 0.444 * 0.007],
        180.0,
        published,
    )
}
