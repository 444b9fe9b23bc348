//! The program's callbacks as a [`System`](limm_core::System).

mod bbd;
mod calls;
mod jacobian;
mod program;
mod rhs;
mod shifted;

pub use program::Program;
