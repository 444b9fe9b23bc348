//! The finite-volume model, against exact solutions and invariants.

mod conservation;
mod convergence;
mod derivatives;
mod fluxes;
mod gray_scott;
mod refusals;
mod series;
mod support;
