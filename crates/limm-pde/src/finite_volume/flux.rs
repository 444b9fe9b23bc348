//! What a flux closure sees, and the ready fluxes.

use crate::Dual;

/// The face between two cells, or between a cell and a wall.
#[derive(Clone, Copy, Debug)]
pub struct Interface {
    /// The time.
    pub t: f64,
    /// The position of the face's centre.
    pub x: [f64; 3],
    /// The axis that crosses the face. A flux is positive along it.
    pub axis: usize,
    /// The coordinates along that axis of the values on either side.
    pub(super) centres: [f64; 2],
    /// The share of their distance that lies below the face.
    pub(super) low_share: f64,
}

impl Interface {
    /// The diffusion coefficient of two materials in series, where that of a cell is
    /// `coefficient(x)` at its centre. It is exact where layers meet at a face.
    #[inline(always)]
    pub fn harmonic_mean(&self, coefficient: impl Fn([f64; 3]) -> f64) -> f64 {
        let resistance = |centre: f64, share: f64| {
            let x =
                std::array::from_fn(|axis| if axis == self.axis { centre } else { self.x[axis] });
            if share == 0.0 { 0.0 } else { share / coefficient(x) }
        };
        let [low, high] = self.centres;
        (resistance(low, self.low_share) + resistance(high, 1.0 - self.low_share)).recip()
    }
}

/// One species' values in the `N` cells in a line across a face.
///
/// Its methods give the usual fluxes, which may be added up. Their coefficients may be `f64` or
/// [`Dual`], and so may depend on any species.
#[derive(Clone, Copy, Debug)]
pub struct Across<const N: usize = 2> {
    pub(super) values: [Dual; N],
    pub(super) inverse_distance: f64,
}

impl<const N: usize> Across<N> {
    /// The values, from low to high along the axis. Stand-ins take the place of cells beyond a wall.
    #[inline(always)]
    pub fn values(self) -> [Dual; N] {
        self.values
    }

    /// The length of the way between the two nearest values.
    #[inline(always)]
    pub fn distance(self) -> f64 {
        self.inverse_distance.recip()
    }

    #[inline(always)]
    fn nearest(self) -> [Dual; 2] {
        [self.values[N / 2 - 1], self.values[N / 2]]
    }

    /// The mean of the two nearest values.
    #[inline(always)]
    pub fn mean(self) -> Dual {
        let [low, high] = self.nearest();
        0.5 * (low + high)
    }

    /// The derivative along the axis, by length.
    #[inline(always)]
    pub fn gradient(self) -> Dual {
        let [low, high] = self.nearest();
        (high - low) * self.inverse_distance
    }

    /// The values of a function of the species. `u.map(|u| u * u).diffusion(1.0)` is `-grad(u^2)`.
    #[inline(always)]
    pub fn map(mut self, function: impl Fn(Dual) -> Dual) -> Self {
        for value in &mut self.values {
            *value = function(*value);
        }
        self
    }

    /// The flux `-coefficient grad(u)`.
    #[inline(always)]
    pub fn diffusion(self, coefficient: impl Into<Dual>) -> Dual {
        -coefficient.into() * self.gradient()
    }

    /// The flux `velocity u`, with `u` from the cell that the flow leaves. It has first order.
    #[inline(always)]
    pub fn upwind(self, velocity: impl Into<Dual>) -> Dual {
        let (velocity, [low, high]) = (velocity.into(), self.nearest());
        velocity * low.or_else(velocity >= 0.0, high)
    }

    /// The flux `velocity u - coefficient grad(u)` of Scharfetter and Gummel. It is exact for a
    /// steady layer, however thin, and makes no value negative.
    #[inline(always)]
    pub fn drift_diffusion(self, velocity: impl Into<Dual>, coefficient: impl Into<Dual>) -> Dual {
        let (velocity, coefficient) = (velocity.into(), coefficient.into());
        let divisor = coefficient.or_else(coefficient != 0.0, 1.0.into()) * self.inverse_distance;
        let peclet = velocity.abs() / divisor;
        // With a vanishing coefficient the derivative of the Peclet number overflows.
        let peclet = if peclet > NO_DIFFUSION { NO_DIFFUSION.into() } else { peclet };
        self.upwind(velocity) + self.diffusion(coefficient * bernoulli(peclet))
    }
}

impl Across<4> {
    /// The flux `velocity u`, with van Leer's limiter. It has second order where `u` is smooth, and
    /// makes no new extremum. It needs [`FiniteVolume::wide`](crate::FiniteVolume::wide).
    #[inline(always)]
    pub fn limited(self, velocity: impl Into<Dual>) -> Dual {
        let (velocity, [a, b, c, d]) = (velocity.into(), self.values);
        let rises = velocity >= 0.0;
        let upwind = b.or_else(rises, c);
        let (behind, ahead) = (upwind - a.or_else(rises, d), c.or_else(rises, b) - upwind);
        let is_monotone = behind.value() * ahead.value() > 0.0;
        let share = ahead / (behind + ahead).or_else(is_monotone, 1.0.into());
        velocity * (upwind + behind * share * f64::from(is_monotone))
    }
}

/// The Peclet number beyond which the Bernoulli function is zero in floating point.
const NO_DIFFUSION: f64 = 710.0;

/// `x / (exp(x) - 1)`.
#[inline(always)]
fn bernoulli(x: Dual) -> Dual {
    let p = x.value();
    let value = if p == 0.0 { 1.0 } else { p / p.exp_m1() };
    // The closed form of the slope cancels near zero.
    let slope = if p.abs() < 1e-2 {
        -0.5 + p / 6.0 * (1.0 - p * p / 30.0)
    } else {
        value * (1.0 - value - p) / p
    };
    x.chain(value, slope)
}
