//! Ordinary inputs on which an integrator can be silently wrong, give up or crawl, and the controls
//! that a host code needs. These tests need `limm-core` alone.

mod changes;
mod cliffs;
mod clock;
mod controls;
mod correction;
mod derivatives;
mod one_call;
mod pace;
mod random;
mod released_files;
mod released_split;
mod restarts;
mod sequences;
mod stalls;
mod stiff_systems;
mod support;
mod time;
mod varying_mass;
