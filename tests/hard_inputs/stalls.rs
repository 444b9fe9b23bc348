//! Inputs on which a solver can stall, or pass over what matters, though a neighbouring input is easy.

use std::f64::consts::{PI, TAU};

use limm_core::ndarray::{Array1, Array2};
use limm_core::{
    CallbackError, Hindrance, LinearSolver, Mass, Options, Pattern, Preconditioner, Solver, System,
    SystemExt, ode,
};

use crate::stiff_systems::uniform;
use crate::support::{
    assert_at_most, assert_near, attempts, centres, mean, second_difference, solved,
};

/// `-Q diag(rates) Q'` for a random orthogonal `Q` and rates from 1 to `10^decades`, and the state at
/// `t = 1` from ones.
fn dense_decay(n: usize, decades: f64) -> (Array2<f64>, Array1<f64>) {
    let mut q = Array2::from_shape_fn((n, n), |(i, j)| uniform(1, [0, i, j]) - 0.5);
    for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let earlier = q.row(j).to_owned();
        let overlap = q.row(i).dot(&earlier);
        match j < i {
            true => q.row_mut(i).scaled_add(-overlap, &earlier),
            false => q.row_mut(i).mapv_inplace(|entry| entry / overlap.sqrt()),
        }
    }
    let rates = Array1::logspace(10.0, 0.0, decades, n);
    let end = q.t().dot(&(q.dot(&Array1::ones(n)) * rates.mapv(|rate: f64| (-rate).exp())));
    (-(&q.t() * &rates).dot(&q), end)
}

fn linear(matrix: &Array2<f64>) -> impl System {
    ode(move |_, y, f| {
        let y = limm_core::ndarray::aview1(y);
        f.iter_mut().zip(matrix.rows()).for_each(|(f, row)| *f = row.dot(&y));
    })
}

#[test]
fn a_dense_jacobian_gets_a_matrix_at_every_size() {
    for n in [39, 40, 41, 80, 81, 200] {
        let (matrix, end) = dense_decay(n, 9.0);
        let solver = solved(linear(&matrix), [0.0, 1.0], &vec![1.0; n], Options::new());
        assert_at_most(solver.stats().rhs_evals, 1300 + 12 * n as u64);
        solver.y().iter().zip(&end).for_each(|(&y, &exact)| assert_near(y, exact, 1e-5));
    }
}

#[test]
fn a_given_dense_jacobian_is_used_where_it_pays() {
    let (matrix, end) = dense_decay(512, 5.0);
    let system = linear(&matrix).with_dense_jacobian(|_, _, mut out| out.assign(&matrix));
    let solver = solved(system, [0.0, 1.0], &[1.0; 512], Options::new());
    assert!(solver.stats().jacobian_evals > 0);
    assert_at_most(solver.stats().rhs_evals, 1500);
    solver.y().iter().zip(&end).for_each(|(&y, &exact)| assert_near(y, exact, 1e-5));
}

/// The links of a graph that has grown by preferential attachment, with their conductances.
fn links_with_hubs(nodes: usize) -> Vec<(usize, usize, f64)> {
    let mut links = vec![(0, 1, 1.0)];
    for (node, k) in (2..nodes).flat_map(|node| [(node, 0), (node, 1)]) {
        let (a, b, _) = links[(uniform(2, [node, k, 0]) * (links.len() - k) as f64) as usize];
        let other = if uniform(2, [node, k, 1]) < 0.5 { a } else { b };
        links.push((other, node, 0.1 * 1e5f64.powf(uniform(2, [node, k, 2]))));
    }
    links
}

#[test]
fn a_graph_with_hubs_gets_a_pattern_and_a_preconditioner() {
    const NODES: usize = 20_000;
    let links = links_with_hubs(NODES);
    let flow = || {
        ode(|_, u, f| {
            f.fill(0.0);
            for &(i, j, conductance) in &links {
                let flux = conductance * 0.5 * (u[j] * u[j] - u[i] * u[i]);
                f[i] += flux;
                f[j] -= flux;
            }
        })
    };
    let entries = links.iter().flat_map(|&(i, j, _)| [(i, i), (i, j), (j, j), (j, i)]);
    let pattern = Pattern::from_entries(NODES, entries);
    let with_jacobian = || {
        flow().with_sparse_jacobian(pattern.clone(), |_, u, values| {
            for (&(i, j, c), values) in links.iter().zip(values.chunks_mut(4)) {
                values.copy_from_slice(&[-c * u[i], c * u[j], -c * u[j], c * u[i]]);
            }
        })
    };
    let u0: Vec<_> = (0..NODES).map(|i| 0.5 + uniform(3, [i, 0, 0])).collect();
    let options = || Options::new().tolerances(1e-4, 1e-4);
    let jacobi = options().linear_solver(LinearSolver::Iterative(Preconditioner::BlockJacobi));
    let fixed = solved(with_jacobian(), [0.0, 10.0], &u0, jacobi);
    let given = solved(with_jacobian(), [0.0, 10.0], &u0, options());
    let alone = solved(flow(), [0.0, 10.0], &u0, options());
    let regret = given.report().work.total() / fixed.report().work.total();
    assert!(regret < 2.0, "{regret}");
    assert!(alone.stats().factorizations.total() > 0);
    assert_at_most(alone.stats().rhs_evals, 8000);
    assert_near(mean(alone.y()), mean(&u0), 1e-3);
    alone.y().iter().zip(fixed.y()).for_each(|(&u, &other)| assert_near(u, other, 1e-2));
}

#[test]
fn a_fast_rotation_keeps_a_stable_order_under_any_mass_matrix() {
    let rotations = |factor: f64| {
        ode(move |_, y, f| {
            f.copy_from_slice(&[y[1], -y[0], 1e4 * y[3], -1e4 * y[2]].map(|rate| factor * rate));
        })
    };
    let y0 = [1.0, 0.0, 1e-5, 0.0];
    let options = || Options::new().tolerances(1e-6, 1e-6);
    let plain = solved(rotations(1.0), [0.0, 20.0], &y0, options());
    assert_at_most(plain.stats().steps, 4500);
    let diagonal = rotations(2.0).with_mass(Mass::Diagonal(vec![2.0; 4]));
    // Each pair of equations is replaced by its sum and its difference.
    let mix = |v: &[f64], out: &mut [f64]| {
        out.copy_from_slice(&[v[0] + v[1], v[0] - v[1], v[2] + v[3], v[2] - v[3]]);
    };
    let full =
        ode(|_, y, f| mix(&[y[1], -y[0], 1e4 * y[3], -1e4 * y[2]], f)).with_mass_product(mix);
    let diagonal = solved(diagonal, [0.0, 20.0], &y0, options());
    let full = solved(full, [0.0, 20.0], &y0, options());
    for (steps, y) in [(diagonal.stats().steps, diagonal.y()), (full.stats().steps, full.y())] {
        assert_at_most(steps, 4500);
        assert_near(y[0], 20f64.cos(), 2e-3);
    }
}

/// The deflections and then the velocities of a beam with hinged ends, under a smooth pulse.
fn beam(points: usize) -> impl System {
    let per_width = ((points + 1) as f64).powi(2);
    let mut moments = vec![0.0; points];
    let curvature = move |u: &[f64], i: usize| {
        let at = |i: usize| u.get(i).copied().unwrap_or(0.0);
        per_width * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1))
    };
    ode(move |t, y, f| {
        let (u, v) = y.split_at(points);
        (0..points).for_each(|i| moments[i] = curvature(u, i));
        let pulse = 100.0 * (-((t - 0.5) / 0.1).powi(2)).exp();
        for (i, x) in centres(points).enumerate() {
            f[i] = v[i];
            f[points + i] = pulse * x.powi(4) - curvature(&moments, i);
        }
    })
}

#[test]
fn an_undamped_beam_costs_about_what_order_two_does() {
    for (points, rtol) in [(40, 1e-4), (15, 1e-3), (100, 1e-4), (200, 1e-5), (40, 1e-6)] {
        let y0 = vec![0.0; 2 * points];
        let options = || Options::new().tolerances(rtol, rtol);
        let second = solved(beam(points), [0.0, 3.0], &y0, options().max_order(2));
        let default = solved(beam(points), [0.0, 3.0], &y0, options());
        assert_at_most(default.stats().steps, 2 * second.stats().steps);
        assert_near(default.y()[points / 2], second.y()[points / 2], 3.0 * rtol.powf(0.6));
    }
}

#[test]
fn no_probe_takes_a_fraction_out_of_its_range_beside_a_large_temperature() {
    const CELLS: usize = 50;
    let reactor = ode(|_, y, f| {
        let (temperature, fraction) = y.split_at(CELLS);
        if fraction.iter().any(|fraction| !(0.0..=1.0).contains(fraction)) {
            return Err(CallbackError::fatal("the fraction is out of range"));
        }
        for i in 0..CELLS {
            let rate = (0.02 * (temperature[i] - 350.0)).exp() * (0.6 - fraction[i]);
            f[i] = 1e4 * second_difference(temperature, i) + 50.0 * rate;
            f[CELLS + i] = 1e4 * second_difference(fraction, i) + rate;
        }
        Ok(())
    });
    let temperatures = centres(CELLS).map(|x| 350.0 + 5.0 * (PI * x).cos());
    let y0: Vec<_> = temperatures.chain([0.5; CELLS]).collect();
    let solver = solved(reactor, [0.0, 30.0], &y0, Options::new());
    assert!(solver.stats().jacobian_evals > 0);
    assert_near(solver.y()[0], 355.0, 1e-3);
    assert_near(solver.y()[CELLS], 0.6, 1e-5);
}

#[test]
fn a_night_does_not_hide_the_next_day() {
    const DAY: f64 = 86400.0;
    // The light shines while the sine is above the threshold.
    for (threshold, outputs_a_day) in [(0.0, 24), (0.0, 1), (0.95, 24)] {
        let light = move |t: f64| f64::max(0.0, (TAU * t / DAY).sin() - threshold);
        let leaf = ode(|t, y, f| f.copy_from_slice(&[0.01 * (light(t) - y[0]), y[0] / DAY]));
        let mut solver = Solver::new(leaf, [0.0, 30.0 * DAY], &[0.0; 2], Options::new()).unwrap();
        for output in 1..=30 * outputs_a_day {
            solver.advance_to(DAY * f64::from(output) / f64::from(outputs_a_day)).unwrap();
        }
        let half_day = f64::acos(threshold);
        let daily = (half_day.sin() - threshold * half_day) / PI;
        assert_near(solver.y()[1], 30.0 * daily, 0.01 * daily);
        assert_at_most(solver.stats().rhs_evals, 25_000);
    }
}

#[test]
fn a_smooth_forcing_is_not_blamed_for_kinks() {
    let follower = ode(|t, y, f| f[0] = 1000.0 * (t.sin().powi(2) - y[0]));
    let solver = solved(follower, [0.0, 600.0], &[0.0], Options::new());
    assert_eq!(solver.stats().hindrance, None);
    let square_wave = ode(|t, y, f| f[0] = (3.0 * t).sin().signum() - y[0]);
    let solver = solved(square_wave, [0.0, 600.0], &[0.0], Options::new());
    assert_eq!(solver.stats().hindrance, Some(Hindrance::Kink));
}

#[test]
fn stops_in_close_pairs_cost_neither_steps_nor_accuracy() {
    const CELLS: usize = 50;
    let per_width = (CELLS * CELLS) as f64;
    let rate = 4.0 * per_width * (0.5 * PI / CELLS as f64).sin().powi(2);
    let u0: Vec<_> = centres(CELLS).map(|x| (PI * x).cos()).collect();
    for (gap, tolerances) in [(1e-12, 3.0), (1e-9, 3.0), (1e-7, 3.0), (1e-5, 10.0)] {
        let heat =
            ode(|_, u, f| (0..CELLS).for_each(|i| f[i] = per_width * second_difference(u, i)));
        let stops = (2..1001).map(|k| f64::from(k / 2) * 1e-3 + f64::from(k % 2) * gap);
        let solver = solved(heat, [0.0, 0.5], &u0, Options::new().stops(stops));
        assert_at_most(solver.stats().steps, 1100);
        let exact = u0[0] * (-0.5 * rate).exp();
        assert_near(solver.y()[0], exact, tolerances * (1e-6 * exact + 1e-9));
    }
}

#[test]
fn a_runaway_reaction_passes_its_abrupt_burn_out() {
    for (order, heat) in [(0.25, 20.0), (0.25, 30.0), (0.5, 40.0), (0.1, 10.0)] {
        let burner = ode(move |_, y, f| {
            let rate = y[0].max(0.0).powf(order) * y[1].exp();
            f.copy_from_slice(&[-rate / heat, rate]);
        });
        let solver =
            solved(burner, [0.0, 2.0], &[1.0, 0.0], Options::new().tolerances(1e-6, 1e-14));
        assert_near(solver.y()[0], 0.0, 1e-11);
        assert_near(solver.y()[1], heat, 1e-4 * heat);
    }
}

#[test]
fn declared_kinks_cost_no_rejections() {
    const SAMPLES: usize = 200;
    let sample = |k: usize| uniform(4, [k, 0, 0]);
    let input = move |t: f64| {
        let k = t as usize;
        sample(k) + t.fract() * (sample(k + 1) - sample(k))
    };
    let times = || (1..SAMPLES).map(|k| k as f64);
    for rate in [0.01, 1.0, 1e6, f64::INFINITY] {
        let follower = || {
            ode(move |t, y, f| f.copy_from_slice(&[input(t) - y[0], y[0]]))
                .with_mass(Mass::Diagonal(vec![rate.recip(), 1.0]))
        };
        // Over each interval the follower is a line plus a decaying term.
        let exact = (0..SAMPLES).fold(sample(0), |y, k| {
            let lag = (sample(k + 1) - sample(k)) / rate;
            sample(k + 1) - lag + (y - sample(k) + lag) * (-rate).exp()
        });
        let span = [0.0, SAMPLES as f64];
        let y0 = [sample(0), 0.0];
        let options = || Options::new().tolerances(1e-6, 1e-6);
        let stopped = solved(follower(), span, &y0, options().stops(times()));
        let started = solved(follower().with_discontinuities(times()), span, &y0, options());
        let declared = solved(follower().with_kinks(times()), span, &y0, options());
        assert_near(declared.y()[0], exact, 1e-4);
        assert_at_most(declared.stats().rejections.total(), SAMPLES as u64 / 10);
        assert_at_most(attempts(declared.stats()), attempts(stopped.stats()));
        assert_at_most(attempts(declared.stats()), attempts(started.stats()) * 11 / 10);
    }
}
