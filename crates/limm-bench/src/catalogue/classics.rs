//! Small test systems. The final states are those of the Bari Test Set for IVP Solvers, and for e5
//! those of E. Hairer.
#![allow(clippy::excessive_precision, reason = "the values stand as published")]

use std::f64::consts::PI;

use limm_core::{Pattern, SystemExt, ode};
use ndarray::ArrayViewMut2;

use super::problem::check_size;
use super::{Model, Problem};
use crate::Result;

/// An autonomous system from functions of arrays.
pub(super) fn small<const N: usize>(
    rates: impl Fn([f64; N]) -> [f64; N] + 'static,
    jacobian: impl Fn([f64; N]) -> [[f64; N]; N] + 'static,
) -> impl Model {
    ode(move |_, y, f| f.copy_from_slice(&rates(array(y))))
        .with_dense_jacobian(move |_, y, matrix| fill(matrix, jacobian(array(y))))
        .autonomous()
}

pub(super) fn array<const N: usize>(y: &[f64]) -> [f64; N] {
    std::array::from_fn(|i| y[i])
}

pub(super) fn fill<const N: usize>(matrix: ArrayViewMut2<'_, f64>, rows: [[f64; N]; N]) {
    matrix.into_slice().into_iter().for_each(|values| values.copy_from_slice(rows.as_flattened()));
}

pub(super) fn lorenz96(n: usize) -> Result<Problem> {
    check_size(n as f64)?;
    let stencil = move |i: usize| [n - 2, n - 1, 0, 1].map(|offset| (i + offset) % n);
    let pattern = Pattern::from_entries(n, (0..n).flat_map(|i| stencil(i).map(|j| (i, j))));
    let system = ode(move |t, x, f| {
        let forcing = 8.0 + 4.0 * (3.0 * PI * t).cos();
        for (i, f) in f.iter_mut().enumerate() {
            let [far, behind, here, ahead] = stencil(i).map(|j| x[j]);
            *f = (ahead - far) * behind - here + forcing;
        }
    })
    .with_sparse_jacobian(pattern, move |_, x, values| {
        for (i, row) in values.as_chunks_mut().0.iter_mut().enumerate() {
            let [far, behind, _, ahead] = stencil(i).map(|j| x[j]);
            *row = [-behind, ahead - far, -1.0, behind];
        }
    })
    .with_time_derivative(|t, _, out| out.fill(-12.0 * PI * (3.0 * PI * t).sin()));
    let mut y0 = vec![8.0; n];
    y0[n / 2 - 1] = 8.008;
    Ok(Problem::new(system, y0, 0.5))
}

pub(super) fn rober_rates([a, b, c]: [f64; 3]) -> [f64; 3] {
    let (exchange, loss) = (1e4 * b * c - 0.04 * a, 3e7 * b * b);
    [exchange, -exchange - loss, loss]
}

pub(super) fn rober_jacobian([_, b, c]: [f64; 3]) -> [[f64; 3]; 3] {
    [[-0.04, 1e4 * c, 1e4 * b], [0.04, -1e4 * c - 6e7 * b, -1e4 * b], [0.0, 6e7 * b, 0.0]]
}

pub(super) fn rober() -> Problem {
    let published = &[2.083340149701255e-08, 8.333360770334713e-14, 9.999999791665050e-01];
    Problem {
        atol_ratio: 1e-6,
        ..Problem::classic(small(rober_rates, rober_jacobian), &[1.0, 0.0, 0.0], 1e11, published)
    }
}

pub(super) fn hires() -> Problem {
    let rates = |[y1, y2, y3, y4, y5, y6, y7, y8]: [f64; 8]| {
        let binding = 280.0 * y6 * y8;
        [
            -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007,
            1.71 * y1 - 8.75 * y2,
            -10.03 * y3 + 0.43 * y4 + 0.035 * y5,
            8.32 * y2 + 1.71 * y3 - 1.12 * y4,
            -1.745 * y5 + 0.43 * y6 + 0.43 * y7,
            -binding + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7,
            binding - 1.81 * y7,
            -binding + 1.81 * y7,
        ]
    };
    let jacobian = |[.., y6, _, y8]: [f64; 8]| {
        let (by6, by8) = (280.0 * y8, 280.0 * y6);
        [
            [-1.71, 0.43, 8.32, 0.0, 0.0, 0.0, 0.0, 0.0],
            [1.71, -8.75, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, -10.03, 0.43, 0.035, 0.0, 0.0, 0.0],
            [0.0, 8.32, 1.71, -1.12, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 0.0, -1.745, 0.43, 0.43, 0.0],
            [0.0, 0.0, 0.0, 0.69, 1.71, -by6 - 0.43, 0.69, -by8],
            [0.0, 0.0, 0.0, 0.0, 0.0, by6, -1.81, by8],
            [0.0, 0.0, 0.0, 0.0, 0.0, -by6, 1.81, -by8],
        ]
    };
    let published = &[
        7.371312573325668e-04,
        1.442485726316185e-04,
        5.888729740967575e-05,
        1.175651343283149e-03,
        2.386356198831331e-03,
        6.238968252742796e-03,
        2.849998395185769e-03,
        2.850001604814231e-03,
    ];
    let y0 = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057];
    Problem {
        atol_ratio: 1e-4,
        ..Problem::classic(small(rates, jacobian), &y0, 321.8122, published)
    }
}

pub(super) fn orego() -> Problem {
    const S: f64 = 77.27;
    const Q: f64 = 8.375e-6;
    const W: f64 = 0.161;
    let system = small(
        |[a, b, c]| [S * (b + a * (1.0 - Q * a - b)), (c - (1.0 + a) * b) / S, W * (a - c)],
        |[a, b, _]| {
            [
                [S * (1.0 - 2.0 * Q * a - b), S * (1.0 - a), 0.0],
                [-b / S, -(1.0 + a) / S, 1.0 / S],
                [W, 0.0, -W],
            ]
        },
    );
    Problem::classic(
        system,
        &[1.0, 2.0, 3.0],
        360.0,
        &[1.000814870318523e+00, 1.228178521549917e+03, 1.320554942846706e+02],
    )
}

pub(super) fn vdpol() -> Problem {
    let system = small(
        |[x, v]| [v, 1e6 * ((1.0 - x * x) * v - x)],
        |[x, v]| [[0.0, 1.0], [-1e6 * (2.0 * x * v + 1.0), 1e6 * (1.0 - x * x)]],
    );
    Problem::classic(system, &[2.0, 0.0], 2.0, &[1.706167732170483e+00, -8.928097010247975e-01])
}

/// The reactants, products and rate constant of each reaction; species count from 1.
const POLLUTION: [(&[usize], &[usize], f64); 25] = [
    (&[1], &[2, 3], 0.35),
    (&[2, 4], &[1], 26.6),
    (&[2, 5], &[1, 6], 12300.0),
    (&[7], &[5, 5, 8], 0.00086),
    (&[7], &[8], 0.00082),
    (&[6, 7], &[5, 8], 15000.0),
    (&[9], &[5, 8, 10], 0.00013),
    (&[6, 9], &[11], 24000.0),
    (&[2, 11], &[1, 10, 12], 16500.0),
    (&[1, 11], &[13], 9000.0),
    (&[13], &[1, 11], 0.022),
    (&[2, 10], &[1, 14], 12000.0),
    (&[14], &[5, 7], 1.88),
    (&[1, 6], &[15], 16300.0),
    (&[3], &[4], 4.8e6),
    (&[4], &[16], 0.00035),
    (&[4], &[3], 0.0175),
    (&[16], &[6, 6], 1e8),
    (&[16], &[3], 4.44e11),
    (&[6, 17], &[5, 18], 1240.0),
    (&[19], &[2], 2.1),
    (&[19], &[1, 3], 5.78),
    (&[1, 4], &[19], 0.0474),
    (&[1, 19], &[20], 1780.0),
    (&[20], &[1, 19], 3.12),
];

pub(super) fn pollu() -> Problem {
    let system = ode(|_, y, f| {
        f.fill(0.0);
        for (reactants, products, constant) in POLLUTION {
            let rate = reactants.iter().fold(constant, |rate, s| rate * y[s - 1]);
            reactants.iter().for_each(|s| f[s - 1] -= rate);
            products.iter().for_each(|s| f[s - 1] += rate);
        }
    })
    .with_dense_jacobian(|_, y, mut matrix| {
        for (reactants, products, constant) in POLLUTION {
            for varied in reactants {
                let slope = reactants
                    .iter()
                    .filter(|&s| s != varied)
                    .fold(constant, |rate, s| rate * y[s - 1]);
                reactants.iter().for_each(|s| matrix[[s - 1, varied - 1]] -= slope);
                products.iter().for_each(|s| matrix[[s - 1, varied - 1]] += slope);
            }
        }
    })
    .autonomous();
    let mut y0 = [0.0; 20];
    for (species, value) in [(2, 0.2), (4, 0.04), (7, 0.1), (8, 0.3), (9, 0.01), (17, 0.007)] {
        y0[species - 1] = value;
    }
    let published = &[
        5.646255480022769e-02,
        1.342484130422339e-01,
        4.139734331099427e-09,
        5.523140207484359e-03,
        2.018977262302196e-07,
        1.464541863493966e-07,
        7.784249118997964e-02,
        3.245075353396018e-01,
        7.494013383880406e-03,
        1.622293157301561e-08,
        1.135863833257075e-08,
        2.230505975721359e-03,
        2.087162882798630e-04,
        1.396921016840158e-05,
        8.964884856898295e-03,
        4.352846369330103e-18,
        6.899219696263405e-03,
        1.007803037365946e-04,
        1.772146513969984e-06,
        5.682943292316392e-05,
    ];
    Problem { atol_ratio: 1e-4, ..Problem::classic(system, &y0, 60.0, published) }
}

pub(super) fn e5() -> Problem {
    const A: f64 = 7.89e-10;
    const B: f64 = 1.1e7;
    const C: f64 = 1.13e3;
    const D: f64 = 1.13e9;
    // The third row is a difference of two others, so that y2 - y3 - y4 = 0 survives rounding.
    let rates = |[y1, y2, y3, y4]: [f64; 4]| {
        let (second, fourth) = (A * y1 - D * y2 * y3, B * y1 * y3 - C * y4);
        [-A * y1 - B * y1 * y3, second, second - fourth, fourth]
    };
    let jacobian = |[y1, y2, y3, _]: [f64; 4]| {
        let (second, fourth) = ([A, -D * y3, -D * y2, 0.0], [B * y3, 0.0, B * y1, -C]);
        [
            [-A - B * y3, 0.0, -B * y1, 0.0],
            second,
            std::array::from_fn(|j| second[j] - fourth[j]),
            fourth,
        ]
    };
    let published = &[0.0, 8.861233497626378e-23, 8.861233497626378e-23, 0.0];
    Problem {
        atol_ratio: 1e-18,
        ..Problem::classic(small(rates, jacobian), &[1.76e-3, 0.0, 0.0, 0.0], 1e13, published)
    }
}
