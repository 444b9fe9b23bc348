//! The finite-volume model gives the same equations on any number of ranks.

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::Communicator;
use limm_core::{Options, System, sum_across};
use limm_pde::{Cells, Condition, FiniteVolume, Mesh};

use crate::support::*;

fn narrow(mesh: Mesh) -> FiniteVolume<'static, 2> {
    FiniteVolume::new(mesh, |_, [u, c]| {
        [u.drift_diffusion(c.gradient(), u.mean()), c.diffusion(1.0)]
    })
    .with_boundary(|wall, [u, c]| {
        [Condition::Flux(u * c), Condition::Value(1.0 + wall.x[wall.axis])]
    })
}

fn wide(mesh: Mesh) -> FiniteVolume<'static, 2> {
    FiniteVolume::wide(mesh, |_, [u, c]| {
        [u.limited(c.gradient()) + u.diffusion(0.2), c.diffusion(1.0)]
    })
    .with_storage(|_, [u, c]| [u + u * u, c])
}

fn profile([x, y, z]: [f64; 3]) -> [f64; 2] {
    [1.0 + 0.5 * (7.0 * x + 3.0 * y + z).sin(), 1.0 + 0.3 * (4.0 * x - 5.3 * y + 2.0 * z).cos()]
}

fn compare(world: &SimpleCommunicator, model: impl Fn() -> FiniteVolume<'static, 2>) {
    let (mut whole, mut share) = (model(), model().distribute(world));
    let (y, own) = (whole.state(profile).unwrap(), share.state(profile).unwrap());
    assert_eq!(share.part_of(&y).unwrap(), own);
    assert_within(&share.totals(&own).unwrap(), &whole.totals(&y).unwrap(), 1e-14, 0.0);

    let v: Vec<f64> = (0..y.len()).map(|i| ((i * i) as f64).sin()).collect();
    let (own_v, mut product, mut own_product) =
        (share.part_of(&v).unwrap(), v.clone(), own.clone());
    whole.jacobian_product(0.0, &y, &v, &mut product).unwrap();
    share.jacobian_product(0.0, &own, &own_v, &mut own_product).unwrap();
    assert_within(&own_product, &share.part_of(&product).unwrap(), 1e-13, 1e-11);

    // The rows, times the direction in the order of the ranks, give that product again.
    let (rank, mut sizes) = (world.rank() as usize, vec![0.0; world.size() as usize]);
    sizes[rank] = own.len() as f64;
    sum_across(world, &mut sizes);
    let mut in_order = vec![0.0; y.len()];
    in_order[sizes[..rank].iter().sum::<f64>() as usize..][..own.len()].copy_from_slice(&own_v);
    sum_across(world, &mut in_order);
    let pattern = share.jacobian_pattern().unwrap();
    let (mut values, mut sums) = (vec![0.0; pattern.count()], vec![0.0; own.len()]);
    share.jacobian(0.0, &own, &mut values).unwrap();
    pattern.entries().zip(values).for_each(|((i, j), value)| sums[i] += value * in_order[j]);
    assert_within(&sums, &own_product, 1e-13, 1e-11);

    let options = || Options::new().tolerances(1e-7, 1e-7);
    let (whole, share) =
        (solved(whole, [0.0, 0.01], &y, options()), solved(share, [0.0, 0.01], &own, options()));
    if let Some(gathered) = share.system().gather(share.y()).unwrap() {
        assert_within(&gathered, whole.y(), 1e-5, 1e-5);
    }
}

pub fn scenarios(world: &SimpleCommunicator) {
    let cells = |count| Cells::stretched(count, [0.0, 1.0], 2.0);
    let holed =
        Mesh::cartesian([cells(4), cells(9)]).unwrap().with_holes(|[x, y, _]| x < 0.3 && y > 0.3);
    let (holed, ring) = (holed.unwrap(), Mesh::cartesian([cells(7).periodic()]).unwrap());
    // Some ranks get no plane of the last two.
    let wedge = Mesh::cylindrical([cells(3), cells(2), cells(3).periodic()]).unwrap();
    for mesh in [&holed, &ring, &wedge, &Mesh::spherical([cells(3)]).unwrap()] {
        compare(world, || narrow(mesh.clone()));
        compare(world, || wide(mesh.clone()));
    }
    compare(world, || narrow(ring.clone()).with_periodic_species(0, [true, false]));
    let refused = narrow(holed).distribute(world).state(|[_, y, _]| [(0.9 - y).ln(), 1.0]);
    assert!(refused.is_err());
}
