//! Sensitivities, gradients, integrals and the estimate of the error, against published values, closed
//! forms and central differences. These tests need `limm-core` alone.

mod adjoint;
mod estimate;
mod faults;
mod forward;
mod published;
mod support;
mod transitions;
