//! `liblimm`: the integrator for C, C++ and Fortran. `limm.h` is generated from this source.
//!
//! # Safety
//! Every pointer is null, or valid for the length that is given with it. A callback keeps within
//! its arguments and does not unwind. The header says so once, for all functions.
#![allow(clippy::missing_safety_doc, reason = "the one contract is stated above")]

mod accuracy;
mod arrays;
mod callbacks;
mod derivatives;
mod describe;
mod forms;
mod handle;
mod inquire;
mod model;
mod objective;
mod options;
mod run;
mod slope;
mod state;
mod status;

pub use accuracy::*;
pub use callbacks::*;
pub use derivatives::*;
pub use describe::*;
pub use forms::*;
pub use handle::{
    Handle, limm_create, limm_create_implicit, limm_free, limm_message, limm_version,
};
pub use inquire::*;
pub use options::*;
pub use run::*;
pub use status::*;
