//! The sensitivities and integrals between steps: reading them, and taking them over transitions.

use limm_linalg::kernels::update;
use ndarray::{Array1, Array2};

use super::Solver;
use super::driver::Driver;
use crate::host::Calls;
use crate::sensitivity::{Carried, Direction, Transition, Trigger};
use crate::step::{Column, Sensitivities, Stepper, Track};
use crate::{Callback, Cause, Crossing, Error, Polynomial, System};

/// The share of a step, and the least share of `t`, by which time is moved for a difference.
const TIME_INCREMENT: [f64; 2] = [1e-4, 1e-9];

/// The solution on both sides of a transition.
#[derive(Clone, Debug)]
pub(crate) struct Passage {
    pub(crate) before: Transition,
    /// The consistent state after it, and its slope.
    pub(crate) y: Vec<f64>,
    slope: Vec<f64>,
}

impl<S: System> Solver<S> {
    /// The derivative of the present state for each of the [sensitivities](crate::Options::sensitivities),
    /// as a row. At an event or a discontinuity it is the derivative just after it.
    pub fn sensitivities(&self) -> Array2<f64> {
        self.rows(self.t(), self.host.size, |column| Some(&column.state))
    }

    /// The same at a time within the latest step.
    ///
    /// # Errors
    /// If `t` is outside that step.
    pub fn interpolate_sensitivities(&self, t: f64) -> Result<Array2<f64>, Error> {
        if t != self.t() {
            self.covering(t)?;
        }
        Ok(self.rows(t, self.host.size, |column| Some(&column.state)))
    }

    /// The [integrals](crate::SystemExt::with_integrals) from the start of the run to the present time.
    /// Across ranks, each has the whole sums.
    pub fn integrals(&self) -> Array1<f64> {
        let mut values = vec![0.0; self.host.description.integrals];
        let companions = self.driver.stepper.companions.iter();
        for integrals in companions.flat_map(|companions| &companions.integrals) {
            self.driver.read(&integrals.track, self.t(), &mut values);
        }
        values.into()
    }

    /// The derivatives of the integrals for each sensitivity, as a row.
    pub fn integral_sensitivities(&self) -> Array2<f64> {
        self.rows(self.t(), self.host.description.integrals, |column| column.integrals.as_ref())
    }

    fn rows(
        &self,
        t: f64,
        length: usize,
        track: impl Fn(&Column) -> Option<&Track>,
    ) -> Array2<f64> {
        let columns = self.driver.columns();
        let mut rows = Array2::zeros((columns.len(), length));
        for (column, mut row) in columns.iter().zip(rows.rows_mut()) {
            if let (Some(track), Some(row)) = (track(column), row.as_slice_mut()) {
                self.driver.read(track, t, row);
                row.iter_mut().for_each(|scaled| *scaled /= column.scale);
            }
        }
        rows
    }

    /// The latest step's polynomial for each sensitivity.
    pub(crate) fn sensitivity_polynomials(&self) -> Vec<Polynomial> {
        let (order, head) = (self.order(), self.driver.head);
        let of = |column: &Column| {
            Polynomial::new(&column.state.history, order, head, self.last_step()).over(column.scale)
        };
        self.driver.columns().iter().map(of).collect()
    }
}

impl Driver {
    pub(super) fn columns(&self) -> &[Column] {
        self.stepper.companions.as_ref().map_or(&[], |companions| companions.columns())
    }

    fn order(&self) -> usize {
        self.piece.map_or(1, |piece| piece.order)
    }

    fn read(&self, track: &Track, t: f64, out: &mut [f64]) {
        if self.detached && t == self.t {
            out.copy_from_slice(&track.held);
        } else {
            track.value(self.order(), t - self.head, out);
        }
    }

    /// Keeps the companions' values at the visible time, for the next start.
    pub(super) fn hold_companions(&mut self) {
        let (order, offset) = (self.order(), self.t - self.head);
        let companions = self.stepper.companions.iter_mut().filter(|_| !self.detached);
        for track in companions.flat_map(|companions| companions.tracks_mut()) {
            let mut held = std::mem::take(&mut track.held);
            track.value(order, offset, &mut held);
            track.held = held;
        }
    }

    /// Whether resets are called more than once, for differences or by a second run.
    pub(super) fn repeats_resets(&self) -> bool {
        self.is_differentiated() || self.options.estimates_error
    }

    /// Whether the derivatives of the solution need to know of each transition.
    pub(super) fn is_differentiated(&self) -> bool {
        self.records_transitions || !self.columns().is_empty()
    }

    pub(super) fn trigger(&self, event: usize) -> Trigger {
        let crossing = self.events.crossing(event, self.t);
        let sign = crossing.map_or(0.0, |way| if way == Crossing::Rising { 1.0 } else { -1.0 });
        Trigger::Event { event, sign }
    }

    /// The solution at the visible time, as the latest step or an earlier transition there has left it.
    pub(super) fn transition(&self, trigger: Trigger) -> Transition {
        let (t, history, mut slope) = (self.t, &self.stepper.history, vec![0.0; self.y.len()]);
        history.differentiate(self.order(), (t - self.head) / history.h, &mut slope);
        let increment = TIME_INCREMENT[0] * history.h.abs() + TIME_INCREMENT[1] * t.abs();
        let (start, end) = (self.stops.start, self.stops.end);
        let nearby =
            [t + increment, t - increment].map(|t| t.clamp(start.min(end), start.max(end)));
        let (y, slope) =
            self.passage.clone().map_or((self.state().to_vec(), slope), |it| (it.y, it.slope));
        Transition { trigger, t, nearby, y, slope }
    }

    /// Takes the held sensitivities over a transition, which leaves the state `y`. A failure changes none.
    pub(super) fn carry_over(
        &mut self,
        host: &mut Calls<'_>,
        trigger: Trigger,
        mut y: Vec<f64>,
    ) -> Result<(), Cause> {
        let (before, mut carried) = (self.transition(trigger), Vec::new());
        let count = host.description.integrals;
        let integrands = |host: &mut Calls<'_>, y: &[f64]| {
            let mut values = vec![0.0; count];
            if count > 0 {
                host.integrands(before.t, y, &mut values);
            }
            values
        };
        let Stepper { companions, norm, .. } = &mut self.stepper;
        if let Some(Sensitivities { columns, tangent, .. }) =
            companions.as_mut().and_then(|it| it.sensitivities.as_mut())
        {
            tangent.variation.parameters.read_again(host);
            tangent.variation.measure(norm, &before.y);
            let held = columns.iter().map(|it| Direction {
                state: Some(&it.state.held),
                parameter: it.sensitivity.parameter,
            });
            carried = before.carry_forward(host, &mut tangent.variation, held)?;
        }
        let earlier = integrands(host, &before.y);
        let way = self.face_forward(host);
        let slope = self.stepper.slope_from(host, [self.t, way], &mut y)?;
        let later = integrands(host, &y);
        host.checked([0.0])?;
        let sensitivities = self.stepper.companions.iter_mut().flat_map(|it| &mut it.sensitivities);
        for (column, Carried { change, delay }) in
            sensitivities.flat_map(|it| &mut it.columns).zip(carried)
        {
            update(&mut column.state.held, [&change, &slope], |_, [change, slope]| {
                change - delay * slope
            });
            for Track { held, .. } in column.integrals.iter_mut() {
                update(held, [&earlier, &later], |held, [earlier, later]| {
                    held + delay * (earlier - later)
                });
            }
        }
        self.passage = Some(Passage { before, y, slope });
        Ok(())
    }

    /// What the callbacks give at the visible state, which a reset must leave as it is.
    pub(super) fn sample_callbacks(&self, host: &mut Calls<'_>) -> Vec<f64> {
        let (t, y) = (self.t, self.state());
        let mut sample = vec![0.0; y.len() + self.events.watchers.len()];
        let (f, values) = sample.split_at_mut(y.len());
        host.rhs(t, y, f);
        host.call(Callback::Event, t, |system, _| system.event_values(t, y, values));
        sample
    }
}

impl Track {
    /// Writes the value at `offset` in time from the newest point.
    fn value(&self, order: usize, offset: f64, out: &mut [f64]) {
        if offset == 0.0 {
            out.copy_from_slice(&self.history.y[0]);
        } else {
            self.history.interpolate(order, offset / self.history.h, out);
        }
    }
}
