//! Stored amounts that are steep, kinked or flat: melting, and water in soil.

use limm_core::{Options, Solver, System, SystemExt, ode};
use limm_pde::{Cells, Condition, Dual, FiniteVolume, Mesh};

use crate::support::{assert_near, attempts, solved, within, worst_error};

/// The melted length at `t = 0.1` in Neumann's solution.
const MELTED: f64 = 0.29716;

fn melted_share(u: f64, ramp: f64) -> f64 {
    (0.5 + u / ramp).clamp(0.0, 1.0)
}

/// A bar of length 2 with a unit of latent heat, whose right end is closed. Its left is held at 1 or closed.
fn bar(cells: usize, ramp: f64, is_heated: bool) -> impl System {
    let per_width = cells as f64 / 2.0;
    ode(move |_, u, f| {
        for i in 0..cells {
            let wall = if is_heated { 2.0 - u[0] } else { u[0] };
            let left = if i == 0 { wall } else { u[i - 1] };
            f[i] = (left - 2.0 * u[i] + u[(i + 1).min(cells - 1)]) * per_width * per_width;
        }
    })
    .with_storage(move |_, u, q| {
        q.iter_mut().zip(u).for_each(|(q, &u)| *q = u + melted_share(u, ramp))
    })
}

fn toolkit_bar(cells: usize, ramp: f64) -> FiniteVolume<'static, 1> {
    let mesh = Mesh::cartesian([Cells::uniform(cells, [0.0, 2.0])]).unwrap();
    FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0)])
        .with_storage(move |_, [u]| [u + (0.5 + u / ramp).max(0.0).min(1.0)])
        .with_boundary(|wall, _| {
            [if wall.x[0] < 1.0 { Condition::Value(1.0) } else { Condition::Closed }]
        })
}

fn melted_length(u: &[f64], ramp: f64) -> f64 {
    u.iter().map(|&u| melted_share(u, ramp)).sum::<f64>() * 2.0 / u.len() as f64
}

#[test]
fn a_bar_melts_as_far_as_neumann_says() {
    for (cells, ramp, tolerance, share) in [
        (20, 1e-4, 1e-6, 0.1),
        (50, 1e-3, 1e-6, 0.03),
        (20, 1e-4, 1e-3, 0.1),
        (200, 1e-4, 1e-8, 0.01),
        (100, 1e-7, 1e-5, 0.02),
    ] {
        println!("{cells} cells, a ramp of {ramp:e}, and {tolerance:e}");
        let options = || Options::new().tolerances(tolerance, 1e-3 * tolerance);
        let plain = solved(bar(cells, ramp, true), [0.0, 0.1], &vec![-0.5; cells], options());
        assert_near(melted_length(plain.y(), ramp), MELTED, share * MELTED);
        let model = toolkit_bar(cells, ramp);
        let y0 = model.state(|_| [-0.5]).unwrap();
        let toolkit = solved(model, [0.0, 0.1], &y0, options());
        assert_near(melted_length(&toolkit.y()[..cells], ramp), MELTED, share * MELTED);
        assert!(toolkit.report().mismatch.is_none() && plain.report().mismatch.is_none());
    }
}

#[test]
fn a_closed_bar_keeps_its_heat_while_it_melts_and_freezes() {
    let ramp = 1e-4;
    let heat = |u: &[f64]| u.iter().map(|&u| u + melted_share(u, ramp)).sum::<f64>() / 40.0;
    let u0: Vec<_> = (0..40).map(|i| if i < 10 { 3.0 } else { -2.0 }).collect();
    for tolerance in [1e-4, 1e-7] {
        let solver = solved(bar(40, ramp, false), [0.0, 30.0], &u0, within(tolerance));
        // Only the last step's defect is left, though there were a thousand.
        assert_near(heat(solver.y()), heat(&u0), 0.25 * tolerance);
        assert_near(solver.y()[0], heat(&u0), 10.0 * tolerance);
    }
}

/// The error function, to 1e-13.
fn erf(x: f64) -> f64 {
    let mut term = x.clamp(-6.0, 6.0);
    let square = term * term;
    let mut sum = 0.0;
    for k in 1..200 {
        sum += term;
        term *= 2.0 * square / f64::from(2 * k + 1);
    }
    sum * (-square).exp() * std::f64::consts::FRAC_2_SQRT_PI
}

#[test]
fn a_narrow_peak_of_the_capacity_is_not_stepped_over() {
    for tolerance in [1e-3, 1e-6, 1e-9] {
        let system = ode(|_, y, f| f[0] = 293.15 - y[0])
            .with_storage(|_, y, q| q[0] = y[0] + 40.0 * erf(10.0 * (y[0] - 273.15)));
        let solver = solved(system, [0.0, 3.0], &[263.15], within(tolerance));
        assert_near(solver.y()[0], 273.177, 6e-4 + 3.0 * tolerance);
    }
}

#[test]
fn heat_that_is_stored_at_one_temperature_comes_out_right() {
    // The heat swings for a while within the melting range, and then leaves it.
    let heat =
        |t: f64| -0.5 + t.min(1.0) + 0.3 * (8.0 * t).sin() * t.sin().powi(2) + (t - 5.0).max(0.0);
    let rate = |t: f64| {
        let ramps = if (1.0..5.0).contains(&t) { 0.0 } else { 1.0 };
        ramps + 2.4 * (8.0 * t).cos() * t.sin().powi(2) + 0.3 * (8.0 * t).sin() * (2.0 * t).sin()
    };
    let ramp = 1e-5;
    let system = ode(|t, _, f| f[0] = rate(t))
        .with_storage(|_, u, q| q[0] = u[0] + melted_share(u[0], ramp))
        .with_discontinuities([1.0, 5.0]);
    let mut solver = Solver::new(system, [0.0, 7.0], &[-0.5], within(1e-6)).unwrap();
    let exact = |t: f64| {
        let melted = ((heat(t) + 0.5 * ramp) / (1.0 + ramp)).clamp(0.0, 1.0);
        [heat(t) - melted]
    };
    let error = worst_error(&mut solver, 7.0, 1e-6, exact);
    assert!(error <= 100.0, "{error} in {}", attempts(&solver));
}

/// Van Genuchten's soil, with lengths in centimetres.
#[derive(Clone, Copy, Debug)]
struct Soil {
    dry: f64,
    wet: f64,
    alpha: f64,
    n: f64,
    conductivity: f64,
}

const NEW_MEXICO: Soil =
    Soil { dry: 0.102, wet: 0.368, alpha: 0.0335, n: 2.0, conductivity: 0.00922 };
const SAND: Soil = Soil { dry: 0.045, wet: 0.43, alpha: 0.145, n: 2.68, conductivity: 0.00825 };
const LOAM: Soil = Soil { dry: 0.078, wet: 0.43, alpha: 0.036, n: 1.56, conductivity: 2.89e-4 };

impl Soil {
    fn saturation(self, head: Dual) -> Dual {
        match head.value() < 0.0 {
            true => (1.0 + (-self.alpha * head).powf(self.n)).powf(1.0 / self.n - 1.0),
            false => 1.0.into(),
        }
    }

    fn water(self, head: Dual) -> Dual {
        self.dry + (self.wet - self.dry) * self.saturation(head)
    }

    fn conductivity(self, head: Dual) -> Dual {
        if head.value() >= 0.0 {
            return self.conductivity.into();
        }
        let suction = (-self.alpha * head).powf(self.n - 1.0);
        let saturation = self.saturation(head);
        self.conductivity * saturation.sqrt() * (1.0 - suction * saturation).powi(2)
    }
}

/// A column of 100 cm whose ends hold these heads, the lower one first.
#[derive(Clone, Copy, Debug)]
struct Column {
    soil: Soil,
    cells: usize,
    heads: [f64; 2],
}

impl Column {
    fn model(self) -> FiniteVolume<'static, 1> {
        let Self { soil, cells, heads } = self;
        let mesh = Mesh::cartesian([Cells::uniform(cells, [0.0, 100.0])]).unwrap();
        FiniteVolume::new(mesh, move |_, [head]| {
            [-head.map(|head| soil.conductivity(head)).mean() * (head.gradient() + 1.0)]
        })
        .with_storage(move |_, [head]| [soil.water(head)])
        .with_boundary(move |wall, _| [Condition::Value(heads[usize::from(wall.x[0] > 50.0)])])
    }

    /// The same equations in the heads alone.
    fn conservative(self) -> impl System {
        let mut model = self.model();
        let [mut state, mut rates] = [(); 2].map(|()| vec![0.0; 2 * self.cells]);
        let water = move |head: f64| self.soil.water(head.into()).value();
        ode(move |t, heads, f| {
            state[..self.cells].copy_from_slice(heads);
            model.rhs(t, &state, &mut rates).map(|()| f.copy_from_slice(&rates[self.cells..]))
        })
        .with_storage(move |_, heads, q| q.iter_mut().zip(heads).for_each(|(q, &h)| *q = water(h)))
    }

    /// The water after this time from rest, by the toolkit and by the conservative form.
    fn water_after(self, end: f64, tolerance: f64) -> [f64; 2] {
        println!("{self:?} at {tolerance:e}");
        let options = || Options::new().tolerances(tolerance, 1e-3 * tolerance);
        let y0 = self.model().state(|[z, ..]| [self.heads[0] - z]).unwrap();
        let plain = solved(self.conservative(), [0.0, end], &y0[..self.cells], options());
        let toolkit = solved(self.model(), [0.0, end], &y0, options());
        let water = plain.y().iter().map(|&head| self.soil.water(head.into()).value());
        let total = water.sum::<f64>() * 100.0 / self.cells as f64;
        [toolkit.system().totals(toolkit.y()).unwrap()[0], total]
    }
}

#[test]
fn water_saturates_a_soil_cell_by_cell() {
    for tolerance in [1e-4, 1e-6, 1e-9] {
        let column = Column { soil: NEW_MEXICO, cells: 10, heads: [30.0, -10.0] };
        for water in column.water_after(3600.0, tolerance) {
            assert_near(water, 36.41786, 2e-5 + 100.0 * tolerance);
        }
    }
}

#[test]
fn ponded_water_fills_any_soil() {
    for (soil, end) in [(NEW_MEXICO, 2e4), (SAND, 2e4), (LOAM, 3e5)] {
        for (cells, tolerance) in [(10, 1e-6), (60, 1e-4), (40, 1e-8)] {
            for water in (Column { soil, cells, heads: [10.0, 5.0] }).water_after(end, tolerance) {
                assert_near(water, 100.0 * soil.wet, 100.0 * tolerance);
            }
        }
    }
}

#[test]
fn a_saturated_soil_drains() {
    for soil in [NEW_MEXICO, SAND, LOAM] {
        let column = Column { soil, cells: 20, heads: [120.0, -60.0] };
        let [toolkit, plain] = column.water_after(3e3, 1e-6);
        assert!(plain < 100.0 * soil.wet + 1e-4);
        assert_near(toolkit, plain, 1e-3);
    }
}
