//! The subcommands.

pub mod design;
pub mod stability;
