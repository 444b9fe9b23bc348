//! What the tests share.

use limm_core::{Cause, Options, Solver, System};

pub fn within(tolerance: f64) -> Options {
    Options::new().tolerances(tolerance, tolerance)
}

#[track_caller]
pub fn solved<S: System>(system: S, span: [f64; 2], y0: &[f64], options: Options) -> Solver<S> {
    let mut solver = Solver::new(system, span, y0, options).unwrap();
    let outcome = solver.solve();
    let stats = solver.stats();
    println!("  {} steps, {} attempts, {} calls", stats.steps, attempts(&solver), stats.rhs_evals);
    outcome.unwrap_or_else(|error| panic!("{error}\n{stats:?}\n{}", solver.report()));
    solver
}

pub fn attempts(solver: &Solver<impl System>) -> u64 {
    solver.stats().steps + solver.stats().rejections.total()
}

/// Why a run fails before it has taken ten steps.
#[track_caller]
pub fn early_failure(system: impl System, y0: &[f64], options: Options) -> Cause {
    let outcome =
        Solver::new(system, [0.0, 1.0], y0, options.max_steps(10)).and_then(|mut it| it.solve());
    match outcome {
        Err(limm_core::Error::Integration { cause, .. }) => cause,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, allowed: f64) {
    let is_near = (found - expected).abs() <= allowed;
    assert!(is_near, "{found:e} is not within {allowed:e} of {expected:e}");
}

/// The largest error of any component at a hundred times, over its tolerance.
pub fn worst_error<const N: usize>(
    solver: &mut Solver<impl System>,
    end: f64,
    tolerance: f64,
    exact: impl Fn(f64) -> [f64; N],
) -> f64 {
    let mut worst = 0.0;
    for t in (1..=100).map(|i| end * f64::from(i) / 100.0) {
        solver.advance_to(t).unwrap_or_else(|error| panic!("{error}\n{:?}", solver.stats()));
        for (y, exact) in solver.y().iter().zip(exact(t)) {
            let error = (y - exact).abs() / (tolerance * (1.0 + exact.abs()));
            worst = if error <= worst { worst } else { error };
        }
    }
    worst
}

/// Seeded random numbers.
pub struct Draws(pub u64);

impl Draws {
    /// From 0 to 1.
    pub fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (bits >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.uniform()
    }

    /// Ten to a power between these.
    pub fn decades(&mut self, low: f64, high: f64) -> f64 {
        10f64.powf(self.between(low, high))
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }
}
