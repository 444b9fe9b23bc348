//! Random DAEs of index 1, in random units and forms. `DAE_CASES=10000` runs more.

use limm_core::ndarray::{Array1, Array2, aview1};
use limm_core::sprs::CsMat;
use limm_core::{InitialValues, Mass, Options, Solver, System, SystemExt, implicit, ode};

use crate::support::Draws;

/// `x' = f(x, z)` and `0 = g(x, z)`, in which each unknown follows a wave of its own.
#[derive(Clone, Debug)]
struct Case {
    differential: usize,
    /// The Jacobian by `y + y^3 / 5`.
    coupling: Array2<f64>,
    /// The offset, the frequency and the phase of each wave.
    waves: Vec<[f64; 3]>,
    /// The equations as they are stated, as combinations of those above.
    mixing: Array2<f64>,
    units: Array1<f64>,
    time_unit: f64,
    tolerance: f64,
    form: usize,
}

impl Case {
    fn draw(seed: u64) -> Self {
        let draws = &mut Draws(seed.wrapping_mul(0x2545_f491_4f6c_dd1d));
        let largest = if draws.below(10) == 0 { 40 } else { 5 };
        let differential = 1 + draws.below(largest);
        let size = differential + 1 + draws.below(largest);
        // Each row outweighs its neighbours, so the index is 1 and the solution attracts.
        let mut coupling = Array2::zeros((size, size));
        for i in 0..size {
            (0..3).for_each(|_| coupling[[i, draws.below(size)]] = draws.between(-0.15, 0.15));
            coupling[[i, i]] = -1.0;
            let rate = if i < differential { draws.decades(0.0, 6.0) } else { 1.0 };
            coupling.row_mut(i).mapv_inplace(|entry| entry * rate);
        }
        let mut mixing = Array2::eye(size);
        match draws.below(3) {
            0 => (1..size).for_each(|i| mixing[[i, draws.below(i)]] = draws.between(-1.0, 1.0)),
            1 => (1..size).for_each(|i| swap_rows(&mut mixing, i, draws.below(i + 1))),
            _ => {}
        }
        for mut row in mixing.rows_mut() {
            row *= draws.decades(-9.0, 9.0);
        }
        let mut wave =
            || [draws.between(-1.0, 1.0), draws.between(0.0, 3.0), draws.between(0.0, 6.0)];
        Self {
            differential,
            coupling,
            waves: (0..size).map(|_| wave()).collect(),
            mixing,
            units: (0..size).map(|_| draws.decades(-9.0, 9.0)).collect(),
            time_unit: draws.decades(-9.0, 9.0),
            tolerance: draws.decades(-9.0, -3.0),
            form: draws.below(3),
        }
    }

    fn exact(&self, t: f64) -> Array1<f64> {
        let wave = |&[offset, rate, phase]: &[f64; 3]| {
            offset + 0.5 * (rate * t / self.time_unit + phase).sin()
        };
        self.waves.iter().map(wave).collect()
    }

    fn rhs(&self, t: f64, y: &[f64]) -> Array1<f64> {
        let bend = |y: Array1<f64>| y.mapv(|y| y + 0.2 * y.powi(3));
        let mut f = self.coupling.dot(&(bend(&aview1(y) / &self.units) - bend(self.exact(t))));
        for (f, [_, rate, phase]) in f.iter_mut().zip(&self.waves).take(self.differential) {
            *f += 0.5 * rate * (rate * t / self.time_unit + phase).cos();
        }
        self.mixing.dot(&f)
    }

    fn system(&self) -> Box<dyn System + '_> {
        let mut mass = &self.mixing / &self.units * self.time_unit;
        mass.columns_mut().into_iter().skip(self.differential).for_each(|mut it| it.fill(0.0));
        let f = ode(|t, y, f| f.copy_from_slice(&self.rhs(t, y).to_vec()));
        match self.form {
            0 => Box::new(f.with_mass(Mass::Sparse(CsMat::csr_from_dense(mass.view(), 0.0)))),
            1 => Box::new(
                f.with_storage(move |_, y, q| q.copy_from_slice(&mass.dot(&aview1(y)).to_vec())),
            ),
            _ => Box::new(implicit(move |t, y, slope, out| {
                out.copy_from_slice(&(mass.dot(&aview1(slope)) - self.rhs(t, y)).to_vec());
            })),
        }
    }

    /// The largest error at the end, in tolerances.
    fn run(&self) -> Result<f64, limm_core::Error> {
        let end = 2.0 * self.time_unit;
        let options = Options::new()
            .tolerances(self.tolerance, (&self.units * self.tolerance).to_vec())
            .initial_values(InitialValues::Refuse)
            .max_steps(3000);
        let mut solver =
            Solver::new(self.system(), [0.0, end], &(self.exact(0.0) * &self.units), options)?;
        solver.solve()?;
        let errors = (&solver.view() / &self.units - self.exact(end)).abs();
        Ok(errors.fold(0.0, |worst, &error| if error <= worst { worst } else { error })
            / self.tolerance)
    }
}

fn swap_rows(matrix: &mut Array2<f64>, a: usize, b: usize) {
    (0..matrix.ncols()).for_each(|j| matrix.swap([a, j], [b, j]));
}

#[test]
fn every_dae_of_index_one_starts_and_finishes() {
    let cases = std::env::var("DAE_CASES").map_or(500, |count| count.parse().unwrap());
    let mut failures = 0;
    for seed in 0..cases {
        let case = Case::draw(seed);
        let outcome = case.run();
        if !outcome.as_ref().is_ok_and(|&error| error <= 100.0) {
            let Case { form, tolerance, time_unit, .. } = case;
            let size = case.units.len();
            println!(
                "{seed}: form {form}, size {size}, {tolerance:.0e}, {time_unit:.0e}: {outcome:?}"
            );
            failures += 1;
        }
    }
    assert_eq!(failures, 0);
}
