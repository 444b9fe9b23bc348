//! `liblimm_cvode`: the functions of CVODE 6 and 7, served by limm.
//!
//! The vectors and matrices stay those of the program's own SUNDIALS, and are reached only through
//! its exported functions. Every handle and function pointer here came from the C caller, who
//! vouches for it as CVODE's manual demands. That is why calling them is not marked `unsafe`.
//!
//! Each layer uses only those after it:
//!
//! - `exports` checks the arguments of the C functions.
//! - `memory` is what `cvode_mem` points at. It guards each call, and keeps what was refused.
//! - `integrator` serves a call of `CVode`, with a `run` of limm's solver.
//! - `system` shows the program's callbacks to that solver.
//! - `shared` holds what a callback may read or set while the solver is busy.
//! - `vector`, `matrix` and `linear_solver` reach the program's SUNDIALS.

mod callbacks;
mod caller;
mod counters;
mod error_output;
mod exports;
mod flags;
mod imports;
mod integrator;
mod jacobian_record;
mod linear_solver;
mod matrix;
mod memory;
mod progress;
mod roots;
mod run;
mod settings;
mod shared;
mod structure;
mod system;
mod vector;
