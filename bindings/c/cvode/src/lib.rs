//! `liblimm_cvode`: the functions of CVODE 6 and 7, served by limm.
//!
//! The vectors and matrices stay those of the program's own SUNDIALS, and are reached only through
//! its exported functions. Every handle and function pointer here came from the C caller, who
//! vouches for it as CVODE's manual demands. That is why calling them is not marked `unsafe`.

mod bbd;
mod callbacks;
mod counters;
mod exports;
mod flags;
mod imports;
mod integrate;
mod linear_solver;
mod matrix;
mod memory;
mod roots;
mod run;
mod settings;
mod system;
mod vector;
