//! Sensitivities, integrals, gradients and the estimate of the error across ranks.

use std::ops::Range;
use std::path::Path;

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::Communicator;
use limm_core::sensitivity::{Objective, Sensitivity, gradient, parametric};
use limm_core::{Crossing, Event, Options, Solver, System, SystemExt, ode, sum_across};

use crate::rows::slice;
use crate::support::*;

const SIZE: usize = 30;

/// Transport round a ring with a quadratic loss. When the last component falls to 0.8, the first gets a dose.
/// `sum` adds up over whoever shares the state.
fn ring(own: Range<usize>, sum: impl Fn(&mut [f64]) + Copy) -> impl System {
    parametric([3.0, 0.5, 0.4], move |[speed, loss, dose]| {
        let (start, end) = (own.start, own.end);
        let whole = move |part: &[f64]| {
            let mut whole = [0.0; SIZE];
            whole[start..end].copy_from_slice(part);
            sum(&mut whole);
            whole
        };
        ode(move |_, y, f| {
            let y = whole(y);
            (start..end).for_each(|i| {
                f[i - start] = speed * (y[(i + SIZE - 1) % SIZE] - y[i]) - loss * y[i] * y[i]
            });
        })
        .with_transposed_product(move |_, y, w, out| {
            let w = whole(w);
            (start..end).for_each(|i| {
                out[i - start] =
                    speed * (w[(i + 1) % SIZE] - w[i]) - 2.0 * loss * y[i - start] * w[i]
            });
        })
        .with_reset_event(
            Event::on(Crossing::Falling),
            move |_, y| y.last().filter(|_| end == SIZE).map_or(1.0, |last| last - 0.8),
            move |_, y| {
                y.first_mut().filter(|_| start == 0).into_iter().for_each(|first| *first += dose)
            },
        )
        .with_integrals(1, |_, y, out| out[0] = y.iter().map(|y| y * y).sum())
    })
}

/// Each rank would otherwise scale the shared sensitivity in its own way.
fn different_parameter_scales_are_refused(world: &SimpleCommunicator) {
    let scale = 1.0 + f64::from(world.rank());
    let decay = || {
        let system = parametric([1.0], |[rate]| {
            ode(move |_, y, f| f[0] = -rate * y[0])
                .with_transposed_product(move |_, _, w, out| out[0] = -rate * w[0])
        });
        system.with_parameter_scales([scale]).across(world)
    };
    let options = Options::new().sensitivities([Sensitivity::parameter(0)]);
    let forward = Solver::new(decay(), [0.0, 1.0], &[1.0], options).unwrap_err();
    let adjoint =
        gradient(decay(), [0.0, 1.0], &[1.0], Options::new(), Objective::new()).unwrap_err();
    for refusal in [forward, adjoint] {
        assert!(refusal.to_string().contains("scales"), "{refusal}");
    }
}

pub fn scenarios(world: &SimpleCommunicator) {
    different_parameter_scales_are_refused(world);
    let y0: Vec<f64> = (0..SIZE).map(|i| 1.5 + 0.3 * (0.2 * i as f64).sin()).collect();
    let (own, span) = (slice(world, SIZE), [0.0, 2.0]);
    let options =
        Options::new().tolerances(1e-8, 1e-10).sensitivities((0..3).map(Sensitivity::parameter));
    let alone = solved(ring(0..SIZE, |_| ()), span, &y0, options.clone());
    assert_eq!(alone.stats().starts, 2);

    let split = || ring(own.clone(), |sums| sum_across(world, sums)).across(world);
    let start =
        || Solver::new(split(), span, &y0[own.clone()], options.clone().estimate_error()).unwrap();
    let (mut first, mut solver, path) = (start(), start(), Path::new("scenarios/derivatives.ckpt"));
    first.advance_to(0.5).unwrap();
    first.save_checkpoint(path).unwrap();
    solver.restore_checkpoint(path).unwrap();
    solver.solve().unwrap();
    for (split, whole) in
        solver.sensitivities().rows().into_iter().zip(alone.sensitivities().rows())
    {
        assert_within(&split.to_vec(), &whole.to_vec()[own.clone()], 0.0, 1e-6);
    }
    let expected = alone.integral_sensitivities().column(0).to_vec();
    assert_within(&solver.integral_sensitivities().column(0).to_vec(), &expected, 0.0, 1e-5);
    assert!((1e-11..1e-6).contains(&solver.estimate_error().unwrap().largest));

    let squares = Objective::new().memory(8 * 20 * own.len().max(1)).integral(|_, y, gradient| {
        gradient.iter_mut().zip(y).for_each(|(slope, y)| *slope = 2.0 * y);
        y.iter().map(|y| y * y).sum::<f64>()
    });
    let found = gradient(split(), span, &y0[own.clone()], options, squares).unwrap();
    assert_within(&found.parameters.to_vec(), &expected, 0.0, 1e-5);
    assert_within(&[found.value], &alone.integrals().to_vec(), 1e-6, 0.0);
}
