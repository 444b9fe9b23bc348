//! One problem, stated in other ways that all have the same solution.

use limm_core::sprs::{CsMat, TriMat};
use limm_core::{CallbackResult, Description, Mass, Pattern, System, TimeDependence};
use serde::Serialize;

/// A way to state a problem, or to run it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Statement {
    /// As it is
    Plain,
    /// Each equation times a number from 0.5 to 1.5, which is a diagonal mass matrix
    Mass,
    /// The same with 1e-9 times those numbers
    SmallMass,
    /// The unknowns in a random order
    Shuffled,
    /// The first half of the unknowns and their atol times 1e6, and the rest times 1e-6
    Units,
    /// Time in units 1e9 times as large
    Clock,
    /// One more unknown, which adds up the middle one and has an atol of 1e20
    Tally,
    /// With 19 checkpoints on the way
    Saves,
    /// With 19 calls of set_state on the way, each with the state that the run has
    Restarts,
    /// The diagonal mass matrix, declared as varying
    Varying,
    /// One more unknown, which an algebraic equation sets to the middle one
    Sensor,
    /// One more unknown, which an algebraic equation sets to the mean of the others
    Mean,
}

/// A system under a [`Statement`], of which only `f` and the mass matrix are known.
///
/// Its unknown `i` is `units[i]` times unknown `order[i]` of the original, and its equation `i` is
/// `factors[i]` times that unknown's.
pub struct Restated<S> {
    original: S,
    statement: Statement,
    order: Vec<usize>,
    units: Vec<f64>,
    factors: Vec<f64>,
    /// The original time for each unit of its own.
    time_unit: f64,
    mass: Option<CsMat<f64>>,
    y: Vec<f64>,
    f: Vec<f64>,
}

/// A fixed pseudo-random number from 0 to 1.
fn draw(index: usize) -> f64 {
    let mut bits = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    for _ in 0..2 {
        bits = (bits ^ (bits >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    }
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

impl<S: System> Restated<S> {
    /// For a system of this size, whose mass matrix is constant and given by its entries.
    pub fn new(original: S, size: usize, statement: Statement) -> Self {
        let mut order: Vec<_> = (0..size).collect();
        if statement == Statement::Shuffled {
            order.sort_by(|&a, &b| draw(a).total_cmp(&draw(b)));
        }
        let unit = |i: usize| match statement {
            Statement::Units if i < size / 2 => 1e6,
            Statement::Units => 1e-6,
            _ => 1.0,
        };
        let factor = |i: usize| match statement {
            Statement::Mass | Statement::Varying => 0.5 + draw(i),
            Statement::SmallMass => 1e-9 * (0.5 + draw(i)),
            _ => unit(i),
        };
        let mut restated = Self {
            original,
            statement,
            order,
            units: (0..size).map(unit).collect(),
            factors: (0..size).map(factor).collect(),
            time_unit: if statement == Statement::Clock { 1e9 } else { 1.0 },
            mass: None,
            y: vec![0.0; size],
            f: vec![0.0; size],
        };
        restated.mass = restated.restate_mass();
        restated
    }

    /// The mass matrix by rows, unless it is the identity.
    fn restate_mass(&self) -> Option<CsMat<f64>> {
        let size = self.order.len();
        let entries: Vec<_> = match self.original.describe().mass {
            Mass::Sparse(matrix) => matrix.iter().map(|(&value, at)| (at, value)).collect(),
            Mass::Diagonal(values) => (0..size).map(|i| ((i, i), values[i])).collect(),
            _ => (0..size).map(|i| ((i, i), 1.0)).collect(),
        };
        let mut place = vec![0; size];
        self.order.iter().enumerate().for_each(|(i, &original)| place[original] = i);
        let mut matrix = TriMat::new((self.size(), self.size()));
        for ((row, column), value) in entries {
            let [i, j] = [place[row], place[column]];
            matrix.add_triplet(i, j, value * (self.factors[i] / self.units[j]));
        }
        if self.statement == Statement::Tally {
            matrix.add_triplet(size, size, 1.0);
        }
        let matrix = matrix.to_csr();
        (matrix != CsMat::eye(self.size())).then_some(matrix)
    }

    fn size(&self) -> usize {
        self.order.len() + usize::from(self.added_unknown(&self.y).is_some())
    }

    /// What the added unknown follows, if there is one.
    fn added_unknown(&self, y: &[f64]) -> Option<f64> {
        match self.statement {
            Statement::Tally | Statement::Sensor => Some(y[y.len() / 2]),
            Statement::Mean => Some(y.iter().sum::<f64>() / y.len() as f64),
            _ => None,
        }
    }

    /// Its time for a time of the original.
    pub fn time(&self, original: f64) -> f64 {
        original / self.time_unit
    }

    /// Its initial state for that of the original.
    pub fn initial_state(&self, original: &[f64]) -> Vec<f64> {
        let own = self.order.iter().zip(&self.units).map(|(&i, unit)| unit * original[i]);
        own.chain(self.added_unknown(original)).collect()
    }

    /// Its absolute tolerances for the one of the original.
    pub fn atol(&self, original: f64) -> Vec<f64> {
        let added = if self.statement == Statement::Tally { 1e20 } else { original };
        self.units.iter().map(|unit| unit * original).chain([added]).take(self.size()).collect()
    }

    /// The state of the original for one of its own.
    pub fn original_state(&self, y: &[f64]) -> Vec<f64> {
        let mut original = vec![0.0; self.order.len()];
        write_original(&self.order, &self.units, y, &mut original);
        original
    }
}

fn write_original(order: &[usize], units: &[f64], y: &[f64], original: &mut [f64]) {
    order.iter().zip(units).zip(y).for_each(|((&i, unit), y)| original[i] = y / unit);
}

impl<S: System> System for Restated<S> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        write_original(&self.order, &self.units, y, &mut self.y);
        self.original.rhs(t * self.time_unit, &self.y, &mut self.f)?;
        for ((f, &i), factor) in f.iter_mut().zip(&self.order).zip(&self.factors) {
            *f = self.time_unit * factor * self.f[i];
        }
        if let Some(followed) = self.added_unknown(&self.y) {
            let last = self.order.len();
            f[last] =
                if self.statement == Statement::Tally { followed } else { followed - y[last] };
        }
        Ok(())
    }

    fn describe(&self) -> Description {
        let original = self.original.describe();
        let mut description = Description::default();
        if original.time == TimeDependence::Autonomous {
            description.time = TimeDependence::Autonomous;
        }
        description.discontinuities =
            original.discontinuities.iter().map(|&t| self.time(t)).collect();
        description.mass = match &self.mass {
            None => Mass::Identity,
            Some(matrix) if self.statement == Statement::Varying => {
                Mass::Varying(Pattern::from_entries(self.size(), matrix.iter().map(|(_, at)| at)))
            }
            Some(matrix) if matrix.iter().all(|(_, (i, j))| i == j) => {
                Mass::Diagonal(matrix.diag().to_dense().to_vec())
            }
            Some(matrix) => Mass::Sparse(matrix.clone()),
        };
        description
    }

    fn varying_mass(&mut self, _: f64, _: &[f64], values: &mut [f64]) -> CallbackResult {
        self.mass.iter().for_each(|matrix| values.copy_from_slice(matrix.data()));
        Ok(())
    }
}
