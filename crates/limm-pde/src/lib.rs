//! limm-pde
