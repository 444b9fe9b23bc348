//! The planner on made-up runs, without a vector.

use super::super::plan::{Demand, Plan};
use super::super::prices::{Prices, Quote, Stage, Values};
use super::*;
use crate::{Costs, Products, SolverKind};

const SIZE: f64 = 1e4;
const KRYLOV: Plan = Plan { solver: SolverKind::Krylov, products: Products::Differences };
const ILU: Plan = Plan { solver: SolverKind::Ilu, products: Products::Differences };
const LU: Plan = Plan { solver: SolverKind::Lu, products: Products::None };
const EXPLICIT: Plan = Plan { solver: SolverKind::Explicit, products: Products::None };

/// What one plan does on one step.
struct Behaviour {
    gamma: f64,
    iterations: usize,
    end: End,
}

fn calm(iterations: usize) -> Behaviour {
    Behaviour { gamma: 1.0, iterations, end: End::Accepted }
}

/// The plan of each of 1000 steps.
fn run(plans: &[Plan], stated: Costs, behave: impl Fn(Plan, usize) -> Behaviour) -> Vec<Plan> {
    let mut solvers = [None; SolverKind::COUNT];
    solvers[SolverKind::Lu as usize] =
        Some(Quote { analysis: 0.0, setup: 1500.0 * SIZE, solve: 60.0 * SIZE });
    solvers[SolverKind::Ilu as usize] =
        Some(Quote { analysis: 50.0 * SIZE, setup: 30.0 * SIZE, solve: 6.0 * SIZE });
    let prices = Prices {
        size: SIZE,
        stated,
        has_product: false,
        is_constant: false,
        mass: 0.0,
        stage: Stage::LaidOut,
        entries: 5.0 * SIZE,
        search_calls: 0.0,
        values: Values::Colored(7.0),
        packed: Some(Quote { analysis: 25.0 * SIZE, setup: 7.5 * SIZE, solve: 3.0 * SIZE }),
        solvers,
    };
    let mut planner = Planner::new(plans, prices, Demand::Any, 2.0);
    let step = |step| {
        if let Some(proposal) = planner.proposal() {
            planner.adopt(proposal);
        }
        let Behaviour { gamma, iterations, end } = behave(planner.plan(), step);
        planner.renew(gamma);
        planner.record_iterations(iterations);
        planner.record_solve();
        planner.record_attempt(Evidence {
            evaluations: 1,
            end,
            contraction: if end == End::Accepted { 0.0 } else { 1.0 },
            ..Evidence::default()
        });
        planner.moved();
        planner.plan()
    };
    (0..1000).map(step).collect()
}

fn share(steps: &[Plan], plan: Plan) -> f64 {
    steps.iter().filter(|&&used| used == plan).count() as f64 / steps.len() as f64
}

#[test]
fn cheap_solves_that_shorten_the_steps_give_way_to_an_lu() {
    let steps = run(&[KRYLOV, ILU, LU], Costs::default(), |plan, _| match plan {
        LU => calm(1),
        _ => Behaviour { gamma: 1e-3, iterations: 2, end: End::Rough },
    });
    assert!(share(&steps[400..], LU) > 0.9, "{}", share(&steps, LU));
}

#[test]
fn a_preconditioner_is_judged_by_what_it_gains_and_tried_again_later() {
    let steps = run(&[KRYLOV, ILU], Costs::default(), |plan, step| match plan {
        ILU if step >= 200 => calm(3),
        _ => calm(30),
    });
    assert!(steps[..200].contains(&ILU) && share(&steps[..200], ILU) < 0.2);
    assert_eq!(steps.last(), Some(&ILU));
}

#[test]
fn steps_stay_explicit_until_they_go_badly() {
    let steps = run(&[EXPLICIT, KRYLOV], Costs::default(), |plan, step| match plan {
        EXPLICIT if step >= 500 => Behaviour { end: End::Rough, ..calm(1) },
        KRYLOV if step >= 500 => Behaviour { gamma: 50.0, ..calm(6) },
        _ => calm(1),
    });
    assert!(share(&steps[..500], EXPLICIT) > 0.9 && share(&steps[560..], KRYLOV) == 1.0);
}

#[test]
fn a_costly_f_is_spared_by_products_from_the_matrix() {
    let stored = Plan { products: Products::Matrix, ..KRYLOV };
    for (seconds, best) in [(1e-2, stored), (1e-7, KRYLOV)] {
        let iterations = if best == stored { 10 } else { 1 };
        let steps = run(&[KRYLOV, stored], Costs::of_rhs(seconds), |_, _| calm(iterations));
        assert!(share(&steps, best) > 0.95, "{seconds}");
    }
}
