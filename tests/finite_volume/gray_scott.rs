//! Gray-Scott in the general model is the same system as in `ReactionDiffusion`.

use limm_core::SystemExt;
use limm_pde::{Axis, Cells, FiniteVolume, GrayScott, Grid, Mesh, ReactionDiffusion};

use crate::support::*;

#[test]
fn both_models_give_one_answer() {
    let spot = |[x, y, _]: [f64; 3]| {
        let (x, y) = (x - 0.5, y - 0.5);
        [1.0 - (-150.0 * (x * x + y * y)).exp(), (-150.0 * (x * x + 2.0 * y * y)).exp()]
    };
    for (diffusion, end) in [([0.2, 0.1], 2.0), ([2e-4, 1e-4], 200.0)] {
        let (grid, reaction) =
            (Grid::new([Axis::periodic(32, 1.0); 2]), GrayScott { feed: 0.04, kill: 0.06 });
        let special = ReactionDiffusion::from_reaction(grid.unwrap(), diffusion, reaction).unwrap();
        let axis = Cells::uniform(32, [-0.5 / 32.0, 31.5 / 32.0]).periodic();
        let general =
            FiniteVolume::new(Mesh::cartesian([axis.clone(), axis]).unwrap(), |_, [u, v]| {
                [u.diffusion(diffusion[0]), v.diffusion(diffusion[1])]
            })
            .with_source(|_, _, [u, v]| [0.04 * (1.0 - u) - u * v * v, u * v * v - 0.1 * v]);
        let y0 = special.state(spot).unwrap();
        assert_eq!(y0, general.state(spot).unwrap());
        let (special, general) =
            (solved(special, end, &y0, tight()), solved(general.autonomous(), end, &y0, tight()));
        let gap = distance(special.y(), general.y());
        println!(
            "{gap:.1e} apart, in {} and {} steps",
            special.stats().steps,
            general.stats().steps
        );
        assert!(gap < 1e-7);
    }
}
