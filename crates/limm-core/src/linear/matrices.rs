//! The stored Jacobian, and the forms of `M - gamma J` that are made from it.

use limm_linalg::kernels::update;
use limm_linalg::{
    FactorError, Factorization, Goal, KrylovMethod, PackedSystem, Pattern, Report, SparseMatrix,
    Status, direct_solver, estimate_direct,
};

use super::frame::{Frame, Freedom, Quantity};
use super::prices::Quote;
use crate::Cause;
use crate::derivatives::{IncrementLimit, JacobianMatrix, Source, scatter};
use crate::host::Calls;
use crate::model::Model;
use crate::point::Point;

/// Where a pattern comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PatternOrigin {
    /// It holds for every run of the system.
    Known,
    /// It is what `f` has shown in this run.
    Detected,
}

/// Takes and gives vectors as the system has them. All matrices but the Jacobian are in the [`Frame`].
pub(super) struct Matrices {
    jacobian: JacobianMatrix,
    origin: PatternOrigin,
    frame: Frame,
    /// Whether there has been a Jacobian, from which the frame's scales and `M` in it are set.
    has_values: bool,
    /// Where each diagonal entry lies in its row.
    diagonal: Vec<u32>,
    /// The position and the value of each entry of `M`, unless that is the identity in the frame.
    mass_entries: Option<Vec<(usize, f64)>>,
    /// `M - gamma J`, laid out when it is first needed, and the `gamma` that it holds.
    shifted: Option<SparseMatrix>,
    shifted_gamma: Option<f64>,
    /// The copy for fast Krylov solves, and the `gamma` that it holds; zero if it holds `J` alone.
    packed: Option<PackedSystem>,
    packed_gamma: Option<f64>,
    lu_estimate: Option<Quote>,
    /// A residual, a solution and weights in the frame. They are empty if that is plain.
    framed: [Vec<f64>; 3],
}

/// What an iterative solve is to reach, apart from the weights of its residual.
pub(super) type GoalFor<'g> = &'g dyn for<'w> Fn(&'w [f64]) -> Goal<'w>;

/// An iterative solve that is under way.
pub(super) struct Iteration<'a> {
    pub(super) method: KrylovMethod,
    pub(super) goal: GoalFor<'a>,
    pub(super) weights: &'a [f64],
    pub(super) residual: &'a mut [f64],
    pub(super) x: &'a mut [f64],
}

fn diagonal_of(matrix: &SparseMatrix, in_rows: &[u32]) -> impl Iterator<Item = usize> {
    in_rows.iter().enumerate().map(|(row, &at)| matrix.row(row).start + at as usize)
}

impl Matrices {
    pub(super) fn new(
        host: &mut Calls<'_>,
        model: &mut Model,
        pattern: &Pattern,
        origin: PatternOrigin,
        source: Source,
        freedom: Freedom,
    ) -> Result<Self, Cause> {
        let is_divided_out = model.constant_inverse_mass().is_some() && freedom != Freedom::None;
        let mass = model.mass_entries(host)?;
        let jacobian = JacobianMatrix::on_all_ranks(host, pattern, mass, source)?;
        let frame = Frame::new(jacobian.block(), freedom);
        let seen = frame.view(jacobian.block());
        let locate = |(i, j)| Some((seen.position(frame.place(i), frame.place(j))?, 0.0));
        let mass_entries = mass
            .filter(|_| !is_divided_out)
            .map(|mass| mass.entries().filter_map(locate).collect());
        let in_row = |i| Some((seen.position(i, i)? - seen.row(i).start) as u32);
        let diagonal = (0..host.size()).filter_map(in_row).collect();
        Ok(Self {
            jacobian,
            origin,
            frame,
            has_values: false,
            diagonal,
            mass_entries,
            shifted: None,
            shifted_gamma: None,
            packed: None,
            packed_gamma: None,
            lu_estimate: None,
            framed: Default::default(),
        })
    }

    pub(super) fn jacobian(&self) -> &JacobianMatrix {
        &self.jacobian
    }

    /// The Jacobian in the frame, from whose pattern the solvers are built.
    pub(super) fn for_solvers(&self) -> &SparseMatrix {
        self.frame.view(self.jacobian.block())
    }

    /// Whether `M` is the identity in the frame.
    pub(super) fn has_unit_mass(&self) -> bool {
        self.mass_entries.is_none()
    }

    pub(super) fn detected_pattern(&self) -> Option<Pattern> {
        let block = self.jacobian.block();
        let is_detected = self.origin == PatternOrigin::Detected;
        is_detected.then(|| Pattern::from_entries(block.size(), block.entries()))
    }

    /// Whether anything but its values comes from the run so far.
    pub(super) fn has_findings(&self) -> bool {
        self.origin == PatternOrigin::Detected || !self.jacobian.increment_limits().is_empty()
    }

    /// Makes the next Jacobian depend on nothing earlier but these limits.
    pub(super) fn start_from(&mut self, limits: Vec<IncrementLimit>) {
        self.jacobian.start_from(limits);
    }

    /// Leaves them as if they had just been laid out.
    pub(super) fn drop_values(&mut self) {
        self.start_from(self.jacobian.increment_limits().to_vec());
        self.has_values = false;
        self.shifted_gamma = None;
        // Its price depends on its latest solves.
        self.packed = None;
        self.packed_gamma = None;
    }

    pub(super) fn calibrate(&mut self, host: &mut Calls<'_>, model: &Model, point: &Point<'_>) {
        self.jacobian.calibrate(host, model.constraints(), point);
    }

    /// Evaluates the Jacobian, and takes `M` as it is now.
    pub(super) fn linearize(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        self.shifted_gamma = None;
        self.packed_gamma = None;
        if let Some(mass) = model.changed_mass_entries(host)? {
            self.jacobian.set_mass(mass);
            self.load_mass(mass);
        }
        self.jacobian.evaluate(host, model.constraints(), point, gamma)?;
        if !self.has_values {
            let inverse_mass = model.constant_inverse_mass().filter(|_| self.has_unit_mass());
            self.frame.choose_scales(self.jacobian.block(), point.norm, inverse_mass);
            let length = if self.frame.is_plain() { 0 } else { host.size() };
            self.framed.iter_mut().for_each(|vector| vector.resize(length, 0.0));
            model.mass_entries(host)?.inspect(|mass| self.load_mass(mass));
            self.has_values = true;
        }
        self.frame.load(self.jacobian.block());
        Ok(())
    }

    fn load_mass(&mut self, mass: &SparseMatrix) {
        let Self { frame, mass_entries, .. } = self;
        let given = mass.entries().zip(mass.values());
        for ((_, stored), ((i, j), value)) in mass_entries.iter_mut().flatten().zip(given) {
            *stored = value * frame.factor(frame.place(i), frame.place(j));
        }
    }

    /// The size of the Jacobian's largest diagonal entry, over that of `M` if that is diagonal.
    pub(super) fn largest_diagonal(&self) -> f64 {
        let seen = self.for_solvers();
        diagonal_of(seen, &self.diagonal).fold(0.0, |top, at| seen.values()[at].abs().max(top))
    }

    /// What an LU of this pattern is estimated to cost.
    pub(super) fn lu_estimate(&mut self) -> Quote {
        *self.lu_estimate.get_or_insert_with(|| {
            let (cost, analysis) = estimate_direct(self.frame.view(self.jacobian.block()));
            Quote { analysis: analysis.max(1.0), ..cost.into() }
        })
    }

    /// `M - gamma J`.
    fn shifted(&mut self, gamma: f64) -> &SparseMatrix {
        let jacobian = self.frame.view(self.jacobian.block());
        let shifted = self.shifted.get_or_insert_with(|| jacobian.clone());
        if self.shifted_gamma.replace(gamma) != Some(gamma) {
            let values = shifted.values_mut();
            update(values, [jacobian.values()], |_, [j]| -gamma * j);
            match &self.mass_entries {
                Some(entries) => entries.iter().for_each(|&(at, value)| values[at] += value),
                None => diagonal_of(jacobian, &self.diagonal).for_each(|at| values[at] += 1.0),
            }
        }
        shifted
    }

    /// Frees the copy of `M - gamma J` if it has more than `bytes`. Whoever needs it lays it out again.
    pub(super) fn drop_shifted(&mut self, bytes: f64) {
        if self.shifted.take_if(|shifted| 12.0 * shifted.values().len() as f64 > bytes).is_some() {
            self.shifted_gamma = None;
        }
    }

    /// Factorises `M - gamma J`.
    pub(super) fn factor(
        &mut self,
        gamma: f64,
        factors: &mut dyn Factorization,
    ) -> Result<(), FactorError> {
        factors.couple(-gamma, self.jacobian.coupled_values());
        let without_copy =
            self.has_unit_mass().then(|| factors.factor_shifted(self.for_solvers(), gamma));
        let factored =
            without_copy.flatten().unwrap_or_else(|| factors.factor(self.shifted(gamma)));
        factored.map_err(|error| match error {
            FactorError::Singular { row } => FactorError::Singular { row: self.frame.unknown(row) },
            FactorError::NonFinite { row } => {
                FactorError::NonFinite { row: self.frame.unknown(row) }
            }
            other => other,
        })
    }

    /// Solves with factors that [`factor`](Self::factor) has made.
    pub(super) fn solve(&mut self, factors: &mut dyn Factorization, rhs: &[f64], x: &mut [f64]) {
        if self.frame.is_plain() {
            return factors.solve(rhs, x);
        }
        let [residual, solution, _] = &mut self.framed;
        self.frame.enter(Quantity::Residual, rhs, residual);
        factors.solve(residual, solution);
        self.frame.leave_solution(solution, x);
    }

    /// Writes the largest change in each row of `M - gamma J` from one component moving by `1 / weight`.
    pub(super) fn row_responses(&mut self, gamma: f64, weights: &[f64], out: &mut [f64]) {
        if self.frame.is_plain() {
            return largest_terms(self.shifted(gamma), weights, out);
        }
        let [mut responses, solution, mut seen_weights] = std::mem::take(&mut self.framed);
        self.frame.enter(Quantity::StateWeight, weights, &mut seen_weights);
        largest_terms(self.shifted(gamma), &seen_weights, &mut responses);
        self.frame.leave_residual(&mut responses, out);
        self.framed = [responses, solution, seen_weights];
    }

    /// The unknown that moves most, in these weights, along a null vector of `M - gamma J`. A solve with
    /// the matrix made just regular shows that.
    pub(super) fn freest_unknown(&mut self, gamma: f64, weights: &[f64]) -> Option<usize> {
        let size = weights.len();
        let mut responses = vec![0.0; size];
        let seen_weights: Vec<_> = (0..size)
            .map(|place| weights[self.frame.unknown(place)] * self.frame.unit(place))
            .collect();
        let mut matrix = self.shifted(gamma).clone();
        largest_terms(&matrix, &seen_weights, &mut responses);
        let places: Vec<_> = diagonal_of(&matrix, &self.diagonal).collect();
        for (i, at) in places.into_iter().enumerate() {
            let response = if responses[i] > 0.0 { responses[i] } else { 1.0 };
            matrix.values_mut()[at] += 1e-10 * scatter(i, 0) * response * seen_weights[i];
            responses[i] = scatter(i, 1) * response;
        }
        let mut factors = direct_solver(&matrix);
        factors.factor(&matrix).ok()?;
        let mut x = vec![0.0; size];
        factors.solve(&responses, &mut x);
        let moved = |i: usize| (x[i] * seen_weights[i]).abs();
        (0..size).max_by(|&a, &b| moved(a).total_cmp(&moved(b))).map(|it| self.frame.unknown(it))
    }

    /// What the packed copy costs, once it is laid out.
    pub(super) fn packed_quote(&mut self) -> Quote {
        let pattern = self.frame.view(self.jacobian.block());
        self.packed.get_or_insert_with(|| PackedSystem::new(pattern)).cost().into()
    }

    /// Improves the solution of `M - gamma J`. The residual is kept up only if it falls short.
    pub(super) fn improve(
        &mut self,
        gamma: f64,
        preconditioner: Option<&mut dyn Factorization>,
        Iteration { method, goal, weights, residual, x }: Iteration<'_>,
    ) -> Report {
        // Without a mass matrix the shift is applied on the fly, so a new gamma needs no new copy.
        let shift = self.has_unit_mass().then_some(gamma);
        let held = if shift.is_some() { 0.0 } else { gamma };
        if shift.is_none() {
            self.shifted(gamma);
        }
        let matrix = self.shifted.as_ref().filter(|_| shift.is_none());
        let matrix = matrix.unwrap_or(self.frame.view(self.jacobian.block()));
        let packed = self.packed.get_or_insert_with(|| PackedSystem::new(matrix));
        if self.packed_gamma.replace(held) != Some(held) {
            packed.load(matrix);
        }
        if self.frame.is_plain() {
            return packed.improve(
                matrix,
                shift,
                method,
                preconditioner,
                residual,
                x,
                goal(weights),
            );
        }
        let [seen, change, seen_weights] = &mut self.framed;
        self.frame.enter(Quantity::Residual, residual, seen);
        self.frame.enter(Quantity::ResidualWeight, weights, seen_weights);
        change.fill(0.0);
        let goal = goal(seen_weights);
        let report = packed.improve(matrix, shift, method, preconditioner, seen, change, goal);
        self.frame.leave_solution(change, seen_weights);
        update(x, [seen_weights], |x, [change]| x + change);
        if report.status != Status::Converged {
            self.frame.leave_residual(seen, residual);
        }
        report
    }
}

/// Writes the largest `|entry / weight|` of each row.
fn largest_terms(matrix: &SparseMatrix, weights: &[f64], out: &mut [f64]) {
    for (row, out) in out.iter_mut().enumerate() {
        let entries = matrix.values()[matrix.row(row)].iter();
        let terms = entries.zip(&matrix.columns()[matrix.row(row)]);
        *out = terms.fold(0.0, |top, (value, &j)| (value / weights[j as usize]).abs().max(top));
    }
}
