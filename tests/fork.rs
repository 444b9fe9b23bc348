//! A program that starts rayon's pool itself, forks, and first calls limm in the child. This is the
//! only test in its process.
#![cfg(unix)]

use std::panic::catch_unwind;

use limm_core::{Options, Solver, SystemExt, ode};
use limm_linalg::kernels::thread_count;
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;

/// Enough unknowns for every pass to be worth threads.
const SIZE: usize = 1 << 18;

fn rate(i: usize) -> f64 {
    1.0 + (i % 7) as f64
}

fn solve_decay() -> Vec<f64> {
    let decay = |v: &[f64], out: &mut [f64]| (0..SIZE).for_each(|i| out[i] = -rate(i) * v[i]);
    let system = ode(|_, y, f| decay(y, f)).with_jacobian_product(|_, _, v, out| decay(v, out));
    let options = Options::new().tolerances(1e-4, 1e-4);
    let mut solver = Solver::new(system, [0.0, 0.1], &vec![1.0; SIZE], options).unwrap();
    solver.solve().unwrap();
    let y = solver.y().to_vec();
    assert!((0..SIZE).all(|i| (y[i] - (-0.1 * rate(i)).exp()).abs() < 1e-2));
    y
}

#[allow(unsafe_code, reason = "the standard library cannot fork")]
fn assert_passes_in_child(test: fn()) {
    let mut status = -1;
    // SAFETY: the other threads hold no lock that the child waits for, and the child leaves without
    // returning to the test harness.
    unsafe {
        match libc::fork() {
            0 => {
                // A child that hangs is ended, and so fails the test.
                libc::alarm(60);
                libc::_exit(i32::from(catch_unwind(test).is_err()));
            }
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    assert_eq!(status, 0);
}

fn solve_alone_and_in_own_pool() {
    let alone = solve_decay();
    assert_eq!(thread_count(), 1);
    let pool = ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    assert_eq!(pool.install(thread_count), 3);
    assert!(pool.install(solve_decay) == alone);
}

#[test]
fn a_child_finishes_without_the_workers_of_its_parent() {
    // A child that starts the global pool has its workers.
    assert_passes_in_child(|| {
        ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
        assert_eq!(thread_count(), 2);
    });

    ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
    // Both workers have started once they have answered.
    rayon::broadcast(|_| ());
    assert_eq!((0..1000).into_par_iter().sum::<u32>(), 499_500);
    assert_passes_in_child(solve_alone_and_in_own_pool);

    assert_eq!(thread_count(), 2);
}
