//! The calls of the user's code, and the messages between ranks.
//!
//! A failing callback does not return an error here. It leaves a fault, which turns every later
//! sum into NaN. Whoever finds a NaN asks for the [verdict](Host::verdict). So all ranks keep to the
//! same sequence of messages, and learn of a failure without any message spent on asking.

use std::ops::Range;

use limm_linalg::kernels::update;
use limm_linalg::{OutOfMemory, check_memory, check_shared_memory};

use super::admission;
use super::route::{Route, digest_at};
use crate::validate::first_non_finite;
use crate::{
    At, Callback, CallbackError, CallbackResult, Cause, Description, EquationForm, InputError,
    Shift, Stats, System,
};

/// A system together with what the integrator records about calling it.
#[derive(Debug)]
pub struct Host<S: ?Sized> {
    description: Description,
    stats: Stats,
    size: usize,
    global_size: usize,
    offset: usize,
    /// The earliest and latest time that a callback may see.
    window: [f64; 2],
    fault: Option<Cause>,
    /// The `y'` at which an implicit system is called. With it fixed, `f` is minus the residual.
    slope: Vec<f64>,
    system: S,
}

/// A [`Host`] of any system, so that the integrator is compiled once.
pub type Calls<'a> = Host<dyn System + 'a>;

impl<S: System> Host<S> {
    /// Takes in a system of `size` local unknowns, and checks its description.
    pub fn new(system: S, size: usize) -> Result<Self, InputError> {
        let description = system.describe();
        let mut host = Self {
            slope: vec![0.0; if description.form == EquationForm::Implicit { size } else { 0 }],
            description,
            stats: Stats::default(),
            size,
            global_size: size,
            offset: 0,
            window: [f64::NEG_INFINITY, f64::INFINITY],
            fault: None,
            system,
        };
        host.calls().admit()?;
        Ok(host)
    }

    /// The same host, with the type of its system left open.
    pub fn calls(&mut self) -> &mut Calls<'_> {
        self
    }
}

impl<S> Host<S> {
    /// The same records around another handle on the system, or around none.
    pub(crate) fn with_system<T>(self, system: T) -> Host<T> {
        let Self { description, stats, size, global_size, offset, window, fault, slope, .. } = self;
        Host { description, stats, size, global_size, offset, window, fault, slope, system }
    }

    pub(crate) fn into_system(self) -> S {
        self.system
    }
}

impl<S: ?Sized> Host<S> {
    /// What the system has announced.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The work done.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// The same, to count in.
    pub fn stats_mut(&mut self) -> &mut Stats {
        &mut self.stats
    }

    /// The unknowns of this process.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// The unknowns of all processes.
    pub(crate) fn global_size(&self) -> usize {
        self.global_size
    }

    /// The global number of this process's first unknown.
    pub(crate) fn offset(&self) -> usize {
        self.offset
    }

    /// The `y'` at which an implicit system is called. It is empty for another.
    pub(crate) fn slope(&self) -> &[f64] {
        &self.slope
    }

    pub(crate) fn slope_mut(&mut self) -> &mut [f64] {
        &mut self.slope
    }

    /// The factor that turns a derivative of `f` into the one that the system writes.
    pub(crate) fn sign(&self) -> f64 {
        if self.description.form == EquationForm::Implicit { -1.0 } else { 1.0 }
    }

    pub(crate) fn system(&self) -> &S {
        &self.system
    }

    pub(crate) fn system_mut(&mut self) -> &mut S {
        &mut self.system
    }

    /// This process's number.
    pub(crate) fn rank(&self) -> usize {
        self.description.ranks.map_or(0, |ranks| ranks.rank)
    }

    /// The number of processes.
    pub(crate) fn ranks(&self) -> usize {
        self.description.ranks.map_or(1, |ranks| ranks.count)
    }

    /// Whether other processes hold parts of the state.
    pub(crate) fn is_distributed(&self) -> bool {
        self.ranks() > 1
    }
}

impl Calls<'_> {
    fn admit(&mut self) -> Result<(), InputError> {
        if let Some(ranks) = self.description.ranks {
            if ranks.rank >= ranks.count {
                return Err(InputError::Range {
                    name: "the rank",
                    value: ranks.rank as f64,
                    requirement: "below the number of ranks",
                });
            }
            let sizes = self.gather([self.size as f64]);
            self.offset = sizes[..ranks.rank].iter().sum::<f64>() as usize;
            self.global_size = sizes.iter().sum::<f64>() as usize;
        }
        if self.global_size == 0 {
            return Err(InputError::EmptyState);
        }
        let checked = admission::check(&self.description, self.size);
        self.require_alike(admission::shared_part)?;
        self.agree(checked, InputError::OtherRank)?;
        self.check_placement()
    }

    /// Reads again the parts of the description that may change in mid-run. A refusal changes nothing.
    pub(crate) fn reread_description(&mut self) -> Result<(), InputError> {
        let later = self.system.describe();
        let checked = admission::check_same_form(&self.description, &later)
            .and_then(|()| admission::check(&later, self.size));
        self.require_alike(|_| admission::shared_part(&later))?;
        self.agree(checked, InputError::OtherRank)?;
        admission::take_values(&mut self.description, later);
        Ok(())
    }

    /// Refuses systems that differ in this part of what they announce.
    pub(crate) fn require_alike(
        &mut self,
        part: impl FnOnce(&Description) -> String,
    ) -> Result<(), InputError> {
        self.require_same("the ranks' systems differ in what they describe", part)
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

    /// Runs `work`, and leaves it out of the statistics.
    pub(crate) fn uncounted<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let stats = self.stats;
        let result = work(self);
        self.stats = stats;
        result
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

    /// The same for one that also gets the [slope](Self::slope).
    fn call_with_slope(
        &mut self,
        callback: Callback,
        t: f64,
        call: impl FnOnce(&mut dyn System, f64, &[f64]) -> CallbackResult,
    ) {
        let slope = std::mem::take(&mut self.slope);
        self.call(callback, t, |system, t| call(system, t, &slope));
        self.slope = slope;
    }

    /// Turns what the system has written of its residual into the same of `f`.
    fn adopt_sign(&self, out: &mut [f64]) {
        if self.sign() < 0.0 {
            update(out, [], |value, []| -value);
        }
    }

    /// Writes `f(t, y)`.
    pub fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) {
        self.stats.rhs_evals += 1;
        if self.description.form != EquationForm::Implicit {
            return self.call(Callback::Rhs, t, |system, t| system.rhs(t, y, f));
        }
        self.call_with_slope(Callback::Rhs, t, |system, t, slope| system.residual(t, y, slope, f));
        self.adopt_sign(f);
    }

    /// Writes the residual of an implicit system at another slope.
    pub(crate) fn residual(&mut self, t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.call(Callback::Rhs, t, |system, t| system.residual(t, y, slope, out));
    }

    /// Writes `q(t, y)`.
    pub(crate) fn storage(&mut self, t: f64, y: &[f64], q: &mut [f64]) {
        self.call(Callback::Storage, t, |system, t| system.storage(t, y, q));
        self.inspect(Callback::Storage, q);
    }

    /// Writes the system's own `df/dt`.
    pub(crate) fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) {
        self.call(Callback::TimeDerivative, t, |system, t| system.time_derivative(t, y, out));
        self.adopt_sign(out);
    }

    /// Writes the values of the system's Jacobian, where `f` is `f(t, y)`.
    pub(crate) fn jacobian(&mut self, t: f64, y: &[f64], f: &[f64], values: &mut [f64]) {
        update(values, [], |_, []| 0.0);
        self.call_with_slope(Callback::Jacobian, t, |system, t, slope| {
            system.jacobian_at(&At { t, y, f, slope }, values)
        });
        self.adopt_sign(values);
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
        self.call_with_slope(Callback::JacobianProduct, t, |system, t, slope| {
            system.jacobian_product_at(&At { t, y, f, slope }, v, out)
        });
        self.adopt_sign(out);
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
        self.adopt_sign(out);
    }

    /// Writes the integrands, summed over the ranks.
    pub(crate) fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) {
        self.call(Callback::Integrand, t, |system, t| system.integrands(t, y, out));
        if let Some(integral) = first_non_finite(out) {
            self.blame(Callback::Integrand, integral);
        }
        self.sum_across(out);
    }

    /// Sets the parameters even after a fault, so that they can always be put back.
    pub(crate) fn set_parameters(&mut self, values: &[f64]) {
        let outcome = self.system.set_parameters(values);
        self.call(Callback::Parameters, 0.0, |_, _| outcome);
    }

    /// Sets up the system's own preconditioner or shifted solver.
    pub(crate) fn prepare_shifted(&mut self, shift: Shift<'_>) {
        self.call_with_slope(Callback::ShiftedSolver, shift.t, |system, t, slope| {
            system.prepare_shifted(&Shift { t, slope, ..shift })
        });
    }

    /// Applies it.
    pub(crate) fn solve_shifted(&mut self, shift: Shift<'_>, rhs: &[f64], x: &mut [f64]) {
        self.call_with_slope(Callback::ShiftedSolver, shift.t, |system, t, slope| {
            system.solve_shifted_at(&Shift { t, slope, ..shift }, rhs, x)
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

    /// Fails on every rank if a callback has failed on any.
    pub fn check(&mut self) -> Result<(), Cause> {
        self.checked([0.0]).map(drop)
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

    /// The least of the ranks' values.
    pub(crate) fn least(&mut self, value: f64) -> f64 {
        -self.largest(-value)
    }

    /// Whether this holds on any rank.
    pub(crate) fn any(&mut self, holds: bool) -> bool {
        if !self.is_distributed() {
            return holds;
        }
        let mut count = [if holds { 1.0 } else { 0.0 }];
        self.stats.reductions += 1;
        self.system.sum_across(&mut count);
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

    /// The first component that any rank names, by its own numbering.
    pub(crate) fn first_named(&mut self, component: Option<usize>) -> usize {
        self.worst_component(|i| if Some(i) == component { 1.0 } else { 0.0 })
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

    pub(crate) fn has_communicator(&self) -> bool {
        #[cfg(feature = "mpi")]
        return self.system.communicator().is_some_and(|all| {
            (all.rank() as usize, all.size() as usize) == (self.rank(), self.ranks())
        });
        #[cfg(not(feature = "mpi"))]
        false
    }

    /// Where this rank's unknowns lie in the state of a run on one process.
    pub(crate) fn placement(&self) -> Vec<Range<usize>> {
        let in_turn = || std::iter::once(self.offset..self.offset + self.size).collect();
        self.description.placement.clone().unwrap_or_else(in_turn)
    }

    /// The sum of a digest's terms over all ranks.
    pub(crate) fn digest(&mut self, terms: impl Iterator<Item = u32>) -> u32 {
        let own = terms.fold(0, u32::wrapping_add);
        self.gather([f64::from(own)]).iter().fold(0, |sum, &part| sum.wrapping_add(part as u32))
    }

    /// Checks that `bytes` more fit, beside what the other ranks of this node ask for in the same call.
    pub(crate) fn check_memory(&mut self, bytes: f64) -> Result<(), OutOfMemory> {
        match self.is_distributed() {
            true => check_shared_memory(bytes, |values| self.gather(values)),
            false => check_memory(bytes),
        }
    }

    /// Refuses, on every rank, placements that do not cover each unknown once.
    fn check_placement(&mut self) -> Result<(), InputError> {
        let Some(ranges) = self.description.placement.clone() else { return Ok(()) };
        // Ranges that tile the state cancel each other's ends, and leave those of the whole.
        let ends = |range: &Range<usize>| {
            digest_at(range.end, [0.0; 2]).wrapping_sub(digest_at(range.start, [0.0; 2]))
        };
        let is_tiled = self.digest(ranges.iter().map(ends)) == ends(&(0..self.global_size));
        let length = ranges.iter().try_fold(0usize, |length, range| {
            length.checked_add(range.end.checked_sub(range.start)?)
        });
        if !self.any(length != Some(self.size)) && is_tiled {
            return Ok(());
        }
        Err(InputError::Unsupported {
            what: "the placement does not give each unknown a place of its own",
            remedy: "give each rank ranges as long as its slice, which together cover the whole state",
        })
    }

    /// Sends each rank its part of `outgoing`, and receives theirs. It needs a communicator.
    #[cfg_attr(not(feature = "mpi"), allow(unused_variables, reason = "there are no other ranks"))]
    pub(crate) fn exchange(&self, [to, from]: [&Route; 2], outgoing: &[f64], incoming: &mut [f64]) {
        #[cfg(feature = "mpi")]
        if let Some(communicator) = self.system.communicator() {
            use mpi::datatype::{Partition, PartitionMut};
            use mpi::traits::CommunicatorCollectives;
            let (counts, starts) = to.parts();
            let outgoing = Partition::new(outgoing, counts, starts);
            let (counts, starts) = from.parts();
            let mut incoming = PartitionMut::new(incoming, counts, starts);
            communicator.all_to_all_varcount_into(&outgoing, &mut incoming);
        }
    }

    /// Sends each rank its list. Returns theirs, one after the other, and how they are divided.
    pub(crate) fn exchange_lists(&self, lists: &[Vec<usize>]) -> (Vec<usize>, Route) {
        let one_each = Route::new(lists.iter().map(|_| 1));
        let lengths: Vec<f64> = lists.iter().map(|list| list.len() as f64).collect();
        let mut theirs = vec![0.0; lists.len()];
        self.exchange([&one_each; 2], &lengths, &mut theirs);
        let [to, from] =
            [lengths, theirs].map(|all| Route::new(all.into_iter().map(|n| n as usize)));
        let outgoing: Vec<f64> = lists.iter().flatten().map(|&number| number as f64).collect();
        let mut incoming = vec![0.0; from.length()];
        self.exchange([&to, &from], &outgoing, &mut incoming);
        (incoming.into_iter().map(|number| number as usize).collect(), from)
    }
}
