//! The Jacobian is exact, sparse, the same on any number of threads, and allocates nothing.

use limm_core::System;
use limm_pde::{Cells, Condition, FiniteVolume, Mesh, Side};

use crate::support::*;

/// A model with every kind of term.
fn tangle(mesh: Mesh) -> FiniteVolume<'static, 2> {
    FiniteVolume::wide(mesh, |face, [u, c]| {
        let coefficient = face.harmonic_mean(|x| 1.0 + x[0]) * c.mean().sqrt();
        [
            u.limited(c.gradient()) + u.diffusion(coefficient),
            c.drift_diffusion(u.gradient(), 0.3 * u.mean()) + c.upwind(face.t - face.x[0]),
        ]
    })
    .with_source(|t, x, [u, c]| [u * c.ln() + t, (x[0] * u).tanh() / c])
    .with_boundary(|wall, [u, c]| match wall.side {
        _ if wall.borders_hole => [Condition::Gradient(0.2), Condition::Closed],
        Side::Low => [Condition::Value(1.0 + wall.t), Condition::Flux(u * c)],
        Side::High => [Condition::Robin { transfer: 2.0, ambient: 0.5 }, Condition::Value(0.7)],
    })
}

/// `f`, the product with `v`, and the same product from the matrix.
fn evaluations(model: &mut impl System, y: &[f64], v: &[f64]) -> [Vec<f64>; 3] {
    let pattern = model.jacobian_pattern().unwrap();
    let ([mut f, mut product, mut sums], mut values) =
        ([0; 3].map(|_| vec![0.0; y.len()]), vec![0.0; pattern.count()]);
    model.rhs(0.4, y, &mut f).unwrap();
    model.jacobian_product(0.4, y, v, &mut product).unwrap();
    model.jacobian(0.4, y, &mut values).unwrap();
    pattern.entries().zip(values).for_each(|((i, j), value)| sums[i] += value * v[j]);
    [f, product, sums]
}

fn direction(size: usize) -> Vec<f64> {
    (0..size).map(|i| (1.7 * (i * i) as f64).sin()).collect()
}

fn assert_exact(name: &str, mut model: FiniteVolume<'_, 2>) {
    let (y, v) = (model.state(rough).unwrap(), direction(model.size()));
    let [_, product, from_matrix] = evaluations(&mut model, &y, &v);
    let [ahead, behind] = [1e-7, -1e-7].map(|step| {
        let (moved, mut f): (Vec<f64>, _) =
            (y.iter().zip(&v).map(|(y, v)| y + step * v).collect(), v.clone());
        model.rhs(0.4, &moved, &mut f).unwrap();
        f
    });
    let differenced: Vec<f64> = ahead.iter().zip(behind).map(|(a, b)| (a - b) / 2e-7).collect();
    let scale = distance(&product, &vec![0.0; y.len()]);
    assert!(distance(&product, &from_matrix) < 1e-14 * scale, "{name}");
    assert!(distance(&product, &differenced) < 1e-7 * scale, "{name}");
}

#[test]
fn the_matrix_and_the_product_agree_with_differences() {
    for (name, mesh) in meshes() {
        assert_exact(name, tangle(mesh.clone()));
        assert_exact(name, tangle(mesh).with_storage(|x, [u, c]| [u * c, c.powf(1.5) + x[0]]));
    }
    assert_exact("cut", tangle(meshes().remove(2).1).with_periodic_species(1, [false, true]));
    for cells in 1..4 {
        let axes =
            [Cells::uniform(cells, [0.0, 1.0]), Cells::uniform(cells, [0.0, 1.1]).periodic()];
        assert_exact("tiny", tangle(Mesh::cartesian(axes).unwrap()));
    }
}

/// Lines, planes and boxes of several tiles, whose faces at the seams are computed twice.
#[test]
fn large_meshes_give_the_laplacian_of_a_quadratic() {
    for counts in [&[9000][..], &[300, 41], &[4100, 3], &[20, 30, 21]] {
        let mesh = Mesh::cartesian(counts.iter().map(|&n| Cells::uniform(n, [0.0, n as f64])));
        let mut model = FiniteVolume::new(mesh.unwrap(), |_, [u]| [u.diffusion(1.0)])
            .with_boundary(|wall, _| [Condition::Gradient(2.0 * wall.x[wall.axis])]);
        let y = model.state(|x| [x.iter().map(|x| x * x).sum()]).unwrap();
        let [f, product, from_matrix] = evaluations(&mut model, &y, &direction(y.len()));
        assert!(distance(&f, &vec![2.0 * counts.len() as f64; f.len()]) < 1e-7, "{counts:?}");
        assert!(distance(&product, &from_matrix) < 1e-13);
    }
}

#[test]
fn threads_change_no_bit() {
    let axes = [Cells::uniform(190, [0.0, 1.0]).periodic(), Cells::stretched(130, [0.0, 1.0], 2.0)];
    let [one, three] = [1, 3].map(|threads| {
        let mut model = tangle(Mesh::cartesian(axes.clone()).unwrap());
        let (y, v) = (model.state(rough).unwrap(), direction(model.size()));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| evaluations(&mut model, &y, &v))
    });
    assert!(one == three);
}

#[test]
fn evaluations_allocate_nothing() {
    let mut model = tangle(meshes().remove(3).1).with_storage(|_, [u, c]| [u * u, c]);
    let y = model.state(rough).unwrap();
    let (mut out, mut values) = (y.clone(), vec![0.0; model.jacobian_pattern().unwrap().count()]);
    let counted = allocation_counter::measure(|| {
        model.rhs(0.0, &y, &mut out).unwrap();
        model.jacobian_product(0.0, &y, &y, &mut out).unwrap();
        model.jacobian(0.0, &y, &mut values).unwrap();
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn the_pattern_holds_only_the_couplings_that_exist() {
    let ring = || line(Cells::uniform(10, [0.0, 1.0]).periodic());
    let entries = |model: FiniteVolume<'_, 2>| {
        model.jacobian_pattern().unwrap().to_matrix().unwrap().values().len()
    };
    let apart = || FiniteVolume::new(ring(), |_, [u, c]| [u.diffusion(1.0), c.diffusion(1.0)]);
    assert_eq!(entries(apart()), 10 * (3 + 3));
    assert_eq!(entries(apart().fully_coupled()), 10 * 4 * 3);
    // The coupling vanishes at t = 0, and for the values with which it is sought.
    let drifting = FiniteVolume::wide(ring(), |face, [u, c]| {
        [u.limited(face.t * (c.mean() - 300.0).max(0.0)), c.diffusion(1.0)]
    });
    assert_eq!(entries(drifting), 10 * (5 + 3 + 3));
}
