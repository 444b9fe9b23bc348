//! Vector kernels against the memory's bandwidth, and the problems' own functions.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use limm_core::System;
use limm_linalg::kernels::{update, weighted_squares};
use rayon::prelude::*;

use crate::problem;

/// The unknowns of Gray-Scott at n = 128, which fit in the cache, and at n = 2048, which do not.
const LENGTHS: [usize; 2] = [1 << 15, 1 << 23];

/// Each kernel beside the plain loop that it should match, in bytes moved.
pub fn bandwidth(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("bandwidth");
    for length in LENGTHS {
        let (a, b, mut out) = (vec![1.0; length], vec![2.0; length], vec![3.0; length]);
        for threads in [1, 2] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            let pool = pool.expect("threads can be started");
            let mut measure = |name: &str, vectors: u64, kernel: &mut (dyn FnMut() + Send)| {
                group.throughput(Throughput::Bytes(8 * vectors * length as u64));
                group.bench_function(format!("{name}/{length}/{threads}-threads"), |bencher| {
                    bencher.iter_custom(|count| {
                        pool.install(|| {
                            let started = std::time::Instant::now();
                            (0..count).for_each(|_| kernel());
                            started.elapsed()
                        })
                    })
                });
            };
            let share = length / threads;
            measure("plain-loop", 4, &mut || {
                let parts = (out.par_chunks_mut(share), a.par_chunks(share), b.par_chunks(share));
                parts.into_par_iter().for_each(|(out, a, b)| {
                    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out += a - 0.5 * b)
                });
            });
            measure("update", 4, &mut || {
                update(&mut out, [&a, &b], |out, [a, b]| out + (a - 0.5 * b))
            });
            measure("norm", 2, &mut || {
                black_box(weighted_squares(&a, &b));
            });
        }
    }
}

/// The same kernels on the vectors of small systems, where the call is most of the time.
pub fn short(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("short");
    for length in [3, 15, 40, 400] {
        let (a, mut out) = (vec![1.0; length], vec![3.0; length]);
        group.bench_function(format!("update/{length}"), |bencher| {
            bencher.iter(|| update(black_box(&mut out[..]), [&a], |out, [a]| a - 0.5 * out))
        });
        group.bench_function(format!("norm/{length}"), |bencher| {
            bencher.iter(|| weighted_squares(black_box(&a[..]), &out))
        });
    }
}

/// `f`, its product and its Jacobian, in unknowns.
pub fn models(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("model");
    for name in ["gray-scott", "brusselator-3d", "qg"] {
        let problem = problem(name);
        let (mut model, y) = (problem.model, problem.y0);
        let mut out = vec![0.0; y.len()];
        group.throughput(Throughput::Elements(y.len() as u64));
        group.bench_function(format!("f/{name}"), |b| b.iter(|| model.rhs(0.0, &y, &mut out)));
        group.bench_function(format!("product/{name}"), |b| {
            b.iter(|| model.jacobian_product(0.0, &y, &y, &mut out))
        });
        if let Some(pattern) = model.jacobian_pattern() {
            let mut values = vec![0.0; pattern.count()];
            group.bench_function(format!("jacobian/{name}"), |b| {
                b.iter(|| model.jacobian(0.0, &y, &mut values))
            });
        }
    }
}
