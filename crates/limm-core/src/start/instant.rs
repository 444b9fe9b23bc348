//! The length of the implicit Euler step by which a start tells the algebraic part.

/// The times that the instant of a start may be shortened or lengthened, a hundredfold each.
const MAX_RESCALINGS: usize = 30;

/// The instant over which an implicit Euler step tells the algebraic part, and the attempts to suit it.
pub(super) struct Instant {
    first_longest: f64,
    longest: f64,
    rescalings: usize,
    /// What a Newton step did to the differential part before the latest shortening.
    drift: f64,
    /// The size of that step before the latest lengthening, or NaN once that is over.
    size: f64,
}

impl Instant {
    pub(super) fn new(longest: f64) -> Self {
        Self {
            first_longest: longest,
            longest,
            rescalings: 0,
            drift: f64::INFINITY,
            size: f64::INFINITY,
        }
    }

    /// One that has not been suited yet.
    pub(super) fn anew(&self) -> Self {
        Self::new(self.first_longest)
    }

    /// Its length, where that is at most `brief`.
    pub(super) fn length(&self, brief: f64) -> f64 {
        brief.min(self.longest)
    }

    /// Lengthens it toward `brief` by one notch, and tells whether it could.
    pub(super) fn lengthens_once(&mut self, brief: f64) -> bool {
        let grows = self.longest < brief && self.rescalings < MAX_RESCALINGS;
        if grows {
            self.longest *= 1e2;
            self.rescalings += 1;
        }
        grows
    }

    /// Lengthens it toward `brief` until that no longer changes the size of a Newton step, which till then
    /// is rounding beside `M`. Tells whether it has changed.
    pub(super) fn lengthens(&mut self, size: f64, brief: f64) -> bool {
        let is_erratic = (size - self.size).abs() > 0.1 * size;
        let grows = is_erratic && 1e2 * self.longest < brief && self.rescalings < MAX_RESCALINGS;
        self.size = if grows { size } else { f64::NAN };
        if grows {
            self.longest *= 1e2;
            self.rescalings += 1;
        }
        grows
    }

    /// Shortens it while that keeps a Newton step from moving the differential part by this `drift`, where
    /// it is at most `brief`. Tells whether it has changed.
    pub(super) fn adapts_to(&mut self, drift: f64, brief: f64) -> bool {
        if drift <= 1.0 || self.rescalings >= 2 * MAX_RESCALINGS {
            self.drift = f64::INFINITY;
            return false;
        }
        if drift > 2.0 * self.drift {
            // It is rounding that grows as the instant shrinks.
            self.longest *= 1e2;
            self.rescalings = 2 * MAX_RESCALINGS;
        } else {
            self.longest = 1e-2 * brief.min(self.longest);
            self.rescalings += 1;
        }
        self.drift = drift;
        true
    }
}
