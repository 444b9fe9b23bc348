//! What happens at each point.

use std::array::from_fn;

/// The relative increment of a second-order difference: the cube root of the rounding unit.
const INCREMENT: f64 = 6e-6;

/// Smaller values get the increment of this one, so that it is not lost beside a source term.
const SMALLEST_SCALE: f64 = 1e-3;

/// The reaction of `S` species at one point. Mark the methods `#[inline(always)]` to have them
/// vectorised along the rows of the grid.
pub trait Reaction<const S: usize>: Sync {
    /// The rates of change at time `t`, position `x` and values `u`.
    fn rate(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [f64; S];

    /// The derivative of rate `i` by value `j`, at `[i][j]`.
    ///
    /// The default takes second-order differences that stay between 0 and 1 if `u` does. Replace it for speed, or if the
    /// rates curve sharply on a scale below 1e-7.
    #[inline(always)]
    fn jacobian(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [[f64; S]; S] {
        let base = self.rate(t, x, u);
        let mut jacobian = [[0.0; S]; S];
        for j in 0..S {
            let size = if u[j].abs() > SMALLEST_SCALE {
                -u[j]
            } else {
                SMALLEST_SCALE.copysign(u[j] + 0.0)
            };
            let step = INCREMENT * size;
            let near = self.rate(t, x, from_fn(|s| if s == j { u[s] + step } else { u[s] }));
            let far = self.rate(t, x, from_fn(|s| if s == j { u[s] + 2.0 * step } else { u[s] }));
            for i in 0..S {
                jacobian[i][j] = (4.0 * (near[i] - base[i]) - (far[i] - base[i])) * (0.5 / step);
            }
        }
        jacobian
    }

    /// Whether the rates do not depend on `t`.
    fn is_autonomous(&self) -> bool {
        false
    }
}

/// A reaction given by a closure.
#[derive(Clone, Copy, Debug)]
pub struct Pointwise<F>(pub(super) F);

impl<const S: usize, F: Fn(f64, [f64; 3], [f64; S]) -> [f64; S] + Sync> Reaction<S>
    for Pointwise<F>
{
    #[inline(always)]
    fn rate(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [f64; S] {
        (self.0)(t, x, u)
    }
}

/// A reaction whose Jacobian is given by a closure.
#[derive(Clone, Copy, Debug)]
pub struct WithJacobian<R, J>(pub(super) R, pub(super) J);

impl<const S: usize, R: Reaction<S>, J> Reaction<S> for WithJacobian<R, J>
where
    J: Fn(f64, [f64; 3], [f64; S]) -> [[f64; S]; S] + Sync,
{
    #[inline(always)]
    fn rate(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [f64; S] {
        self.0.rate(t, x, u)
    }

    #[inline(always)]
    fn jacobian(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [[f64; S]; S] {
        (self.1)(t, x, u)
    }

    fn is_autonomous(&self) -> bool {
        self.0.is_autonomous()
    }
}
