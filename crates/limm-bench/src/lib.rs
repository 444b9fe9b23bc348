//! limm-bench
