//! Allocation, threads and `Send`.

use limm_bench::setup::{MethodName, Setup, SolverName};
use limm_core::{Form, Options, Solver, SystemExt, ode};

use crate::support::*;

#[test]
fn a_steady_step_does_not_allocate() {
    use SolverName::*;
    let cases = [
        ("gray-scott", Some(32), &[Auto, Lu, Gmres, Spectral, Krylov, Ilu, Multigrid][..]),
        ("qg-long", Some(31), &[Gmres, Spectral]),
        ("vdpol", None, &[Auto]),
        ("transamp", None, &[Auto, Gmres]),
    ];
    for (name, n, solvers) in cases {
        for (&solver, method) in
            solvers.iter().flat_map(|s| [(s, MethodName::Limm), (s, MethodName::LimmW)])
        {
            for form in [Form::Robust, Form::AsPublished].into_iter().take(if name == "transamp" {
                1
            } else {
                2
            }) {
                let (mut problem, setup) =
                    (problem(name, n), Setup { form, ..Setup::new(method, solver, 1e-8) });
                let (y0, span) = (problem.y0.clone(), [0.0, problem.t_end]);
                let mut solver =
                    Solver::new(setup.system(&mut problem).unwrap(), span, &y0, setup.options())
                        .unwrap();
                (0..30).for_each(|_| _ = solver.step().unwrap());
                let counted = allocation_counter::measure(|| {
                    (0..30).for_each(|_| _ = solver.step().unwrap())
                });
                assert_eq!(
                    (counted.count_total, solver.stats().steps),
                    (0, 60),
                    "{name} {setup:?}"
                );
            }
        }
    }
}

#[test]
fn a_reset_reuses_the_storage_and_repeats_the_run() {
    for (name, n, solver) in [
        ("hires", None, SolverName::Auto),
        ("gray-scott", Some(16), SolverName::Lu),
        ("gray-scott", Some(16), SolverName::Gmres),
    ] {
        let problem = problem(name, n);
        let span = [0.0, problem.t_end];
        let mut solver = solved(
            problem.model,
            span,
            &problem.y0,
            Setup::new(MethodName::Limm, solver, 1e-6).options(),
        );
        let first = solver.y().to_vec();
        let counted = allocation_counter::measure(|| {
            solver.reset(span, &problem.y0).unwrap();
            solver.solve().unwrap();
        });
        assert_eq!((counted.count_total, solver.y()), (0, &first[..]), "{name}");
    }
}

#[test]
fn the_thread_count_does_not_change_a_bit() {
    let cases = [
        ("gray-scott", 259, SolverName::Spectral, 1e-3),
        ("gray-scott", 259, SolverName::Auto, 1e-3),
        ("gray-scott", 259, SolverName::Gmres, 1e-4),
        ("qg", 383, SolverName::Spectral, 1e-8),
        ("brusselator-3d", 41, SolverName::Spectral, 1e-4),
    ];
    for (name, n, solver, t_end) in cases {
        let [one, two, three] = [1, 2, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                let mut problem = problem(name, Some(n));
                problem.t_end = t_end;
                run(problem, &Setup::new(MethodName::Limm, solver, 1e-4))
            })
        });
        assert!(one == two && one == three, "{name} {solver:?}");
    }
}

#[test]
fn a_solver_moves_to_another_thread() {
    let system = ode(|_, y, f| f[0] = -y[0]).with_jacobian_product(|_, _, v, out| out[0] = -v[0]);
    let mut solver =
        Solver::new(system, [0.0, 1.0], &[1.0], Options::new().tolerances(1e-8, 1e-8)).unwrap();
    let y = std::thread::spawn(move || solver.solve().map(|_| solver.y().to_vec()))
        .join()
        .unwrap()
        .unwrap();
    assert_close(&y, &[(-1f64).exp()]);
}
