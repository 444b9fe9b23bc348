//! limm-bench

pub mod commands;
pub mod plot;
