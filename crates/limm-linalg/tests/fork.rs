//! A forked child has none of its parent's threads. This is the only test in its process.
#![cfg(unix)]

use limm_linalg::kernels::{weighted_squares, worth_threads};

#[test]
#[allow(unsafe_code, reason = "the standard library cannot fork")]
fn a_child_forked_after_a_threaded_pass_finishes_its_own() {
    rayon::ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
    let ones = vec![1.0; 1 << 18];
    assert!(worth_threads(ones.len()));
    let total = weighted_squares(&ones, &ones);
    let mut status = -1;
    // SAFETY: the child neither allocates nor takes a lock, and leaves without unwinding.
    unsafe {
        match libc::fork() {
            0 => {
                // A child that hangs is ended, and so fails the test.
                libc::alarm(30);
                libc::_exit(i32::from(weighted_squares(&ones, &ones) != total));
            }
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    assert_eq!(status, 0);
}
