//! Problems without a grid: the ring modulator of the Bari Test Set for IVP Solvers, and the
//! Becker-Doring clusters of Hairer and Wanner.

use std::f64::consts::PI;

use limm_core::{CallbackError, CallbackResult, SystemExt};

use super::assembly::{Add, Assembled, Equations};
use crate::Result;
use crate::catalogue::Problem;
use crate::catalogue::classics::array;
use crate::catalogue::problem::check_size;

struct RingModulator;

impl RingModulator {
    const SATURATION: f64 = 40.67286402e-9;
    const STEEPNESS: f64 = 17.7493332;

    /// The reciprocal of each equation's capacitance or inductance.
    const RATES: [f64; 15] = {
        let [c, cs, cp] = [1.0 / 1.6e-8, 1.0 / 2e-12, 1.0 / 1e-8];
        let [lh, ls, lt] = [1.0 / 4.45, 1.0 / 5e-4, 1.0 / 2e-3];
        [c, c, cs, cs, cs, cs, cp, lh, lh, ls, ls, ls, ls, lt, lt]
    };

    /// The unknowns whose signed sum is each diode's voltage. Its current leaves them likewise.
    const DIODES: [[(usize, f64); 3]; 4] = [
        [(2, 1.0), (4, -1.0), (6, -1.0)],
        [(3, -1.0), (5, 1.0), (6, -1.0)],
        [(3, 1.0), (4, 1.0), (6, 1.0)],
        [(2, -1.0), (5, -1.0), (6, 1.0)],
    ];

    fn exponents(t: f64, y: &[f64]) -> [f64; 4] {
        let carrier = 2.0 * (20000.0 * PI * t).sin();
        let [_, _, y3, y4, y5, y6, y7] = array(y);
        let drive = y7 + carrier;
        [y3 - y5 - drive, y6 - y4 - drive, y4 + y5 + drive, drive - y3 - y6]
            .map(|voltage| Self::STEEPNESS * voltage)
    }

    /// The currents and voltages of the linear part of the circuit.
    #[inline(always)]
    fn linear_part(y: [f64; 15]) -> [f64; 15] {
        let [y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15] = y;
        [
            y8 - 0.5 * y10 + 0.5 * y11 + y14 - 4e-5 * y1,
            y9 - 0.5 * y12 + 0.5 * y13 + y15 - 4e-5 * y2,
            y10,
            -y11,
            y12,
            -y13,
            -0.02 * y7,
            -y1,
            -y2,
            0.5 * y1 - y3 - 17.3 * y10,
            -0.5 * y1 + y4 - 17.3 * y11,
            0.5 * y2 - y5 - 17.3 * y12,
            -0.5 * y2 + y6 - 17.3 * y13,
            -y1 - 86.3 * y14,
            -y2 - 636.3 * y15,
        ]
    }
}

impl Equations for RingModulator {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let exponents = Self::exponents(t, y);
        if exponents.iter().any(|&exponent| exponent > 300.0) {
            return Err(CallbackError::Retry);
        }
        let mut sums = Self::linear_part(array(y));
        sums[13] += 0.5 * (2000.0 * PI * t).sin();
        for (diode, exponent) in Self::DIODES.into_iter().zip(exponents) {
            let current = Self::SATURATION * (exponent.exp() - 1.0);
            diode.into_iter().for_each(|(node, sign)| sums[node] -= sign * current);
        }
        for ((f, sum), rate) in f.iter_mut().zip(sums).zip(Self::RATES) {
            *f = rate * sum;
        }
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        for column in 0..15 {
            let response = Self::linear_part(std::array::from_fn(|i| f64::from(i == column)));
            for row in (0..15).filter(|&row| response[row] != 0.0) {
                add(row, column, Self::RATES[row] * response[row]);
            }
        }
    }

    fn partials(&mut self, t: f64, y: &[f64], mut add: impl Add) {
        for (diode, exponent) in Self::DIODES.into_iter().zip(Self::exponents(t, y)) {
            let conductance = Self::SATURATION * Self::STEEPNESS * exponent.exp();
            for (row, leaving) in diode {
                for (column, sign) in diode {
                    add(row, column, -Self::RATES[row] * leaving * sign * conductance);
                }
            }
        }
    }
}

pub(super) fn ringmod() -> Result<Problem> {
    let y0 = vec![0.0; 15];
    Ok(Problem::new(Assembled::new(RingModulator, &y0)?, y0, 1e-3))
}

struct Clusters {
    /// The rate at which a cluster of `k + 2` particles loses one.
    evaporation: Vec<f64>,
}

impl Equations for Clusters {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (mut inflow, mut total) = (0.0, 0.0);
        for ((f, pair), rate) in f.iter_mut().zip(y.windows(2)).zip(&self.evaporation) {
            let flux = y[0] * pair[0] - rate * pair[1];
            *f = inflow - flux;
            (inflow, total) = (flux, total + flux);
        }
        f[y.len() - 1] = inflow;
        f[0] -= total;
        Ok(())
    }

    fn constant_partials(&self, mut add: impl Add) {
        for (k, rate) in self.evaporation.iter().enumerate() {
            for (row, sign) in [(0, -1.0), (k, -1.0), (k + 1, 1.0)] {
                add(row, k + 1, -sign * rate);
            }
        }
    }

    fn partials(&mut self, _: f64, y: &[f64], mut add: impl Add) {
        for k in 0..y.len() - 1 {
            for (row, sign) in [(0, -1.0), (k, -1.0), (k + 1, 1.0)] {
                add(row, 0, sign * y[k]);
                add(row, k, sign * y[0]);
            }
        }
    }
}

pub(super) fn beckdo(n: usize) -> Result<Problem> {
    check_size(5.0 * n as f64)?;
    let surface = |k: usize| (k as f64).powf(2.0 / 3.0);
    let evaporation = (1..n).map(|k| (surface(k) - surface(k - 1)).exp()).collect();
    let mut y0 = vec![0.0; n];
    y0[0] = 7.5;
    let model = Assembled::new(Clusters { evaporation }, &y0)?.autonomous();
    Ok(Problem {
        atol_ratio: 1e-3,
        outputs: vec![1.0, 1e2, 1e4, 1e6, 1e8, 1e10],
        ..Problem::new(model, y0, 1e10)
    })
}
