//! Differential-algebraic equations: their starts, their index, and the conservative and implicit forms.

mod features;
mod index;
mod manufactured;
mod random;
mod starts;
mod storage;
mod support;
