//! Manufactured solutions converge at second order, on each kind of mesh and boundary.

use std::f64::consts::{PI, TAU};

use limm_pde::{Cells, Condition, FiniteVolume, Mesh, Side, Wall};

use crate::support::*;

type Point = [f64; 3];

/// Maps a mesh's coordinates to Cartesian ones. The truth is computed in those, so that it shares
/// no metric with the model.
type Chart = fn(Point) -> Point;

const FLAT: Chart = |x| x;
const CYLINDER: Chart = |[r, z, angle]| [r * angle.cos(), r * angle.sin(), z];
const SPHERE: Chart = |[r, polar, angle]| CYLINDER([r * polar.sin(), r * polar.cos(), angle]);

const STEP: f64 = 1e-4;
const END: f64 = 0.2;

fn moved(mut x: Point, axis: usize, by: f64) -> Point {
    x[axis] += by;
    x
}

/// `u = exp(-t) shape(x)` solves `d/dt storage(u) = div((1 + u^2) grad u) + source`.
#[derive(Clone, Copy)]
struct Truth {
    chart: Chart,
    shape: fn(Point) -> f64,
}

impl Truth {
    fn value(self, t: f64, x: Point) -> f64 {
        (-t).exp() * (self.shape)((self.chart)(x))
    }

    fn divergence(self, t: f64, x: Point) -> f64 {
        let (x, decay) = ((self.chart)(x), (-t).exp());
        let potential = |x| decay * (self.shape)(x) + (decay * (self.shape)(x)).powi(3) / 3.0;
        let around = |axis| potential(moved(x, axis, 1e-3)) + potential(moved(x, axis, -1e-3));
        ((0..3).map(around).sum::<f64>() - 6.0 * potential(x)) / 1e-6
    }

    fn outward_gradient(self, wall: Wall) -> f64 {
        let step = if wall.side == Side::High { STEP } else { -STEP };
        let [out, back] = [step, -step].map(|by| moved(wall.x, wall.axis, by));
        let [a, b] = [out, back].map(self.chart);
        let length = (0..3).map(|i| (a[i] - b[i]).powi(2)).sum::<f64>().sqrt();
        (self.value(wall.t, out) - self.value(wall.t, back)) / length
    }

    fn model(self, mesh: Mesh, boundary: Boundary) -> FiniteVolume<'static, 1> {
        FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0 + u.mean().powi(2))])
            .with_source(move |t, x, _| [(-self.value(t, x) - self.divergence(t, x)).into()])
            .with_boundary(move |wall, [u]| {
                let (value, gradient) = (self.value(wall.t, wall.x), self.outward_gradient(wall));
                let flux = -(1.0 + value * value) * gradient;
                [match boundary {
                    Boundary::Value => Condition::Value(value),
                    Boundary::Gradient => Condition::Gradient(gradient),
                    Boundary::Flux => Condition::Flux(flux.into()),
                    Boundary::Robin => {
                        Condition::Robin { transfer: 3.0, ambient: value - flux / 3.0 }
                    }
                    Boundary::Radiation => Condition::Flux(flux + u.powi(4) - value.powi(4)),
                }]
            })
    }
}

#[derive(Clone, Copy, Debug)]
enum Boundary {
    Value,
    Gradient,
    Flux,
    Robin,
    Radiation,
}

const BOUNDARIES: [Boundary; 5] =
    [Boundary::Value, Boundary::Gradient, Boundary::Flux, Boundary::Robin, Boundary::Radiation];

/// The root of the integrated squared error at the end.
fn error<const S: usize>(
    model: FiniteVolume<'_, S>,
    exact: impl Fn(f64, Point) -> [f64; S],
) -> f64 {
    let y0 = model.state(|x| exact(0.0, x)).unwrap();
    let solver = solved(model, END, &y0, tight());
    let squares = |x, u: [f64; S]| u.iter().zip(exact(END, x)).map(|(u, v)| (u - v).powi(2)).sum();
    solver.system().integral(solver.y(), squares).unwrap().sqrt()
}

fn assert_second_order(name: &str, n: usize, error: impl Fn(usize) -> f64) {
    let [coarse, fine] = [n, 2 * n].map(error);
    let order = (coarse / fine).log2();
    println!("{name}: {coarse:.2e}, {fine:.2e}, order {order:.2}");
    assert!((1.85..2.3).contains(&order) && fine < 0.02, "{name}: order {order}, error {fine}");
}

fn on_each_boundary(name: &str, n: usize, truth: Truth, mesh: impl Fn(usize) -> Mesh) {
    for boundary in BOUNDARIES {
        assert_second_order(&format!("{name}, {boundary:?}"), n, |n| {
            error(truth.model(mesh(n), boundary), |t, x| [truth.value(t, x)])
        });
    }
}

fn skew([x, y, z]: Point) -> f64 {
    1.0 + 0.5 * (x + 0.7 * y - 1.2 * z + 0.3).sin()
}

fn unit(n: usize) -> Cells {
    Cells::uniform(n, [0.0, 1.0])
}

fn stretched(n: usize) -> Cells {
    Cells::stretched(n, [0.0, 1.0], 3.0)
}

fn turn(n: usize) -> Cells {
    Cells::uniform(n, [0.0, TAU]).periodic()
}

#[test]
fn on_cartesian_meshes() {
    let truth = |shape| Truth { chart: FLAT, shape };
    let (along, flat) =
        (truth(|[x, ..]| skew([x, 0.0, 0.0])), truth(|[x, y, _]| skew([x, y, 0.0])));
    on_each_boundary("uniform", 32, along, |n| line(unit(n)));
    on_each_boundary("stretched", 32, along, |n| line(stretched(n)));
    on_each_boundary("plane", 12, flat, |n| Mesh::cartesian([stretched(n), unit(n)]).unwrap());
    on_each_boundary("holed", 16, flat, |n| {
        let hole = |[x, y, _]: Point| (0.25..0.5).contains(&x) && (0.25..0.75).contains(&y);
        Mesh::cartesian([unit(n), unit(n)]).unwrap().with_holes(hole).unwrap()
    });
    on_each_boundary("box, periodic in y", 8, truth(|[x, y, z]| skew([x, y / 0.7, z])), |n| {
        Mesh::cartesian([unit(n), turn(2 * n), stretched(n)]).unwrap()
    });
    assert_second_order("stretched and periodic", 32, |n| {
        let mesh = line(Cells::stretched(n, [0.0, TAU], 3.0).periodic());
        error(along.model(mesh, Boundary::Value), |t, x| [along.value(t, x)])
    });
}

#[test]
fn on_cylinders() {
    let truth = |shape| Truth { chart: CYLINDER, shape };
    let disc = truth(|[x, y, _]| 1.0 + 0.5 * (x * x + y * y).cos());
    on_each_boundary("disc", 32, disc, |n| Mesh::cylindrical([stretched(n)]).unwrap());
    let can = truth(|[x, y, z]| skew([0.5 * (x * x + y * y), 0.0, z]));
    on_each_boundary("can", 12, can, |n| Mesh::cylindrical([unit(n), unit(n)]).unwrap());
    on_each_boundary("cylinder", 6, truth(skew), |n| {
        Mesh::cylindrical([unit(n), unit(n), turn(2 * n)]).unwrap()
    });
    on_each_boundary("wedge of a pipe", 6, truth(skew), |n| {
        Mesh::cylindrical([Cells::uniform(n, [0.5, 1.0]), unit(n), unit(n)]).unwrap()
    });
}

#[test]
fn on_spheres() {
    let (truth, polar) = (|shape| Truth { chart: SPHERE, shape }, |n| Cells::uniform(n, [0.0, PI]));
    let ball = truth(|[x, y, z]| 1.0 + 0.5 * (x * x + y * y + z * z).cos());
    on_each_boundary("ball", 32, ball, |n| Mesh::spherical([stretched(n)]).unwrap());
    let meridian = truth(|[x, y, z]| skew([0.5 * (x * x + y * y), 0.0, z]));
    on_each_boundary("meridian", 12, meridian, |n| Mesh::spherical([unit(n), polar(n)]).unwrap());
    on_each_boundary("sphere", 6, truth(skew), |n| {
        Mesh::spherical([unit(n), polar(n), turn(2 * n)]).unwrap()
    });
    on_each_boundary("piece of a shell", 6, truth(skew), |n| {
        let span = || Cells::uniform(n, [0.5, 1.0]);
        Mesh::spherical([span(), span(), unit(n)]).unwrap()
    });
}

#[test]
fn with_a_nonlinear_storage_and_a_varying_capacity() {
    let truth = Truth { chart: FLAT, shape: |[x, ..]| skew([x, 0.0, 0.0]) };
    assert_second_order("storage", 32, |n| {
        let rate = move |t, x: Point| -2.0 * (1.0 + x[0]) * truth.value(t, x).powi(2);
        let model = truth
            .model(line(stretched(n)), Boundary::Robin)
            .with_storage(|_, [u]| [u * u])
            .with_capacity(|x| [1.0 + x[0]])
            .with_source(move |t, x, _| [(rate(t, x) - truth.divergence(t, x)).into()]);
        error(model, |t, x| [truth.value(t, x)])
    });
}

#[test]
fn with_advection_in_either_direction() {
    for (velocity, gradient) in [(1.0, false), (-1.0, false), (1.0, true), (-1.0, true)] {
        let wave =
            move |t: f64, [x, ..]: Point| [(-0.1 * t).exp() * (x - velocity * t + 2.0).sin()];
        let walls = move |Wall { t, x, side, .. }, _| {
            let slope = wave(t, moved(x, 0, 0.5 * PI))[0];
            let outward = Condition::Gradient(if side == Side::Low { -slope } else { slope });
            [if gradient { outward } else { Condition::Value(wave(t, x)[0]) }]
        };
        let mesh = |n| line(stretched(n));
        assert_second_order("limited", 200, |n| {
            let model =
                FiniteVolume::wide(mesh(n), |_, [u]| [u.limited(velocity) + u.diffusion(0.1)]);
            error(model.with_boundary(walls), wave)
        });
        assert_second_order("drift-diffusion", 64, |n| {
            let model = FiniteVolume::new(mesh(n), |_, [u]| [u.drift_diffusion(velocity, 0.1)]);
            error(model.with_boundary(walls), wave)
        });
    }
}

/// A periodic density drifts in a potential that has a value at each end, and no storage.
#[test]
fn with_one_species_periodic_and_one_between_walls() {
    let exact = |t: f64, [x, ..]: Point| [2.0 + (-t).exp() * (x - t).sin(), -x + t];
    assert_second_order("mixed periodicity", 32, |n| {
        let model = FiniteVolume::new(line(turn(n)), |_, [u, potential]| {
            [u.drift_diffusion(-potential.gradient(), 1.0), potential.diffusion(1.0)]
        })
        .with_capacity(|_| [1.0, 0.0])
        .with_periodic_species(0, [true, false])
        .with_boundary(|wall, _| {
            [Condition::Value(f64::NAN), Condition::Value(exact(wall.t, wall.x)[1])]
        });
        error(model, exact)
    });
}
