//! Forward, adjoint and central differences across resets, discontinuities and algebraic equations.

use limm_core::ndarray::s;
use limm_core::sensitivity::{Objective, gradient, parametric};
use limm_core::sprs::CsMat;
use limm_core::{
    Crossing, Event, Family, LinearSolver, Mass, Options, System, SystemExt, ode, solve,
};

use crate::support::*;

fn ball([gravity, restitution, floor]: [f64; 3]) -> impl System {
    ode(move |_, y, f| f.copy_from_slice(&[y[1], -gravity - 0.1 * y[1]])).with_reset_event(
        Event::on(Crossing::Falling),
        move |t, y| y[0] - floor * (1.0 + 0.2 * t),
        move |t, y| y[1] = -restitution * y[1] + 0.1 * t,
    )
}

#[test]
fn a_ball_bounces_on_a_rising_floor() {
    let (times, weights) = (&[0.5, 2.0, 3.1, 5.0], &[1.0, 0.3]);
    let case = Case {
        build: ball,
        parameters: [9.81, 0.8, 0.3],
        span: [0.0, 5.0],
        y0: &[5.0, 1.0],
        times,
        weights,
    };
    case.assert_agreement(Options::new());
}

#[test]
fn two_balls_that_bounce_at_once_keep_their_own_derivatives() {
    let build = |[first, second]: [f64; 2]| {
        let falling = Event::on(Crossing::Falling);
        ode(move |_, y, f| f.copy_from_slice(&[y[1], -first, y[3], -second]))
            .with_reset_event(falling, |_, y| y[0], |_, y| y[1] *= -0.8)
            .with_reset_event(falling, |_, y| y[2], |_, y| y[3] *= -0.5)
    };
    let (y0, weights) = (&[5.0, 0.0, 5.0, 0.0], &[1.0, 0.3, 0.7, 0.2]);
    Case { build, parameters: [10.0, 10.0], span: [0.0, 1.7], y0, times: &[1.5], weights }
        .assert_agreement(Options::new());
}

#[test]
fn a_datum_lies_on_a_discontinuity() {
    let build = |[rate, dose]: [f64; 2]| {
        ode(move |t, y, f| {
            f[0] = if t < 1.0 { dose } else { -y[1] } - rate * y[0];
            f[1] = rate * y[0] - y[1] * y[1];
        })
        .with_discontinuities([1.0])
    };
    let times = &[0.0, 1.0 - 1e-9, 1.0, 1.0, 1.0 + 1e-9, 2.5];
    Case {
        build,
        parameters: [0.7, 2.0],
        span: [0.0, 3.0],
        y0: &[0.5, 0.1],
        times,
        weights: &[1.0, -0.6],
    }
    .assert_agreement(Options::new());
}

#[test]
fn a_discontinuity_moves_with_a_parameter() {
    let build = |[rate, switch]: [f64; 2]| {
        ode(move |t, y, f| f[0] = if t < switch { 2.0 } else { 0.0 } - rate * y[0] * y[0])
            .with_discontinuities([switch])
    };
    Case {
        build,
        parameters: [0.7, 1.2],
        span: [0.0, 3.0],
        y0: &[0.5],
        times: &[1.0, 3.0],
        weights: &[1.0],
    }
    .assert_agreement(Options::new());
}

fn sparse(rows: [[f64; 3]; 3]) -> Mass {
    Mass::Sparse(CsMat::csr_from_dense(limm_core::ndarray::arr2(&rows).view(), 0.0))
}

/// The last equation is algebraic.
fn rates([a, b, c]: [f64; 3], t: f64, y: &[f64]) -> [f64; 3] {
    let source = if t < 1.0 { 1.0 } else { 0.4 };
    [-a * y[0] + y[1] * y[2], b * y[0] - y[1] + t.sin(), source + c * y[0] - y[2] - y[2].powi(3)]
}

#[test]
fn a_dae_has_data_in_its_algebraic_unknown() {
    let (y0, times, weights) = (&[1.0, 0.5, 0.9], &[0.0, 0.7, 1.0, 2.0], &[0.4, -1.0, 2.0]);
    let diagonal = |p| {
        ode(move |t, y, f| f.copy_from_slice(&rates(p, t, y)))
            .with_mass(Mass::Diagonal(vec![2.0, 1.0, 0.0]))
            .with_discontinuities([1.0])
    };
    let case =
        Case { build: diagonal, parameters: [1.3, 0.4, 0.8], span: [0.0, 2.0], y0, times, weights };
    case.assert_agreement(Options::new());
    case.assert_agreement(
        Options::new().family(Family::Limm).linear_solver(LinearSolver::Gmres { restart: 30 }),
    );

    // The same equations, mixed so that no row of M is zero.
    let mixed = |p| {
        let system = ode(move |t, y, f| {
            let [a, b, c] = rates(p, t, y);
            f.copy_from_slice(&[a + c, b + 0.5 * a, b - c]);
        });
        system
            .with_mass(sparse([[2.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]]))
            .with_discontinuities([1.0])
    };
    Case { build: mixed, parameters: [1.3, 0.4, 0.8], span: [0.0, 2.0], y0, times, weights }
        .assert_agreement(Options::new());
}

#[test]
fn a_dae_is_reset_by_its_algebraic_unknown() {
    let build = |p| {
        ode(move |t, y, f| f.copy_from_slice(&rates(p, t.min(0.99), y)))
            .with_mass(Mass::Diagonal(vec![2.0, 1.0, 0.0]))
            .with_reset_event(
                Event::on(Crossing::Falling),
                |_, y| y[2] - 0.915,
                |_, y| y[0] += 0.3 * y[2],
            )
    };
    let (y0, times, weights) = (&[1.0, 0.5, 0.9], &[0.9], &[0.4, -1.0, 2.0]);
    Case { build, parameters: [1.3, 0.4, 0.8], span: [0.0, 0.9], y0, times, weights }
        .assert_agreement(Options::new());
}

#[test]
fn a_regular_mass_matrix_is_transposed() {
    let build = |p| {
        ode(move |t, y, f| f.copy_from_slice(&rates(p, t.min(0.99), y))).with_mass_product(
            |v, out| {
                out.copy_from_slice(&[2.0 * v[0] + v[1], v[1] - 0.4 * v[2], 0.1 * v[0] + v[2]]);
            },
        )
    };
    let (y0, times, weights) = (&[1.0, 0.5, 0.9], &[0.3, 0.9], &[0.4, -1.0, 2.0]);
    Case { build, parameters: [1.3, 0.4, 0.8], span: [0.0, 0.9], y0, times, weights }
        .assert_agreement(Options::new());
}

#[test]
fn a_varying_mass_matrix_depends_on_the_state_and_a_parameter() {
    let build = |[a, b]: [f64; 2]| {
        ode(move |_, y, f| f.copy_from_slice(&[-a * y[0] * y[1], y[0] - y[1]]))
            .with_varying_mass_product(move |t, y, v, out| {
                out.copy_from_slice(&[
                    (1.0 + b * y[1] * y[1]) * v[0],
                    (1.0 + t) * v[1] + y[0] * v[0],
                ])
            })
    };
    let case = Case {
        build,
        parameters: [1.3, 0.6],
        span: [0.0, 2.0],
        y0: &[1.0, 0.5],
        times: &[1.0, 2.0],
        weights: &[1.0, 0.5],
    };
    assert_near(3e-6, &case.forward(at(1e-8, 1e-10)), &case.differences());
}

#[test]
fn time_runs_backward() {
    let case = Case {
        build: lotka_volterra,
        parameters: LOTKA_VOLTERRA,
        span: [2.0, -1.0],
        y0: &[1.0, 1.0],
        times: &[1.5, -1.0],
        weights: &[1.0, 0.5],
    };
    case.assert_agreement(Options::new());
}

#[test]
fn a_terminal_event_ends_the_integral() {
    // The time of a fall from 5 is (10 / g)^(1/2).
    for resets in [false, true] {
        let landing = Event::on(Crossing::Falling).terminal();
        let system = || {
            parametric([10.0], |[gravity]| -> Box<dyn System> {
                let fall = ode(move |_, y, f| f.copy_from_slice(&[y[1], -gravity]));
                match resets {
                    true => {
                        Box::new(fall.with_reset_event(landing, |_, y| y[0], |_, y| y[1] = -y[1]))
                    }
                    false => Box::new(fall.with_event(landing, |_, y| y[0])),
                }
            })
        };
        let duration = Objective::new().integral(|_, _, _| 1.0);
        let found =
            gradient(system(), [0.0, f64::INFINITY], &[5.0, 0.0], at(1e-8, 1e-10), duration)
                .unwrap();
        assert_near(
            1e-6,
            [&found.value, &found.parameters[0], &found.initial[0], &found.initial[1]],
            &[1.0, -0.05, 0.1, 0.1],
        );
    }
}

#[test]
fn the_dense_output_covers_the_step_that_a_reset_cuts() {
    let system = parametric([10.0], |[gravity]| {
        ode(move |_, y, f| f.copy_from_slice(&[y[1], -gravity])).with_reset_event(
            Event::on(Crossing::Falling),
            |_, y| y[0],
            |_, y| y[1] = -y[1],
        )
    });
    let solution = solve(
        system,
        [0.0, 1.5],
        &[5.0, 0.0],
        at(1e-8, 1e-10).sensitivities(by_parameters(1)).dense_output(),
    )
    .unwrap();
    for t in [0.3, 0.999_f64] {
        assert_near(
            1e-6,
            solution.interpolate_sensitivities(t).unwrap().slice(s![0, ..]),
            &[-t * t / 2.0, -t],
        );
    }
    // After the bounce the speed is 2 (10 g)^(1/2) - g t.
    assert_near(1e-6, [&solution.interpolate_sensitivities(1.25).unwrap()[[0, 1]]], &[1.0 - 1.25]);
}
