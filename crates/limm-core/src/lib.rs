//! limm-core
