//! What happens at each point.

use std::array::from_fn;

/// The relative increment of a second-order difference: the cube root of the rounding unit.
const INCREMENT: f64 = 6e-6;

/// Where the increment of a smaller value is lost beside a source term, it gets that of this one.
const WIDE_SCALE: f64 = 1e-3;

/// Zero gets the increment of this value first.
const NARROW_SCALE: f64 = 1e-30;

/// A difference is sound if twice the step gives twice the change, to this share.
const LINEARITY: f64 = 1e-3;

/// The reaction of `S` species at one point. Mark the methods `#[inline(always)]` to have them
/// vectorised along the rows of the grid.
pub trait Reaction<const S: usize>: Sync {
    /// The rates of change at time `t`, position `x` and values `u`.
    fn rate(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [f64; S];

    /// The derivative of rate `i` by value `j`, at `[i][j]`.
    ///
    /// The default takes second-order differences on the scale of each value, which stay between 0
    /// and 1 if `u` does. Replace it for speed.
    #[inline(always)]
    fn jacobian(&self, t: f64, x: [f64; 3], u: [f64; S]) -> [[f64; S]; S] {
        let base = self.rate(t, x, u);
        let mut jacobian = [[0.0; S]; S];
        for j in 0..S {
            let is_small = u[j].abs() <= WIDE_SCALE;
            let outward = |size: f64| size.copysign(u[j] + 0.0);
            let own = if is_small { outward(u[j].abs().max(NARROW_SCALE)) } else { -u[j] };
            let mut column = differences(self, (t, x, u), base, j, INCREMENT * own);
            if is_small && column.iter().any(|difference| !difference.is_sound) {
                let wide = differences(self, (t, x, u), base, j, INCREMENT * outward(WIDE_SCALE));
                column = from_fn(|i| if column[i].is_sound { column[i] } else { wide[i] });
            }
            for i in 0..S {
                jacobian[i][j] = column[i].slope;
            }
        }
        jacobian
    }

    /// Whether the rates do not depend on `t`.
    fn is_autonomous(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
struct Difference {
    slope: f64,
    is_sound: bool,
}

/// The derivative of each rate by value `j`, where the rates are `base`.
#[inline(always)]
fn differences<const S: usize>(
    reaction: &(impl Reaction<S> + ?Sized),
    (t, x, u): (f64, [f64; 3], [f64; S]),
    base: [f64; S],
    j: usize,
    step: f64,
) -> [Difference; S] {
    let near = reaction.rate(t, x, from_fn(|s| if s == j { u[s] + step } else { u[s] }));
    let far = reaction.rate(t, x, from_fn(|s| if s == j { u[s] + 2.0 * step } else { u[s] }));
    from_fn(|i| {
        let (near, far) = (near[i] - base[i], far[i] - base[i]);
        let resolved = LINEARITY * far.abs() > f64::EPSILON * base[i].abs();
        Difference {
            slope: (4.0 * near - far) * (0.5 / step),
            is_sound: resolved && (2.0 * near - far).abs() < LINEARITY * far.abs(),
        }
    })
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
