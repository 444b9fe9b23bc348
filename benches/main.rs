//! Micro-benchmarks, from vector kernels up to whole solves. `cargo bench -- lu/` runs one group.

mod kernels;
mod linear;
mod solves;

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use limm_bench::catalogue::{Entry, Problem};

fn problem(name: &str) -> Problem {
    Entry::find(name).and_then(|entry| entry.build(None)).expect("it is in the catalogue")
}

fn brief() -> Criterion {
    limm_bench::setup::use_threads(Some(1)).expect("no pool exists yet");
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
}

criterion_group! {
    name = benches;
    config = brief();
    targets = kernels::bandwidth, kernels::short, kernels::models, linear::factorizations,
        linear::direct, linear::packed, linear::krylov, linear::multigrids, solves::step, solves::whole
}
criterion_main!(benches);
