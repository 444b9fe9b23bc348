//! What each ready flux promises.

use limm_core::Options;
use limm_pde::{Cells, Condition, FiniteVolume, Side};

use crate::support::*;

fn assert_steady(model: FiniteVolume<'_, 1>, exact: impl Fn(f64) -> f64) {
    let model = model.with_boundary(|wall, _| [Condition::Value(wall.x[0])]);
    let (y0, exact) = (model.state(|_| [0.0]).unwrap(), model.state(|x| [exact(x[0])]).unwrap());
    assert!(distance(solved(model, 1e3, &y0, tight()).y(), &exact) < 1e-8);
}

#[test]
fn drift_diffusion_is_exact_in_an_unresolved_layer() {
    for velocity in [-40.0, -1e-3, 5.0, 40.0] {
        let mesh = line(Cells::stretched(7, [0.0, 1.0], 0.3));
        let model = FiniteVolume::new(mesh, |_, [u]| [u.drift_diffusion(velocity, 1.0)]);
        assert_steady(model, |x| (velocity * x).exp_m1() / velocity.exp_m1());
    }
    for coefficient in [0.0, 1e-300] {
        let mesh = line(Cells::uniform(7, [0.0, 1.0]));
        assert_steady(
            FiniteVolume::new(mesh, |_, [u]| [u.drift_diffusion(-1.0, coefficient)]),
            |_| 1.0,
        );
    }
}

#[test]
fn the_harmonic_mean_is_exact_in_layers() {
    let mesh = line(Cells::from_edges([0.0, 0.1, 0.5, 0.55, 0.8, 1.0]));
    let conductivity = |[x, ..]: [f64; 3]| if x < 0.5 { 1.0 } else { 9.0 };
    let model =
        FiniteVolume::new(mesh, |face, [u]| [u.diffusion(face.harmonic_mean(conductivity))]);
    assert_steady(model, |x| if x < 0.5 { 1.8 * x } else { 0.8 + 0.2 * x });
}

#[test]
fn the_limiter_carries_a_step_more_sharply_than_upwinding_and_makes_no_extremum() {
    let ring = || line(Cells::uniform(100, [0.0, 1.0]).periodic());
    let step = |[x, ..]: [f64; 3]| [f64::from((0.2..0.6).contains(&x))];
    let [upwind, limited] = [
        FiniteVolume::new(ring(), |_, [u]| [u.upwind(-1.0)]),
        FiniteVolume::wide(ring(), |_, [u]| [u.limited(-1.0)]),
    ]
    .map(|model| {
        let y0 = model.state(step).unwrap();
        let solver = solved(model, 1.0, &y0, tight());
        assert!(solver.y().iter().all(|u| (-1e-6..1.0 + 1e-6).contains(u)));
        solver.system().integral(solver.y(), |x, [u]| (u - step(x)[0]).abs()).unwrap()
    });
    // Upwinding diffuses with h / 2, which smears each of two steps by sqrt(2 h / pi).
    assert!((upwind - 0.16).abs() < 2e-3 && limited < 0.35 * upwind, "{upwind} {limited}");
}

#[test]
fn a_zero_gradient_lets_a_flow_leave() {
    let model = FiniteVolume::wide(line(Cells::uniform(50, [0.0, 1.0])), |_, [u]| [u.limited(1.0)])
        .with_boundary(|wall, _| {
            [if wall.side == Side::Low { Condition::Value(2.0) } else { Condition::Gradient(0.0) }]
        });
    let y0 = model.state(|[x, ..]| [x]).unwrap();
    assert!(distance(solved(model, 3.0, &y0, Options::new()).y(), &[2.0; 50]) < 1e-5);
}
