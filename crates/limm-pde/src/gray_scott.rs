//! The Gray-Scott reaction.

use crate::Reaction;

/// The reactions `U + 2V -> 3V` and `V -> P` in a fed reactor, for
/// [`ReactionDiffusion::from_reaction`](crate::ReactionDiffusion::from_reaction):
///
/// ```text
/// u' = -u v^2 + feed (1 - u),    v' = u v^2 - (feed + kill) v
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GrayScott {
    /// The rate at which U is fed and both species are drained.
    pub feed: f64,
    /// The rate at which V decays.
    pub kill: f64,
}

impl Reaction<2> for GrayScott {
    #[inline(always)]
    fn rate(&self, _: f64, _: [f64; 3], [u, v]: [f64; 2]) -> [f64; 2] {
        let conversion = u * v * v;
        [self.feed * (1.0 - u) - conversion, conversion - (self.feed + self.kill) * v]
    }

    #[inline(always)]
    fn jacobian(&self, _: f64, _: [f64; 3], [u, v]: [f64; 2]) -> [[f64; 2]; 2] {
        let (by_u, by_v) = (v * v, 2.0 * u * v);
        [[-by_u - self.feed, -by_v], [by_u, by_v - (self.feed + self.kill)]]
    }

    fn is_autonomous(&self) -> bool {
        true
    }
}
