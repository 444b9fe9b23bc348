//! The one door to the user's system: counted calls, deferred failures and global sums.
//!
//! A failing callback does not return an error here. It leaves a fault, which turns every later
//! sum into NaN. Whoever finds a NaN asks for the [verdict](Host::verdict). So all ranks keep to the
//! same sequence of messages, and learn of a failure without any message spent on asking.

mod ranks;

use limm_linalg::kernels::update;
use limm_linalg::{Pattern, Species};
pub(crate) use ranks::{Route, digest_at};

use crate::constraints::Constraints;
use crate::state::{check_finite, check_length, first_non_finite};
use crate::{
    At, Callback, CallbackError, CallbackResult, Cause, Description, Hindrance, InputError,
    Jacobian, Mass, Options, Shift, Stats, System,
};

/// A system together with what the integrator records about calling it.
#[derive(Debug)]
pub struct Host<S: ?Sized> {
    /// What the system announced.
    pub description: Description,
    /// The work done.
    pub stats: Stats,
    /// The unknowns of this process.
    pub size: usize,
    /// The unknowns of all processes.
    pub global_size: usize,
    /// The global number of this process's first unknown.
    pub(crate) offset: usize,
    pub(crate) pattern: Option<Pattern>,
    pub(crate) constraints: Constraints,
    /// Whether any rank has constraints.
    pub(crate) constrained: bool,
    /// The derivatives that the system announced, while some of them are distrusted.
    announced: Option<Announced>,
    /// The earliest and latest time that a callback may see.
    window: [f64; 2],
    fault: Option<Cause>,
    /// The user's system.
    pub system: S,
}

#[derive(Debug)]
struct Announced {
    jacobian: Jacobian,
    jacobian_product: bool,
    jacobian_constant: bool,
    pattern: Option<Pattern>,
}

/// A [`Host`] of any system, so that the integrator is compiled once.
pub type Calls<'a> = Host<dyn System + 'a>;

impl<S: System> Host<S> {
    /// Takes in a system of `size` local unknowns, and checks its description.
    pub fn new(system: S, size: usize) -> Result<Self, InputError> {
        let description = system.describe();
        let pattern = match description.jacobian {
            Jacobian::Unknown => None,
            // The size is refused below, and its pattern might not even fit in memory.
            _ if description.size.is_some_and(|own| own != size) => None,
            Jacobian::Dense => Some(Pattern::dense(size)),
            Jacobian::Pattern | Jacobian::Sparse => system.jacobian_pattern(),
        };
        let is_alone = description.ranks.is_none_or(|ranks| ranks.count == 1);
        let pattern =
            pattern.map(|pattern| if is_alone { on_one_process(pattern) } else { pattern });
        let mut host = Self {
            constraints: Constraints::new(&description),
            announced: None,
            description,
            stats: Stats::default(),
            size,
            global_size: size,
            offset: 0,
            pattern,
            constrained: false,
            window: [f64::NEG_INFINITY, f64::INFINITY],
            fault: None,
            system,
        };
        Calls::admit(&mut host)?;
        Ok(host)
    }
}

/// There, global columns are the plain ones.
fn on_one_process(pattern: Pattern) -> Pattern {
    match pattern.has_global_columns() {
        true => Pattern::from_entries(pattern.size(), pattern.entries()),
        false => pattern,
    }
}

impl<S> Host<S> {
    /// The same records around another handle on the system, or around none.
    pub(crate) fn with_system<T>(self, system: T) -> Host<T> {
        Host {
            description: self.description,
            stats: self.stats,
            size: self.size,
            global_size: self.global_size,
            offset: self.offset,
            pattern: self.pattern,
            constraints: self.constraints,
            constrained: self.constrained,
            announced: self.announced,
            window: self.window,
            fault: self.fault,
            system,
        }
    }
}

impl Calls<'_> {
    fn admit(&mut self) -> Result<(), InputError> {
        if let Some(ranks) = self.description.ranks {
            if ranks.rank >= ranks.count {
                let (value, requirement) = (ranks.rank as f64, "below the number of ranks");
                return Err(InputError::Range { name: "the rank", value, requirement });
            }
            let sizes = self.gather([self.size as f64]);
            self.offset = sizes[..ranks.rank].iter().sum::<f64>() as usize;
            self.global_size = sizes.iter().sum::<f64>() as usize;
        }
        let checked = self.check_description();
        // A faulty pattern no longer tells its kind.
        let is_global = self.has_global_columns();
        let is_faulty = self.any(checked.is_err());
        let hands_over = (is_global && !is_faulty, self.has_communicator());
        self.require_same("the ranks' systems differ in what they describe", |description| {
            let Description {
                jacobian,
                jacobian_product,
                jacobian_constant,
                jacobian_approximate,
                time,
                mass,
                shifted,
                events,
                discontinuities,
                parameters,
                parameter_derivative,
                transposed_product,
                transposed_parameter_product,
                integrals,
                species,
                placement,
                ..
            } = description;
            format!(
                "{:?}",
                (
                    jacobian,
                    [jacobian_product, jacobian_constant, jacobian_approximate],
                    time,
                    std::mem::discriminant(mass),
                    shifted,
                    events,
                    discontinuities,
                    (parameters, integrals),
                    [parameter_derivative, transposed_product, transposed_parameter_product],
                    (species, placement.is_some(), hands_over)
                )
            )
        })?;
        self.constrained = self.any(!self.constraints.is_empty());
        if is_faulty {
            return checked.and(Err(InputError::OtherRank));
        }
        self.check_placement()
    }

    fn check_description(&self) -> Result<(), InputError> {
        let (description, size) = (&self.description, self.size);
        if self.global_size == 0 {
            return Err(InputError::EmptyState);
        }
        check_length("the state", size, description.size.unwrap_or(size))?;
        description.costs.check()?;
        check_finite("the discontinuities", &description.discontinuities)?;
        if let Some(pattern) = &self.pattern {
            self.check_pattern(pattern)?;
        } else if description.jacobian != Jacobian::Unknown {
            let what = "the system announces a Jacobian pattern but gives none";
            return Err(InputError::Unsupported {
                what,
                remedy: "implement System::jacobian_pattern",
            });
        }
        if let Some(component) = self.constraints.components().find(|&i| i >= size) {
            let (value, requirement) = (component as f64, "below the length of the state");
            return Err(InputError::Range { name: "a constrained component", value, requirement });
        }
        if let Some(count) = description.species.map(Species::count)
            && size.checked_rem(count) != Some(0)
        {
            let (value, requirement) = (count as f64, "a divisor of the length of the state");
            return Err(InputError::Range { name: "the number of species", value, requirement });
        }
        match &description.mass {
            Mass::Varying(pattern) if pattern.has_global_columns() => {
                Err(InputError::Unsupported {
                    what: "a mass matrix cannot have global columns",
                    remedy: "give this rank's block, or the product with the whole",
                })
            }
            Mass::Diagonal(diagonal) => {
                check_length("the mass diagonal", diagonal.len(), size)?;
                check_finite("the mass diagonal", diagonal)
            }
            Mass::Sparse(matrix) => {
                check_length("a column of the mass matrix", matrix.rows(), size)?;
                check_length("a row of the mass matrix", matrix.cols(), size)?;
                check_finite("the mass matrix's data", matrix.data())
            }
            Mass::Varying(pattern) => {
                pattern.check().map_err(InputError::Pattern)?;
                check_length("a side of the mass matrix", pattern.size(), size)
            }
            Mass::Identity | Mass::Operator | Mass::VaryingOperator => Ok(()),
        }
    }

    fn check_pattern(&self, pattern: &Pattern) -> Result<(), InputError> {
        pattern.check().map_err(InputError::Pattern)?;
        check_length("a side of the Jacobian", pattern.size(), self.size)?;
        if pattern.has_global_columns() {
            pattern.check_width(self.global_size).map_err(InputError::Pattern)?;
        }
        Ok(())
    }

    /// Whether other processes hold parts of the state.
    pub(crate) fn is_distributed(&self) -> bool {
        self.description.ranks.is_some_and(|ranks| ranks.count > 1)
    }

    pub(crate) fn require_one_rank(&self, what: &'static str) -> Result<(), InputError> {
        let remedy = "do it on one process";
        (!self.is_distributed()).then_some(()).ok_or(InputError::Unsupported { what, remedy })
    }

    /// Refuses choices that would have the ranks send different messages.
    pub(crate) fn require_same(
        &mut self,
        what: &'static str,
        choices: impl FnOnce(&Description) -> String,
    ) -> Result<(), InputError> {
        if !self.is_distributed() {
            return Ok(());
        }
        let digest = f64::from(crc32fast::hash(choices(&self.description).as_bytes()));
        let same = self.gather([digest]).iter().all(|&other| other == digest);
        same.then_some(()).ok_or(InputError::Unsupported {
            what,
            remedy: "give every rank the same, also an empty one",
        })
    }

    /// Fails on every rank if `y` breaks a constraint by more than that component's `allowance`.
    pub(crate) fn require_constraints(
        &mut self,
        y: &[f64],
        allowance: impl Fn(usize) -> f64,
    ) -> Result<(), Cause> {
        let broken = self.constraints.broken(y, allowance);
        if self.constrained && self.any(broken.is_some()) {
            return Err(Cause::Negative {
                component: self.worst_component(|i| f64::from(Some(i) == broken)),
            });
        }
        Ok(())
    }

    /// Makes the system seem to offer only these derivatives, as the others are wrong.
    pub(crate) fn distrust(&mut self, jacobian: Jacobian, jacobian_product: bool) {
        let own = &mut self.description;
        self.announced.get_or_insert_with(|| Announced {
            jacobian: own.jacobian,
            jacobian_product: own.jacobian_product,
            jacobian_constant: own.jacobian_constant,
            pattern: self.pattern.clone(),
        });
        (own.jacobian, own.jacobian_product, own.jacobian_constant) =
            (jacobian, jacobian_product, false);
        self.pattern.take_if(|_| jacobian == Jacobian::Unknown);
    }

    /// Goes back to the derivatives that the system announced. Tells whether that is a change.
    pub(crate) fn trust_again(&mut self) -> bool {
        let Some(announced) = self.announced.take() else { return false };
        let own = &mut self.description;
        Announced {
            jacobian: own.jacobian,
            jacobian_product: own.jacobian_product,
            jacobian_constant: own.jacobian_constant,
            pattern: self.pattern,
        } = announced;
        true
    }

    /// Takes the pattern that the system has now, if it has announced one.
    pub(crate) fn reload_pattern(&mut self) -> Result<(), InputError> {
        self.require_one_rank("a pattern cannot be reloaded across ranks")?;
        let offered = self.announced.as_ref().map_or(self.description.jacobian, |old| old.jacobian);
        let has_pattern = matches!(offered, Jacobian::Pattern | Jacobian::Sparse);
        let pattern = self.system.jacobian_pattern().filter(|_| has_pattern).map(on_one_process);
        pattern.iter().try_for_each(|pattern| self.check_pattern(pattern))?;
        self.trust_again();
        self.stats.hindrance.take_if(|hindrance| *hindrance == Hindrance::Derivative);
        self.pattern = pattern.or(self.pattern.take());
        Ok(())
    }

    /// Keeps the times that callbacks see between these two.
    pub fn confine(&mut self, a: f64, b: f64) {
        self.window = [a.min(b), a.max(b)];
    }

    /// The time nearest `t` that callbacks may see.
    pub(crate) fn confined(&self, t: f64) -> f64 {
        t.clamp(self.window[0], self.window[1])
    }

    /// Runs one callback at the time nearest `t` that is allowed.
    pub(crate) fn call(
        &mut self,
        callback: Callback,
        t: f64,
        call: impl FnOnce(&mut dyn System, f64) -> CallbackResult,
    ) {
        // Other ranks may be waiting for this one inside the callback.
        if self.fault.is_some() && !self.is_distributed() {
            return;
        }
        let t = self.confined(t);
        match call(&mut self.system, t) {
            Ok(()) => {}
            Err(CallbackError::Retry) => self.fail(Cause::Rejected { callback }),
            Err(CallbackError::Fatal(error)) => self.fail(Cause::Callback { callback, error }),
        }
    }

    /// Writes `f(t, y)`.
    pub fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.call(Callback::Rhs, t, |system, t| system.rhs(t, y, f));
    }

    /// Writes the values of the system's Jacobian, where `f` is `f(t, y)`.
    pub(crate) fn jacobian(&mut self, t: f64, y: &[f64], f: &[f64], values: &mut [f64]) {
        update(values, [], |_, []| 0.0);
        self.call(Callback::Jacobian, t, |system, t| system.jacobian_at(&At { t, y, f }, values));
    }

    /// Writes the system's own product of the Jacobian with `v`.
    pub(crate) fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        f: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) {
        self.call(Callback::JacobianProduct, t, |system, t| {
            system.jacobian_product_at(&At { t, y, f }, v, out)
        });
    }

    /// Writes the system's own derivative of `f` by one parameter.
    pub(crate) fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) {
        self.call(Callback::ParameterDerivative, t, |system, t| {
            system.parameter_derivative(t, y, parameter, out)
        });
        self.inspect(Callback::ParameterDerivative, out);
    }

    /// Writes the integrands, summed over the ranks.
    pub(crate) fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) {
        self.call(Callback::Integrand, t, |system, t| system.integrands(t, y, out));
        if let Some(integral) = first_non_finite(out) {
            self.blame(Callback::Integrand, integral);
        }
        self.sum_across(out);
    }

    /// Sets up the system's own preconditioner or shifted solver.
    pub(crate) fn prepare_shifted(&mut self, shift: Shift<'_>) {
        self.call(Callback::ShiftedSolver, shift.t, |system, t| {
            system.prepare_shifted(&Shift { t, ..shift })
        });
    }

    /// Applies it.
    pub(crate) fn solve_shifted(&mut self, shift: Shift<'_>, rhs: &[f64], x: &mut [f64]) {
        self.call(Callback::ShiftedSolver, shift.t, |system, t| {
            system.solve_shifted_at(&Shift { t, ..shift }, rhs, x)
        });
    }

    /// Records a fault. The first one stands, unless a fatal one follows a recoverable one.
    fn fail(&mut self, cause: Cause) {
        if self.fault.as_ref().is_none_or(|old| cause.is_fatal() && !old.is_fatal()) {
            self.fault = Some(cause);
        }
    }

    /// Records a fault if this output of a callback is not finite.
    pub fn inspect(&mut self, callback: Callback, output: &[f64]) {
        if let Some(index) = first_non_finite(output) {
            self.blame(callback, self.offset + index);
        }
    }

    /// Records that a callback's output is not finite in this component.
    pub(crate) fn blame(&mut self, callback: Callback, component: usize) {
        self.fail(Cause::NonFinite { callback, component });
    }

    /// Forgets a recoverable fault, for a caller that has another way. Tells if there was one.
    pub(crate) fn forgive(&mut self) -> bool {
        self.fault.take_if(|fault| !fault.is_fatal()).is_some()
    }

    /// Like [`total`](Self::total), for a probe that may come to nothing: only a fatal fault is an error.
    pub(crate) fn probed<const N: usize>(
        &mut self,
        sums: [f64; N],
    ) -> Result<Option<[f64; N]>, Cause> {
        match self.checked(sums) {
            Err(cause) if cause.is_fatal() => Err(cause),
            sums => Ok(sums.ok()),
        }
    }

    /// Replaces local sums by global ones, or by NaN if any rank has a fault.
    pub(crate) fn sum_across(&mut self, sums: &mut [f64]) {
        self.stats.reductions += 1;
        if self.fault.is_some() {
            sums.fill(f64::NAN);
        }
        if self.is_distributed() {
            self.system.sum_across(sums);
        }
    }

    /// The global values of local sums, or NaN if any rank has a fault.
    pub fn total<const N: usize>(&mut self, mut sums: [f64; N]) -> [f64; N] {
        self.sum_across(&mut sums);
        sums
    }

    /// Like [`total`](Self::total), but a sum that is not finite brings the verdict.
    pub fn checked<const N: usize>(&mut self, sums: [f64; N]) -> Result<[f64; N], Cause> {
        let sums = self.total(sums);
        if sums.iter().all(|sum| sum.is_finite()) { Ok(sums) } else { Err(self.verdict()) }
    }

    /// The global norm from a local sum of squares that involves `output` of `callback`.
    pub fn norm_involving(
        &mut self,
        squares: f64,
        callback: Callback,
        output: &[f64],
    ) -> Result<f64, Cause> {
        if !squares.is_finite() {
            self.inspect(callback, output);
        }
        Ok(self.checked([squares])?[0].sqrt())
    }

    /// Every rank's `values`, one after the other.
    pub(crate) fn gather<const N: usize>(&mut self, values: [f64; N]) -> Vec<f64> {
        let Some(ranks) = self.description.ranks else { return values.to_vec() };
        let mut all = vec![0.0; N * ranks.count];
        all[N * ranks.rank..][..N].copy_from_slice(&values);
        self.system.sum_across(&mut all);
        all
    }

    /// The largest of the ranks' values.
    pub(crate) fn largest(&mut self, value: f64) -> f64 {
        if !self.is_distributed() {
            return value;
        }
        self.gather([value]).into_iter().fold(value, f64::max)
    }

    /// The least `rtol` above zero on any rank, or 1 if there is none.
    pub(crate) fn least_rtol(&mut self, options: &Options) -> f64 {
        -self.largest(-options.rtol.least().unwrap_or(1.0))
    }

    /// Whether this holds on any rank.
    pub(crate) fn any(&mut self, holds: bool) -> bool {
        let mut count = [f64::from(holds)];
        if self.is_distributed() {
            self.stats.reductions += 1;
            self.system.sum_across(&mut count);
        }
        count[0] > 0.0
    }

    /// Fails on every rank if `result` is an error on any.
    pub(crate) fn agree<T, E>(&mut self, result: Result<T, E>, elsewhere: E) -> Result<T, E> {
        if self.any(result.is_err()) { result.and(Err(elsewhere)) } else { result }
    }

    /// The component with the largest `measure` over all ranks; NaN counts as largest.
    pub fn worst_component(&mut self, measure: impl Fn(usize) -> f64) -> usize {
        let ranked = |i: usize| [measure(i).abs().min(f64::MAX), (self.offset + i) as f64];
        let larger = |a: [f64; 2], b: [f64; 2]| if b[0] > a[0] { b } else { a };
        let mut worst = (0..self.size).map(ranked).fold([-1.0, 0.0], larger);
        if self.is_distributed() {
            worst =
                self.gather(worst).as_chunks().0.iter().copied().fold(worst.map(|_| -1.0), larger);
        }
        worst[1] as usize
    }

    /// Takes the fault behind a NaN, the same on every rank. With none, the numbers overflowed.
    pub fn verdict(&mut self) -> Cause {
        let own = self.fault.take();
        if !self.is_distributed() {
            return own.unwrap_or(Cause::Overflow);
        }
        let code = match own {
            Some(Cause::Callback { callback, .. }) => [3, callback as usize, 0],
            Some(Cause::Rejected { callback }) => [2, callback as usize, 0],
            Some(Cause::NonFinite { callback, component }) => [1, callback as usize, component],
            _ => [0; 3],
        };
        let codes = self.gather(code.map(|number| number as f64));
        let codes = codes.as_chunks::<3>().0.iter().map(|code| code.map(|number| number as usize));
        let gravest = codes.enumerate().min_by_key(|(_, code)| std::cmp::Reverse(code[0]));
        let (rank, [kind, callback, component]) = gravest.unwrap_or_default();
        let callback = Callback::ALL[callback].0;
        match (kind, own) {
            (3, Some(own)) if own.is_fatal() => own,
            (3, _) => {
                Cause::Callback { callback, error: format!("see the error on rank {rank}").into() }
            }
            (2, _) => Cause::Rejected { callback },
            (1, _) => Cause::NonFinite { callback, component },
            _ => Cause::Overflow,
        }
    }
}

impl Cause {
    /// Whether no shorter step can help.
    pub(crate) fn is_fatal(&self) -> bool {
        matches!(self, Self::Callback { .. } | Self::MatrixTooLarge | Self::WrongDerivative { .. })
    }
}
