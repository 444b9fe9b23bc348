//! What the program sees while one of its callbacks runs.

use std::cell::Cell;

use crate::callbacks::Data;
use crate::vector::NVector;

/// The arguments of a callback.
#[derive(Clone, Copy)]
pub struct Point {
    pub t: f64,
    pub y: NVector,
    /// Null where `f` is not known.
    pub f: NVector,
}

impl Point {
    pub fn without_f(t: f64, y: NVector) -> Self {
        Self { t, y, f: NVector::NULL }
    }
}

#[derive(Default)]
pub struct Caller {
    user_data: Cell<Data>,
    point: Cell<Option<Point>>,
}

impl Caller {
    pub fn user_data(&self) -> Data {
        self.user_data.get()
    }

    pub fn set_user_data(&self, data: Data) {
        self.user_data.set(data);
    }

    /// The arguments of the callback that is running, if one is.
    pub fn point(&self) -> Option<Point> {
        self.point.get()
    }

    /// Runs a callback, during which the getters see `point`.
    pub fn at<T>(&self, point: Point, callback: impl FnOnce(Data) -> T) -> T {
        let outer = self.point.replace(Some(point));
        let result = callback(self.user_data());
        self.point.set(outer);
        result
    }
}
