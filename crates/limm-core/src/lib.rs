//! limm-core

pub mod method;
