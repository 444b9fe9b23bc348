//! Random stiff systems of any size, pattern and spectrum, with a known slow solution.
//!
//! With `g` that solution, each is `M y' = M g' + A (y - g) - (y^3 - g^3)`. All its numbers follow from
//! a seed and from the unknowns that they belong to, so one more unknown leaves the others as they were.

use limm_core::sprs::{CsMat, TriMat};
use limm_core::{
    CallbackResult, Costs, Description, Jacobian, LinearSolver, Mass, Options, Pattern,
    Preconditioner, Solver, System,
};

const END: f64 = 3.0;
const FREQUENCY: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Dense,
    Band {
        width: usize,
    },
    Grid {
        side: usize,
    },
    /// Each node is linked to two earlier ones, and the first nodes become hubs.
    Graph,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spectrum {
    Real,
    /// With an antisymmetric part of this size beside the symmetric one.
    Complex(f64),
    Imaginary,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MassKind {
    Identity,
    Diagonal,
    Sparse,
}

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub seed: u64,
    pub size: usize,
    /// The unknowns that are coupled. Any further ones only follow their own slow solution.
    pub coupled: usize,
    pub shape: Shape,
    pub spectrum: Spectrum,
    /// The largest coupling, and the decades by which others may be smaller.
    pub stiffness: f64,
    pub spread: f64,
    pub mass: MassKind,
    pub has_jacobian: bool,
    /// The decades by which a unit may differ from 1.
    pub units: f64,
    pub tolerance: f64,
    /// How far from the slow solution the run starts.
    pub transient: f64,
}

/// A fixed pseudo-random number from 0 to 1.
pub fn uniform(seed: u64, keys: [usize; 3]) -> f64 {
    let mix = |bits: u64, key: usize| {
        let bits = (bits ^ key as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (bits ^ (bits >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(31)
    };
    (mix(keys.into_iter().fold(seed, mix), 0) >> 11) as f64 / (1u64 << 53) as f64
}

impl Case {
    pub fn draw(seed: u64) -> Self {
        let draw = |key| uniform(seed, [0, 0, key]);
        let choose = |key, count: usize| (draw(key) * count as f64) as usize;
        let size = (2.0 * 1500f64.powf(draw(0))) as usize;
        let shape = match choose(1, 4) {
            0 if size <= 400 => Shape::Dense,
            1 => Shape::Band { width: 1 + choose(2, 6) },
            0 | 2 => Shape::Grid { side: size.isqrt() },
            _ => Shape::Graph,
        };
        let spectrum = match choose(3, 4) {
            0 => Spectrum::Imaginary,
            1 => Spectrum::Complex(0.3 * 30f64.powf(draw(4))),
            _ => Spectrum::Real,
        };
        let is_damped = spectrum != Spectrum::Imaginary;
        Self {
            seed,
            size,
            coupled: size,
            shape,
            spectrum,
            stiffness: 1e2 * f64::powf(if is_damped { 1e6 } else { 1e3 }, draw(5)),
            spread: 5.0 * draw(6),
            mass: [MassKind::Identity, MassKind::Diagonal, MassKind::Sparse]
                [choose(7, 4).max(1) - 1],
            has_jacobian: draw(8) < 0.5,
            units: if draw(9) < 0.5 { 6.0 } else { 0.0 },
            tolerance: 1e-3 * 1e-4f64.powf(draw(10)),
            transient: if is_damped && draw(11) < 0.5 { 0.5 } else { 0.0 },
        }
    }

    /// The earlier unknowns that this one is coupled to.
    fn neighbours(&self, i: usize) -> Vec<usize> {
        let mut all: Vec<_> = match self.shape {
            _ if i >= self.coupled => Vec::new(),
            Shape::Dense => (0..i).collect(),
            Shape::Band { width } => (i.saturating_sub(width)..i).collect(),
            Shape::Grid { side } => {
                let left = (!i.is_multiple_of(side)).then(|| i - 1);
                left.into_iter().chain(i.checked_sub(side)).collect()
            }
            Shape::Graph => {
                let link = |k| (uniform(self.seed, [1, i, k]).powi(2) * i as f64) as usize;
                (0..2.min(i)).map(link).collect()
            }
        };
        all.dedup();
        all
    }

    fn unit(&self, i: usize) -> f64 {
        10f64.powf(self.units * (2.0 * uniform(self.seed, [2, i, 0]) - 1.0))
    }

    /// `A` and `M`, in units of 1.
    fn matrices(&self) -> [CsMat<f64>; 2] {
        let [mut a, mut m] = [(); 2].map(|()| TriMat::new((self.size, self.size)));
        for i in 0..self.size {
            let own = 0.5 + uniform(self.seed, [3, i, 0]);
            a.add_triplet(i, i, if self.spectrum == Spectrum::Imaginary { 0.0 } else { -1.0 });
            m.add_triplet(i, i, if self.mass == MassKind::Identity { 1.0 } else { own });
            let neighbours = self.neighbours(i);
            for &j in &neighbours {
                let weight =
                    self.stiffness * 0.1f64.powf(self.spread * uniform(self.seed, [4, i, j]));
                let [symmetric, skew] = match self.spectrum {
                    Spectrum::Real => [weight, 0.0],
                    Spectrum::Complex(share) => [weight, share * weight],
                    Spectrum::Imaginary => [0.0, weight],
                };
                for (row, column, sign) in [(i, j, 1.0), (j, i, -1.0)] {
                    a.add_triplet(row, column, symmetric + sign * skew);
                    a.add_triplet(row, row, -symmetric);
                    if self.mass == MassKind::Sparse {
                        m.add_triplet(row, column, 0.2 / neighbours.len() as f64);
                        m.add_triplet(row, row, 0.2 / neighbours.len() as f64);
                    }
                }
            }
        }
        [a.to_csr(), m.to_csr()]
    }

    /// Runs it with these options, and gives up once the counted work is over `limit`.
    pub fn run(&self, options: Options, limit: f64) -> Option<Run> {
        let system = Stiff::new(*self);
        let units = system.units.clone();
        let start = |i: usize| system.slow(i, 0.0) + self.transient * uniform(self.seed, [5, i, 0]);
        let y0: Vec<_> = (0..self.size).map(|i| units[i] * start(i)).collect();
        let atol: Vec<_> = units.iter().map(|unit| unit * self.tolerance).collect();
        let options = options.tolerances(self.tolerance, atol);
        let mut solver = Solver::new(system, [0.0, END], &y0, options).ok()?;
        while solver.t() < END {
            solver.step().ok().filter(|_| solver.report().work.total() <= limit)?;
        }
        let gap =
            |i: usize| solver.y()[i] / units[i] - solver.system().slow(i, (FREQUENCY * END).sin());
        Some(Run {
            work: solver.report().work.total(),
            gaps: (0..self.size).map(gap).collect(),
            account: format!(
                "{} entries, {:?}\n{}",
                solver.system().a.nnz(),
                solver.stats(),
                solver.report()
            ),
        })
    }
}

/// What a run that has finished has cost, and where it has ended.
pub struct Run {
    pub work: f64,
    /// The distance of each unknown from the slow solution.
    pub gaps: Vec<f64>,
    pub account: String,
}

/// Every fixed choice that a user might try in place of the default.
pub fn alternatives() -> Vec<(String, Options)> {
    use Preconditioner::*;
    let preconditioned = [None, BlockJacobi, Ilu, Multigrid, Lu].map(LinearSolver::Iterative);
    let solvers = [LinearSolver::Lu, LinearSolver::Gmres { restart: 30 }].into_iter();
    let named = |solver| (format!("{solver:?}"), Options::new().linear_solver(solver));
    let second_order = ("max_order(2)".to_owned(), Options::new().max_order(2));
    solvers.chain(preconditioned).map(named).chain([second_order]).collect()
}

struct Stiff {
    case: Case,
    a: CsMat<f64>,
    m: CsMat<f64>,
    units: Vec<f64>,
    /// The slow solution is 1 plus these times `sin(FREQUENCY t)`.
    amplitudes: Vec<f64>,
    /// `M` times those.
    inertia: Vec<f64>,
    gaps: Vec<f64>,
}

fn multiply(matrix: &CsMat<f64>, row: usize, x: &[f64]) -> f64 {
    let entries = matrix.indptr().outer_inds_sz(row);
    let columns = &matrix.indices()[entries.clone()];
    matrix.data()[entries].iter().zip(columns).map(|(value, &j)| value * x[j]).sum()
}

impl Stiff {
    fn new(case: Case) -> Self {
        let [a, m] = case.matrices();
        let amplitudes: Vec<_> =
            (0..case.size).map(|i| 0.5 + 0.3 * (0.05 * i as f64).sin()).collect();
        Self {
            case,
            inertia: (0..case.size).map(|i| multiply(&m, i, &amplitudes)).collect(),
            a,
            m,
            units: (0..case.size).map(|i| case.unit(i)).collect(),
            amplitudes,
            gaps: vec![0.0; case.size],
        }
    }

    /// The slow solution where the sine has this value.
    fn slow(&self, i: usize, sine: f64) -> f64 {
        1.0 + self.amplitudes[i] * sine
    }

    /// The weight of the cubic term, which would damp an imaginary spectrum.
    fn cubic(&self) -> f64 {
        if self.case.spectrum == Spectrum::Imaginary { 0.0 } else { 1.0 }
    }
}

impl System for Stiff {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let (sine, cosine) = (FREQUENCY * t).sin_cos();
        for i in 0..y.len() {
            self.gaps[i] = y[i] / self.units[i] - self.slow(i, sine);
        }
        for i in 0..y.len() {
            let slow = self.slow(i, sine);
            let reaction = self.cubic() * ((slow + self.gaps[i]).powi(3) - slow.powi(3));
            let forcing = FREQUENCY * cosine * self.inertia[i];
            f[i] = self.units[i] * (forcing + multiply(&self.a, i, &self.gaps) - reaction);
        }
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        // Stated, so that every choice counts a call of f alike, whatever it knows of the pattern.
        let work = self.a.nnz() as f64 + 5.0 * self.case.size as f64;
        description.costs = Costs::of_rhs(0.75e-9 * work);
        if self.case.has_jacobian {
            description.jacobian = Jacobian::Sparse;
        }
        let mut mass = self.m.clone();
        for (i, mut row) in mass.outer_iterator_mut().enumerate() {
            row.iter_mut().for_each(|(j, value)| *value *= self.units[i] / self.units[j]);
        }
        description.mass = match self.case.mass {
            MassKind::Identity => Mass::Identity,
            MassKind::Diagonal => Mass::Diagonal(mass.data().to_vec()),
            MassKind::Sparse => Mass::Sparse(mass),
        };
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        Some((&self.a).into())
    }

    fn jacobian(&mut self, _: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        for (value, (entry, (i, j))) in values.iter_mut().zip(self.a.iter()) {
            let reaction = if i == j { 3.0 * (y[i] / self.units[i]).powi(2) } else { 0.0 };
            *value = (entry - self.cubic() * reaction) * (self.units[i] / self.units[j]);
        }
        Ok(())
    }
}
