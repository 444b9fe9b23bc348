//! Grids, boundaries and transform solvers, against closed forms.

use std::f64::consts::PI;

use limm_core::{
    Options, Pattern, Shift, ShiftedSolver, Solver, System, SystemExt, check_derivatives,
};
use limm_pde::Boundary::{Dirichlet, Neumann};
use limm_pde::{Axis, GrayScott, Grid, Qg, ReactionDiffusion, Side};

use crate::support::*;

fn axes(points: usize) -> [Axis; 5] {
    let bounded = |low, high| Axis::bounded(points, 1.5, low, high).starting_at(0.25);
    [
        Axis::periodic(points, 1.5),
        bounded(Dirichlet, Dirichlet),
        bounded(Dirichlet, Neumann),
        bounded(Neumann, Dirichlet),
        bounded(Neumann, Neumann),
    ]
}

/// Every mix of boundaries in one to three dimensions, and some very thin grids.
fn grids() -> Vec<Grid> {
    let mut grids =
        vec![vec![Axis::periodic(1, 1.0); 2], vec![axes(1)[1]; 3], vec![axes(300)[0], axes(3)[3]]];
    for x in axes(6).into_iter().chain(axes(2)) {
        grids.push(vec![x]);
        for y in axes(9) {
            grids.push(vec![x, y]);
            grids.extend(axes(3).map(|z| vec![x, y, z]));
        }
    }
    grids.into_iter().map(|axes| Grid::new(axes).unwrap()).collect()
}

#[test]
fn the_transform_solver_inverts_the_stencil() {
    for grid in grids() {
        let mut model = ReactionDiffusion::new(grid, [0.7, 0.0, 2.0], |_, _, _| [0.0; 3]).unwrap();
        let x: Vec<f64> = (0..model.size()).map(|i| (i as f64).powi(2).sin()).collect();
        let (mut rhs, mut found, mut solver) =
            (x.clone(), x.clone(), model.diffusion_solver().unwrap());
        model.rhs(0.0, &x, &mut rhs).unwrap();
        rhs.iter_mut().zip(&x).for_each(|(f, x)| *f = x - 0.3 * *f);
        solver.prepare(&Shift::new(0.0, &x, 0.3)).unwrap();
        solver.solve(&rhs, &mut found).unwrap();
        println!("{:?}", model.grid());
        assert_within(&found, &x, 0.0, 1e-10);
    }
}

#[test]
fn products_and_jacobians_match_differences_on_every_grid() {
    for grid in grids() {
        let model = ReactionDiffusion::new(grid, [0.7, 0.1], |t, [x, ..], [u, v]| {
            [u * v.sin() + t * x, (u - v).exp()]
        })
        .unwrap();
        let y = model.state(|[x, y, z]| [1.0 + x * y, (3.0 * x + z).cos()]).unwrap();
        assert_eq!(check_derivatives(model, 0.5, &y).unwrap(), []);
    }
}

#[test]
fn a_given_reaction_jacobian_is_the_one_used() {
    let model = |slope: f64| {
        let model =
            ReactionDiffusion::new(Grid::new([axes(5)[0]]).unwrap(), [1.0], |_, _, [u]| [u * u])
                .unwrap();
        model.with_reaction_jacobian(move |_, _, [u]| [[slope * u]])
    };
    assert_eq!(check_derivatives(model(2.0), 0.0, &[1.5; 5]).unwrap(), []);
    assert_ne!(check_derivatives(model(3.0), 0.0, &[1.5; 5]).unwrap(), []);
}

#[test]
fn a_reaction_can_change_in_mid_run() {
    // Without v, u relaxes to 1 at the feed rate.
    let reaction = GrayScott { feed: 1.0, kill: 0.0 };
    let model =
        ReactionDiffusion::from_reaction(Grid::new([axes(3)[0]]).unwrap(), [1.0; 2], reaction)
            .unwrap();
    let mut solver =
        Solver::new(model, [0.0, 2.0], &[0.0; 6], Options::new().tolerances(1e-9, 1e-9)).unwrap();
    solver.advance_to(1.0).unwrap();
    solver.system_mut().reaction_mut().feed = 2.0;
    solver.solve().unwrap();
    assert_close(&solver.y()[..3], &[1.0 - (-3f64).exp(); 3]);
    assert_eq!(solver.into_system().reaction().feed, 2.0);
}

#[test]
fn boundary_data_reproduce_a_quadratic_exactly() {
    // Second differences are exact for it, and it solves u_t = 0.5 Laplacian(u) + 1 in 3-D.
    let exact = |t: f64, [x, y, z]: [f64; 3]| x * x + 2.0 * y * y + 3.0 * z * z + x * y + 7.0 * t;
    let grid = Grid::new([axes(5)[2], axes(4)[3], axes(6)[4]]).unwrap();
    let model = ReactionDiffusion::new(grid, [0.5], |_, _, _| [1.0]).unwrap().with_boundary_values(
        |face, t, p| {
            let [x, y, z] = p;
            [match (face.axis, face.side) {
                (0, Side::Low) | (1, Side::High) => exact(t, p),
                (0, _) => 2.0 * x + y,
                (1, _) => -4.0 * y - x,
                (_, Side::Low) => -6.0 * z,
                _ => 6.0 * z,
            }]
        },
    );
    let [start, end] = [0.0, 1.0].map(|t| model.state(|x| [exact(t, x)]).unwrap());
    assert_eq!(model.fields(&end).unwrap().shape(), [1, 6, 4, 5]);
    assert_close(
        solved(model, [0.0, 1.0], &start, Options::new().tolerances(1e-8, 1e-8)).y(),
        &end,
    );
}

#[test]
fn a_moving_boundary_value_costs_no_order() {
    const N: usize = 100;
    let steps = |tolerance: f64| {
        let grid = Grid::new([Axis::bounded(N, 1.0, Dirichlet, Dirichlet)]).unwrap();
        let h = grid.axes()[0].spacing();
        let model = ReactionDiffusion::new(grid, [1.0], |_, _, _| [0.0]).unwrap();
        let model = model.with_boundary_values(|face, t, _| {
            [if face.side == Side::Low { (3.0 * t).sin() } else { 0.0 }]
        });
        // Each sine mode obeys a' = -rate a + force sin 3t, and has forgotten its start by t = 5.
        let exact = model
            .state(|[x, ..]| {
                let mode = |k: f64| {
                    let (rate, force) =
                        ((2.0 * (k * h / 2.0).sin() / h).powi(2), 2.0 * (k * h).sin() / h);
                    force * (rate * 15f64.sin() - 3.0 * 15f64.cos()) / (rate * rate + 9.0)
                        * (k * x).sin()
                };
                [(1..=N).map(|k| mode(k as f64 * PI)).sum()]
            })
            .unwrap();
        let solver =
            solved(model, [0.0, 5.0], &[0.0; N], Options::new().tolerances(tolerance, tolerance));
        assert_within(solver.y(), &exact, 0.0, 20.0 * tolerance);
        solver.stats().steps as f64
    };
    let (loose, tight) = (steps(1e-6), steps(1e-9));
    println!("{loose} and {tight} steps");
    assert!(tight <= 3.5 * loose);
}

#[test]
fn the_qg_solver_damps_a_mode_at_its_rate() {
    let qg = Qg::new(10).unwrap();
    let mode = |point| {
        qg.grid().position(point)[..2]
            .iter()
            .zip([3.0, 8.0])
            .map(|(x, k)| (k * PI * x).sin())
            .product()
    };
    let rhs: Vec<f64> = (0..100).map(mode).collect();
    let kappa: f64 = [3.0, 8.0].iter().map(|k| (22.0 * (k * PI / 22.0).sin()).powi(2)).sum();
    let gain = 1.0 / (1.0 + 2.0 * 1e-5 * kappa.powi(3) / (kappa + 1600.0));
    let (mut solver, mut x) = (qg.hyperviscosity_solver(), vec![0.0; 100]);
    solver.prepare(&Shift::new(0.0, &rhs, 2.0)).unwrap();
    solver.solve(&rhs, &mut x).unwrap();
    assert_close(&x, &rhs.iter().map(|value| gain * value).collect::<Vec<_>>());
}

#[test]
fn impossible_grids_and_models_are_refused() {
    for axes in [
        vec![],
        vec![axes(3)[0]; 4],
        vec![axes(0)[0]],
        vec![axes(1)[4]],
        vec![Axis::periodic(3, f64::NAN)],
        vec![axes(usize::MAX)[1]; 3],
    ] {
        assert!(Grid::new(axes).is_err());
    }
    assert!(ReactionDiffusion::new(Grid::new([axes(3)[0]]).unwrap(), [-1.0], |_, _, u| u).is_err());
    let huge =
        ReactionDiffusion::new(Grid::new([axes(1_000_000)[0]; 2]).unwrap(), [1.0], |_, _, u| u)
            .unwrap();
    assert!(huge.state(|_| [0.0]).is_err() && huge.diffusion_solver().is_err());
    assert!(Solver::new(huge, [0.0, 1.0], &[0.0], Options::new()).is_err());
    assert!(Pattern::dense(1_000_000).to_matrix().is_err());
    assert!(Qg::new(0).is_err() && Qg::new(1_000_000).is_err());
}

#[test]
fn the_transform_does_not_seed_an_unstable_state() {
    let axis = Axis::bounded(100, 200.0, Neumann, Neumann);
    let model = || {
        ReactionDiffusion::new(Grid::new([axis; 2]).unwrap(), [1.0], |_, _, [u]| [u * (1.0 - u)])
            .unwrap()
    };
    let start = model().state(|[x, y, _]| [f64::from(x.hypot(y) <= 10.0)]).unwrap();
    let exact = solved(model(), [0.0, 45.0], &start, Options::new().tolerances(1e-9, 1e-14));
    let error = |found: &[f64]| {
        found
            .iter()
            .zip(exact.y())
            .map(|(y, exact)| (y - exact).abs())
            .max_by(f64::total_cmp)
            .unwrap()
    };
    for family in FAMILIES {
        let system = model().with_shifted_solver(model().diffusion_solver().unwrap());
        let options = Options::new().family(family);
        let plain = error(solved(model(), [0.0, 45.0], &start, options.clone()).y());
        let transformed = error(solved(system, [0.0, 45.0], &start, options).y());
        println!("{transformed:e} against {plain:e} without the transform");
        // A front magnifies the errors in its tail, with or without the transform.
        assert!(transformed <= 1e-4 + 3.0 * plain);
    }
}

#[test]
fn a_differenced_reaction_follows_trace_species() {
    const HALF: f64 = 1e-9;
    let model = || {
        let grid = Grid::new([Axis::bounded(20, 1.0, Neumann, Neumann)]).unwrap();
        ReactionDiffusion::new(grid, [1e-2], |t, _, [u]| {
            [1e-3 * (0.5 + 0.3 * t.sin() - u / (HALF + u))]
        })
        .unwrap()
    };
    let start = model().state(|[x, ..]| [HALF * (1.0 + x)]).unwrap();
    for options in variants().map(|options| options.tolerances(1e-6, 1e-16)) {
        let exact =
            model().with_reaction_jacobian(|_, _, [u]| [[-1e-3 * HALF / (HALF + u).powi(2)]]);
        let exact = solved(exact, [0.0, 10.0], &start, options.clone());
        let differenced = solved(model(), [0.0, 10.0], &start, options);
        let share = 0.5 + 0.3 * 10f64.sin();
        assert_within(differenced.y(), &[HALF * share / (1.0 - share); 20], 1e-4, 0.0);
        let [own, exact] = [differenced.stats(), exact.stats()].map(attempts);
        assert!(10 * own <= 11 * exact, "{own} attempts against {exact}");
        assert_eq!(differenced.report().mismatch, None);
    }
}
