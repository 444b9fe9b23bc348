//! What the user says of the walls.

use crate::{Dual, Side};

/// A face at which the domain ends.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Wall {
    /// The time.
    pub t: f64,
    /// The position of the face's centre.
    pub x: [f64; 3],
    /// The axis that crosses the face.
    pub axis: usize,
    /// The side of its cell that it lies on.
    pub side: Side,
    /// Whether it is the edge of a hole, and not of the mesh.
    pub borders_hole: bool,
}

/// What holds for one species at a [`Wall`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Condition {
    /// The value is given (Dirichlet).
    Value(f64),
    /// The outward derivative is given (Neumann). With zero, a flow carries the species out freely.
    Gradient(f64),
    /// The whole outward flux is given. It may depend on the values at the wall.
    Flux(Dual),
    /// The outward flux is `transfer * (u - ambient)`.
    Robin {
        /// The transfer coefficient.
        transfer: f64,
        /// The value outside.
        ambient: f64,
    },
    /// Nothing crosses the wall.
    Closed,
}

pub(super) type Conditions<'a, const S: usize> =
    dyn Fn(Wall, [Dual; S]) -> [Condition; S] + Send + Sync + 'a;
