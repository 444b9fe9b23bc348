//! Times the C interface against the Rust one, with the same `f` and to the same bits.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice;

use cpu_time::ProcessTime;
use limm::*;
use limm_core::{Options, Solver, ode};

const SIDE: usize = 128;
const CELLS: usize = SIDE * SIDE;

struct Problem {
    name: &'static str,
    rhs: fn(&[f64], &mut [f64]),
    start: Vec<f64>,
    end: f64,
    repeats: usize,
}

fn gray_scott(y: &[f64], f: &mut [f64]) {
    let ((u, v), (du, dv)) = (y.split_at(CELLS), f.split_at_mut(CELLS));
    for k in 0..CELLS {
        let row = k - k % SIDE;
        let beside = [row + (k + 1) % SIDE, row + (k + SIDE - 1) % SIDE];
        let around = [beside[0], beside[1], (k + SIDE) % CELLS, (k + CELLS - SIDE) % CELLS];
        let laplacian =
            |w: &[f64]| (around.iter().map(|&m| w[m]).sum::<f64>() - 4.0 * w[k]) * CELLS as f64;
        let reaction = u[k] * v[k] * v[k];
        du[k] = 0.2 * laplacian(u) - reaction + 0.04 * (1.0 - u[k]);
        dv[k] = 0.1 * laplacian(v) + reaction - 0.1 * v[k];
    }
}

fn spot(k: usize) -> f64 {
    let [x, y] = [k % SIDE, k % CELLS / SIDE].map(|i| (i as f64 / SIDE as f64 - 0.5).powi(2));
    if k < CELLS { 1.0 - (-150.0 * (x + y)).exp() } else { (-150.0 * (x + 2.0 * y)).exp() }
}

fn robertson(y: &[f64], f: &mut [f64]) {
    f[0] = 1e4 * y[1] * y[2] - 0.04 * y[0];
    f[2] = 3e7 * y[1] * y[1];
    f[1] = -f[0] - f[2];
}

fn through_rust(problem: &Problem) -> Vec<f64> {
    let system = ode(|_, y, f| (problem.rhs)(y, f));
    let mut solver =
        Solver::new(system, [0.0, problem.end], &problem.start, Options::new()).unwrap();
    solver.solve().unwrap();
    solver.y().to_vec()
}

fn through_c(problem: &Problem) -> Vec<f64> {
    extern "C" fn rhs(_: f64, y: *const f64, f: *mut f64, user: *mut c_void) -> c_int {
        // SAFETY: `user` is the problem, and the arrays have its size.
        unsafe {
            let Problem { rhs, start, .. } = &*user.cast();
            rhs(slice::from_raw_parts(y, start.len()), slice::from_raw_parts_mut(f, start.len()));
        }
        0
    }
    let (mut y, mut solver) = (problem.start.clone(), null_mut());
    let (size, user) = (y.len() as i64, std::ptr::from_ref(problem).cast_mut().cast());
    // SAFETY: the solver is freed last, and `y` has this size.
    let statuses = unsafe {
        [
            limm_create(size, Some(rhs), user, Some(&mut solver)),
            limm_start(solver.as_ref(), 0.0, problem.end, y.as_ptr(), size),
            limm_advance(solver.as_ref(), problem.end, None, None),
            limm_get_state(solver.as_ref(), None, y.as_mut_ptr(), size),
            limm_free(solver),
        ]
    };
    assert_eq!(statuses, [LIMM_OK; 5]);
    y
}

fn main() {
    let (spots, pure) = ((0..2 * CELLS).map(spot).collect(), vec![1.0, 0.0, 0.0]);
    for problem in [
        Problem { name: "Gray-Scott 128", rhs: gray_scott, start: spots, end: 2.0, repeats: 15 },
        Problem { name: "Robertson", rhs: robertson, start: pure, end: 1e8, repeats: 1000 },
    ] {
        let mut least = [f64::INFINITY; 2];
        for _ in 0..problem.repeats {
            let [rust, c] =
                [(0, through_rust as fn(&_) -> _), (1, through_c)].map(|(way, solve)| {
                    let clock = ProcessTime::now();
                    let y = solve(&problem);
                    least[way] = least[way].min(clock.elapsed().as_secs_f64());
                    y
                });
            assert!(rust == c, "the two interfaces give different results");
        }
        let ([rust, c], name) = (least.map(|seconds| 1e3 * seconds), problem.name);
        println!("{name}: Rust {rust:.3} ms, C {c:.3} ms, {:+.1}%", 100.0 * (c / rust - 1.0));
    }
}
