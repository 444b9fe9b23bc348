//! A problem by name, whose size is still open.

use super::Problem;
use crate::Result;

/// A problem of the catalogue, before its size is chosen.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// Its name on the command line.
    pub name: &'static str,
    /// What it is, in a line.
    pub about: &'static str,
    /// Points along each axis, or unknowns.
    pub default_n: usize,
    /// The least `n`, if there is a choice.
    pub least_n: Option<usize>,
    build: fn(usize) -> Result<Problem>,
}

pub(super) const fn scalable(
    name: &'static str,
    about: &'static str,
    [least, default_n]: [usize; 2],
    build: fn(usize) -> Result<Problem>,
) -> Entry {
    Entry { name, about, default_n, least_n: Some(least), build }
}

pub(super) const fn fixed(
    name: &'static str,
    about: &'static str,
    default_n: usize,
    build: fn(usize) -> Result<Problem>,
) -> Entry {
    Entry { name, about, default_n, least_n: None, build }
}

impl Entry {
    /// Builds the problem at size `n`, or at its default size.
    pub fn build(&self, n: Option<usize>) -> Result<Problem> {
        let (name, n) = (self.name, n.unwrap_or(self.default_n));
        match self.least_n {
            None if n != self.default_n => {
                Err(format!("{name} always has {} unknowns; leave out --n", self.default_n).into())
            }
            Some(least) if n < least => {
                Err(format!("{name} cannot have n = {n}; give at least {least}").into())
            }
            _ => (self.build)(n),
        }
    }
}
