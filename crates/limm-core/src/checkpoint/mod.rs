//! Writing a run to a file, and going on from one.
//!
//! [`header`] and [`hints`] define what is stored, in types of their own that never change. So a change
//! to a live type stops the build at the conversion, and cannot break a stored file.

mod file;
mod frozen;
mod generation;
mod header;
mod hints;
mod identity;
mod restore;
mod save;

pub(crate) use restore::restore;
pub(crate) use save::save;
