//! Checking the derivatives in use against `f` itself, and replacing those that are wrong.

use limm_linalg::kernels::update;

use crate::derivatives::{
    Accuracy, Difference, Differencer, Entry, Plateau, Slope, Stencil, WIDTHS, tolerance_direction,
    worst_entry,
};
use crate::host::Calls;
use crate::linear::{Context, Demand, End, Plan};
use crate::model::Distrust;
use crate::monitor::Monitor;
use crate::point::Point;
use crate::{Callback, Cause, Hindrance, Jacobian, Mismatch, Products, SolverKind};

/// The share of a row's derivative that rounding and curvature may put it off.
const AGREEMENT: f64 = 1e-4;

/// A wrong entry matters once an error of one tolerance, passed through it, changes a step by this
/// many. LIMM loses its order through any, and LIMM-W only its stability.
const MATTERS_TO_LIMM: f64 = 1e-4;
const MATTERS_TO_LIMM_W: f64 = 0.02;

/// A solve that returns less than this share of an error has an `A` that is far too large.
const BLIND: f64 = 0.2;

/// The calls of `f` that a remedy may always take, and the share of the run's calls that each failure adds.
const FEW_CALLS: f64 = 2000.0;
const LOSS_BY_FAILURE: f64 = 0.06;

/// So many algebraic rows are mended entry by entry.
const ODD_ROWS: usize = 4;

/// A source of products with the Jacobian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Suspect {
    Callback,
    Differences,
    Matrix,
}

/// Audits what the present plan relies on, and tells whether it has mended something. The first vector
/// holds the defect of an attempt that has come to this `end`. It allocates only if a quick comparison fails.
#[cold]
pub(super) fn audit(
    context: &mut Context<'_, '_>,
    monitor: &mut Monitor,
    point: &Point<'_>,
    end: End,
    [v, given, expected]: [&mut [f64]; 3],
) -> Result<bool, Cause> {
    if !context.linear.is_ready() {
        return Ok(false);
    }
    let mut audit = Audit { context, point };
    if audit.context.model.mass_has_outgrown_pattern(audit.context.host, [given, expected]) {
        audit.replan();
        return Ok(true);
    }
    if audit.solves_with_approximation() {
        return audit.check_solve(v, given, expected);
    }
    let Context { host, model, .. } = audit.context;
    tolerance_direction(host, model.constraints(), point, monitor.next_audit_direction(), v);
    for suspect in [Suspect::Callback, Suspect::Differences, Suspect::Matrix] {
        if audit.relies_on(suspect)
            && audit.seems_wrong(suspect, end, v, given, expected)?
            && audit.examine(suspect, v, given)?
        {
            audit.context.linear.outdate_setup();
            return Ok(true);
        }
    }
    audit.context.host.check().map(|()| false)
}

struct Audit<'s, 'a, 'h> {
    context: &'s mut Context<'a, 'h>,
    point: &'s Point<'s>,
}

impl Audit<'_, '_, '_> {
    /// Whether `A` is not meant to be the Jacobian.
    fn solves_with_approximation(&self) -> bool {
        let plan = self.context.linear.plan();
        let is_approximate = self.context.host.description().jacobian_approximate;
        plan.solver == SolverKind::UserSolver || (is_approximate && plan.solves_with_matrix())
    }

    fn relies_on(&self, suspect: Suspect) -> bool {
        let Context { host, model, linear } = &*self.context;
        let plan = linear.plan();
        let offered = model.derivatives();
        let uses_matrix = plan.needs_matrix() && !host.is_distributed();
        match suspect {
            Suspect::Callback => {
                let fills_matrix = uses_matrix && !offered.jacobian.has_values();
                offered.has_product && (plan.products == Products::Callback || fills_matrix)
            }
            Suspect::Differences => plan.products == Products::Differences,
            Suspect::Matrix => uses_matrix && !host.description().jacobian_approximate,
        }
    }

    /// Writes the suspect's product with `v`.
    fn multiply(&mut self, suspect: Suspect, v: &[f64], out: &mut [f64]) {
        let Point { t, y, f, .. } = *self.point;
        match (suspect, self.context.linear.jacobian()) {
            (Suspect::Callback, _) => self.context.host.jacobian_product(t, y, f, v, out),
            (Suspect::Matrix, Some(jacobian)) => jacobian.block().multiply(v, out),
            _ => self.difference(v, out, Accuracy::Plain),
        }
    }

    fn difference(&mut self, v: &[f64], out: &mut [f64], accuracy: Accuracy) {
        let Context { host, model, linear } = self.context;
        linear.differences().multiply(host, model.constraints(), self.point, v, out, accuracy);
    }

    /// The quick comparison, with one central difference. It leaves the suspect's product in `given`.
    fn seems_wrong(
        &mut self,
        suspect: Suspect,
        end: End,
        v: &[f64],
        given: &mut [f64],
        expected: &mut [f64],
    ) -> Result<bool, Cause> {
        let Context { host, model, linear } = self.context;
        if suspect == Suspect::Matrix && !model.derivatives().is_constant {
            linear.evaluate_jacobian(host, model, self.point)?;
        }
        self.multiply(suspect, v, given);
        let refused = self.context.host.forgive();
        if self.context.host.any(refused) {
            return Ok(false);
        }
        self.difference(v, expected, Accuracy::High);
        self.context.host.forgive();
        let slope = |i: usize| Slope { value: expected[i], doubt: 0.0 };
        let differs = (0..v.len()).any(|i| !(self.excess(i, given[i], slope(i)) <= 1.0));
        // Differences that are both lost in noise agree on zero.
        let may_be_lost = suspect != Suspect::Callback
            && end == End::Failed
            && (0..v.len()).any(|i| expected[i] == 0.0 && v[i] != 0.0);
        Ok(self.context.host.any(differs || may_be_lost))
    }

    /// The gap between a row's given derivative and its differences, in units of what can be let pass.
    fn excess(&self, row: usize, given: f64, slope: Slope) -> f64 {
        let Context { model, linear, .. } = &*self.context;
        let matters =
            if linear.demand() == Demand::Any { MATTERS_TO_LIMM_W } else { MATTERS_TO_LIMM };
        let inertia = model.mass().map_or(1.0, |mass| mass.row_sizes()[row]);
        let unnoticed = matters * inertia * self.point.norm.tolerance(row) / linear.gamma().abs();
        slope.excess(given, unnoticed + AGREEMENT * slope.value.abs())
    }

    /// The differences along `v` at every width, and for each row the one that is closest to `given`.
    fn plateau(&mut self, v: &[f64], given: &[f64]) -> Result<(Plateau, Vec<f64>), Cause> {
        let point = self.point;
        let differencer = &mut Differencer::new(v.len(), v.len());
        let mut closest = vec![f64::INFINITY; v.len()];
        let weights = point.norm.weights();
        let plateau = Plateau::new(self.context.host, &WIDTHS, weights, |host, width, out| {
            one_sided(host, differencer, point, v, width, out);
            update(&mut closest, [out, given], |closest, [found, given]| {
                let is_closer = found != 0.0 && (found - given).abs() < (closest - given).abs();
                if is_closer { found } else { closest }
            });
        })?;
        Ok((plateau, closest))
    }

    /// Near a kink the widths disagree, and a derivative is right if it is that of any one.
    fn agrees(&self, row: usize, given: f64, difference: f64) -> bool {
        self.excess(row, given, Slope { value: difference, doubt: 0.0 }) <= 1.0
    }

    /// Whether an entry that has been found is also wrong when its column is moved alone.
    fn is_wrong_alone(
        &mut self,
        suspect: Suspect,
        entry: Mismatch,
        v: &[f64],
    ) -> Result<bool, Cause> {
        let Mismatch { row, column: Some(column), .. } = entry else { return Ok(true) };
        let [mut alone, mut given] = [(); 2].map(|()| vec![0.0; v.len()]);
        alone[column] = v[column];
        self.multiply(suspect, &alone, &mut given);
        let (plateau, closest) = self.plateau(&alone, &given)?;
        let slope = plateau.slope(row);
        let is_near = |slope: Slope| slope.excess(given[row], AGREEMENT * given[row].abs()) <= 1.0;
        Ok(!is_near(slope) && !is_near(Slope { value: closest[row], doubt: 0.0 }))
    }

    /// Compares with differences that are sure to be sound, and mends what is wrong.
    fn examine(&mut self, suspect: Suspect, v: &[f64], given: &[f64]) -> Result<bool, Cause> {
        let point = self.point;
        let (plateau, closest) = self.plateau(v, given)?;
        let differences = self.context.linear.differences();
        let better_width = plateau.better_width(differences.width(point));
        better_width.into_iter().for_each(|width| differences.set_width(width));
        if suspect == Suspect::Differences {
            return Ok(better_width.is_some());
        }
        let excess = |i: usize| self.excess(i, given[i], plateau.slope(i));
        let wrong =
            (0..v.len()).filter(|&i| excess(i) > 1.0 && !self.agrees(i, given[i], closest[i]));
        let worst = wrong.max_by(|&a, &b| excess(a).total_cmp(&excess(b)));
        if !self.context.host.any(worst.is_some()) {
            return Ok(false);
        }
        let distrust_product = Distrust { product: true, ..Distrust::default() };
        let Some(row) = worst.filter(|_| !self.context.host.is_distributed()) else {
            // The columns of other ranks cannot be searched, so only the row is named.
            let row = self.context.host.first_named(worst);
            log::warn!("the Jacobian product is wrong in row {row}; differences take its place");
            return self.replace(distrust_product);
        };
        let width = plateau.width(row);
        if suspect == Suspect::Matrix {
            return self.mend_matrix(row, width, v);
        }
        let entry = self.find_entry(suspect, row, width, v)?;
        if !self.is_wrong_alone(suspect, entry, v)? {
            return Ok(false);
        }
        self.replace(Distrust { mismatch: Some(entry), ..distrust_product })
    }

    /// Finds out why this row of the stored Jacobian is wrong along `v`, and mends that.
    fn mend_matrix(&mut self, row: usize, width: f64, v: &[f64]) -> Result<bool, Cause> {
        let Some(jacobian) = self.context.linear.jacobian() else { return Ok(false) };
        let is_averaged = jacobian.is_averaged(row);
        let is_worth_calibrating = self.can_afford(jacobian.calibration_calls());
        let block = jacobian.block();
        let mut outside = v.to_vec();
        block.columns()[block.row(row)].iter().for_each(|&j| outside[j as usize] = 0.0);
        let missing = Some(self.find_entry(Suspect::Matrix, row, width, &outside)?)
            .filter(|entry| entry.expected != 0.0 && entry.expected.is_finite());
        let offered = self.context.model.derivatives();
        if missing.is_some() && matches!(offered.jacobian, Jacobian::Sparse | Jacobian::Pattern) {
            return self.replace(Distrust {
                pattern: true,
                mismatch: missing,
                ..Distrust::default()
            });
        }
        if offered.jacobian.has_values() || offered.is_constant {
            let entry = self.find_entry(Suspect::Matrix, row, width, v)?;
            if !self.is_wrong_alone(Suspect::Matrix, entry, v)? {
                return Ok(false);
            }
            let mismatch = Some(entry);
            return self.replace(Distrust { values: true, mismatch, ..Distrust::default() });
        }
        let column = missing.and_then(|entry| entry.column);
        // A few algebraic rows beside a stencil, such as outputs, are no reason to search again.
        let is_odd_row = self
            .context
            .model
            .mass()
            .is_some_and(|mass| mass.row_sizes()[row] == 0.0 && mass.zero_rows() <= ODD_ROWS);
        if let Some(column) = column.filter(|_| is_odd_row) {
            outside[column] = 0.0;
            if self.find_entry(Suspect::Matrix, row, width, &outside)?.expected == 0.0 {
                self.context.linear.add_entry(row, column);
                return Ok(true);
            }
        }
        let Context { host, model, linear } = self.context;
        match column {
            Some(column) => linear.widen_pattern(row, column),
            None if is_averaged => linear.stop_averaging(),
            None if is_worth_calibrating => linear.calibrate(host, model, self.point),
            None => return Ok(false),
        }
        host.check().map(|()| true)
    }

    /// Whether the run has lost enough to failures to be worth so many calls of `f`. Algebraic equations
    /// have no shorter step to fall back on.
    fn can_afford(&self, calls: usize) -> bool {
        let stats = self.context.host.stats();
        let failures = stats.rejections.correction + stats.rejections.linear_solver;
        let lost = stats.rhs_evals as f64 * LOSS_BY_FAILURE * failures as f64;
        self.context.model.is_algebraic() || calls as f64 <= FEW_CALLS + lost
    }

    /// The entry of this row in which the suspect is furthest off along `v`, by differences of this width.
    fn find_entry(
        &mut self,
        suspect: Suspect,
        row: usize,
        width: f64,
        v: &[f64],
    ) -> Result<Mismatch, Cause> {
        let differencer = &mut Differencer::new(v.len(), v.len());
        let out = &mut vec![0.0; v.len()];
        let (column, entry) = worst_entry(v, |part| {
            self.multiply(suspect, part, out);
            let given = out[row];
            let [ahead, behind] = [width, -width].map(|width| {
                one_sided(self.context.host, differencer, self.point, part, width, out);
                out[row]
            });
            let expected = Slope { value: 0.5 * (ahead + behind), doubt: (ahead - behind).abs() };
            Ok(Entry { given, expected })
        })?;
        let callback = match suspect {
            Suspect::Callback => Callback::JacobianProduct,
            Suspect::Differences | Suspect::Matrix => Callback::Jacobian,
        };
        Ok(entry.mismatch(callback, row, column, v[column]).times(self.context.host.sign()))
    }

    /// Goes on without the derivatives that have been found wrong.
    fn replace(&mut self, distrust: Distrust) -> Result<bool, Cause> {
        if let Some(mismatch) = distrust.mismatch {
            log::warn!("{mismatch}; differences take its place");
        }
        self.context.host.stats_mut().hindrance = Some(Hindrance::Derivative);
        self.context.model.add_distrust(distrust);
        self.replan();
        self.context.host.check().map(|()| true)
    }

    fn replan(&mut self) {
        let Context { host, model, linear } = self.context;
        linear.replan(host, model, linear.demand());
    }

    /// An `A` that need not be the Jacobian is wrong only if it is so large that the solves ignore a
    /// real error. So an `error` along the defect is put through `f`, and must come back from a solve.
    fn check_solve(
        &mut self,
        error: &mut [f64],
        response: &mut [f64],
        found: &mut [f64],
    ) -> Result<bool, Cause> {
        let norm = self.point.norm;
        self.context.linear.scale_residual(error);
        let size = norm.of(self.context.host, error)?;
        if size == 0.0 {
            return Ok(false);
        }
        update(error, [], |error, []| error / size);
        self.difference(error, response, Accuracy::Plain);
        let Context { host, model, linear } = self.context;
        host.stats_mut().jacobian_products += 1;
        model.shift_product(host, linear.gamma(), error, response);
        self.context.solve(self.point, response, found)?;
        if !(norm.of(self.context.host, found)? < BLIND) {
            return Ok(false);
        }
        log::warn!(
            "the matrix of the solves is far larger than the Jacobian; products with f take its place"
        );
        self.context.host.stats_mut().hindrance = Some(Hindrance::Derivative);
        let relies_on_it =
            |plan: Plan| plan.solver == SolverKind::UserSolver || plan.solves_with_matrix();
        if self.context.linear.rule_out(relies_on_it) {
            return Ok(true);
        }
        self.replace(Distrust { pattern: true, ..Distrust::default() })
    }
}

/// Writes the one-sided difference of `f` along `v`, or NaN where the move leaves its domain.
fn one_sided(
    host: &mut Calls<'_>,
    differencer: &mut Differencer,
    point: &Point<'_>,
    v: &[f64],
    width: f64,
    out: &mut [f64],
) {
    let difference = Difference { direction: v, width, stencil: Stencil::Forward(point.f) };
    differencer.in_state(host, &mut Calls::rhs, point.place(), difference, out).into_quotient();
    if host.forgive() {
        out.fill(f64::NAN);
    }
}
