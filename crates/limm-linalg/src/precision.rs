//! Copies of the same numbers in two precisions, each made when it is first needed.

/// Single precision is used only for numbers that span less than this factor.
pub const SINGLE_RANGE: f64 = 1e10;

/// In single precision, elements of a vector of moderate size are dropped below this, so that no
/// product of two is subnormal.
pub const LEAST_ELEMENT: f32 = 1e-18;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Precision {
    #[default]
    Single,
    Double,
}

/// Which copies hold the latest values, and which was used last.
#[derive(Default)]
pub struct Copies {
    current: [bool; 2],
    pub latest: Precision,
}

impl Copies {
    pub fn outdate(&mut self) {
        self.current = [false; 2];
    }

    /// Notes a use, and tells whether the caller must first renew that copy.
    pub fn must_renew(&mut self, precision: Precision) -> bool {
        self.latest = precision;
        !std::mem::replace(&mut self.current[precision as usize], true)
    }

    /// The bytes of a number in the copy that was used last, over those in single precision.
    pub fn width(&self) -> f64 {
        if self.latest == Precision::Single { 1.0 } else { 2.0 }
    }
}

/// The largest of some finite magnitudes, if they fit single precision once it is scaled to one.
pub fn single_unit(magnitudes: impl Iterator<Item = f64>) -> Option<f64> {
    let widen = |(least, most): (f64, f64), next: f64| {
        (if next < least { next } else { least }, if next > most { next } else { most })
    };
    let (least, most) = magnitudes.fold((f64::MAX, 0.0), widen);
    (most.is_normal() && most / SINGLE_RANGE < least).then_some(most)
}
