//! What is carried along with the state: its sensitivities, the integrals, and their sensitivities.
//!
//! Each has a history on the state's grid, and takes the step of the implicit method once the state's
//! attempt has passed. A sensitivity is kept times a scale, which gives it the units of the state.

use limm_linalg::Vector;
use limm_linalg::kernels::update;

use super::formula::{Base, Formula, Inertia, Lead, Terms};
use super::history::History;
use crate::host::Calls;
use crate::norm::Norm;
use crate::point::Point;
use crate::sensitivity::{Direction, ErrorControl, Parameters, Sensitivity, Tangent, Variation};
use crate::state::{check_finite, check_length};
use crate::{Cause, Error, InputError, Options, Tolerance};

/// One vector that is integrated beside the state.
#[derive(Debug)]
pub(crate) struct Track {
    pub(crate) history: History,
    pub(super) norm: Norm,
    /// The value at the visible time, while the run is detached.
    pub(crate) held: Vec<f64>,
    /// The norm of the local error of the latest attempt, if that got so far.
    pub(super) error: Option<f64>,
}

/// The derivatives in one direction.
#[derive(Debug)]
pub(crate) struct Column {
    pub(crate) sensitivity: Sensitivity,
    pub(crate) scale: f64,
    pub(crate) state: Track,
    pub(crate) integrals: Option<Track>,
}

/// The vectors of an attempt, as in the state's.
#[derive(Debug)]
pub(super) struct Work {
    pub(super) rhs: Vector,
    pub(super) known_defect: Vector,
    pub(super) z: Vector,
    pub(super) change: Vector,
}

impl Work {
    fn new(size: usize) -> Self {
        let [rhs, known_defect, z, change] = [(); 4].map(|()| Vector::zeros(size));
        Self { rhs, known_defect, z, change }
    }
}

/// The columns, and what only they need.
#[derive(Debug)]
pub(crate) struct Sensitivities {
    pub(crate) columns: Vec<Column>,
    pub(crate) tangent: Tangent,
    pub(super) work: Work,
}

/// The integrals, which are the same on every rank.
#[derive(Debug)]
pub(crate) struct Integrals {
    pub(crate) track: Track,
    work: [Vector; 2],
}

#[derive(Debug)]
pub(crate) struct Companions {
    pub(crate) sensitivities: Option<Sensitivities>,
    pub(crate) integrals: Option<Integrals>,
    pub(super) control: ErrorControl,
    /// The norm of the state's own local error in the latest attempt.
    pub(super) state_error: f64,
}

impl Track {
    fn new(norm: Norm, order: usize) -> Self {
        let size = norm.weights.len();
        Self { history: History::new(size, order), norm, held: vec![0.0; size], error: None }
    }

    /// Starts an integral from what it holds.
    fn start(&mut self, integrand: &[f64], h: f64) {
        self.history.y[0].copy_from_slice(&self.held);
        self.history.f[0].copy_from_slice(integrand);
        self.history.start(integrand, h);
    }

    /// Leaves the predictor in the trial point, and the known part of the defect in the second vector.
    pub(super) fn predict(
        &mut self,
        formula: &Formula,
        inertia: Inertia,
        [rhs, known_defect]: [&mut Vector; 2],
    ) {
        let terms = Terms { lead: Lead::FromSlopes, rhs, known_defect };
        formula.expand(&mut self.history, Base::Predictor, inertia, terms);
    }

    /// Takes the step of an integral, whose integrand is in the trial point.
    fn integrate(
        &mut self,
        host: &mut Calls<'_>,
        formula: &Formula,
        [spare, z]: &mut [Vector; 2],
    ) -> Result<(), Cause> {
        self.predict(formula, Inertia::Included, [spare, z]);
        let History { trial_y, trial_f, h, .. } = &mut self.history;
        let gamma = formula.gamma(*h);
        update(z, [trial_f], |known, [f]| known + gamma * f);
        update(trial_y, [z], |y, [z]| y + z);
        self.error = Some(formula.error_factor * self.norm.of(host, z)?);
        Ok(())
    }
}

impl Companions {
    /// Refuses options that do not fit the system, and returns the vectors that they take.
    pub(crate) fn check(host: &Calls<'_>, options: &Options) -> Result<usize, InputError> {
        for Sensitivity { parameter, initial } in &options.sensitivities {
            if let Some(j) = parameter.filter(|&j| j >= host.description.parameters.len()) {
                let (name, requirement) = (
                    "the parameter of a sensitivity",
                    "below the number of the system's parameters, which `parametric` gives it",
                );
                return Err(InputError::Range { name, value: j as f64, requirement });
            }
            if let Some(initial) = initial {
                check_length("the initial value of a sensitivity", initial.len(), host.size)?;
                check_finite("the initial value of a sensitivity", initial)?;
            }
        }
        if !options.sensitivities.is_empty() {
            Parameters::new(host)?;
        }
        let (count, tracks) = (host.description.integrals, options.sensitivities.len());
        let vectors = 2 * options.highest_order() + 6;
        limm_linalg::check_memory(8.0 * count as f64 * ((1 + tracks) * vectors) as f64)?;
        if count > 0 {
            integrals_norm(host, options)?;
        }
        Ok(tracks * vectors)
    }

    /// Those that the system and the checked options ask for, if any.
    pub(crate) fn new(
        host: &mut Calls<'_>,
        options: &Options,
        t: f64,
    ) -> Result<Option<Box<Self>>, Error> {
        let (order, count) = (options.highest_order(), host.description.integrals);
        if count == 0 && options.sensitivities.is_empty() {
            return Ok(None);
        }
        let integrals_track = |host: &Calls<'_>| {
            let norm = (count > 0).then(|| integrals_norm(host, options)).transpose();
            norm.map(|norm| norm.map(|norm| Track::new(norm, order)))
        };
        let integrals = integrals_track(host)?
            .map(|track| Integrals { track, work: [count; 2].map(Vector::zeros) });
        let mut columns = Vec::new();
        for sensitivity in options.sensitivities.iter().cloned() {
            let norm = Norm::new(host, Tolerance::All(0.0), Tolerance::All(1.0))?;
            let (state, integrals) = (Track::new(norm, order), integrals_track(host)?);
            columns.push(Column { sensitivity, scale: 1.0, state, integrals });
        }
        let mut sensitivities = None;
        if !columns.is_empty() {
            let mut parameters = Parameters::new(host)?;
            if columns.iter().any(|column| column.sensitivity.parameter.is_some()) {
                parameters.survey(host)?;
            }
            let tangent = host
                .checked([0.0])
                .and_then(|_| Tangent::new(host, Variation::new(host, parameters)));
            let tangent =
                tangent.map_err(|cause| Error::Integration { t, step_size: 0.0, cause })?;
            sensitivities = Some(Sensitivities { columns, tangent, work: Work::new(host.size) });
        }
        let control = options.error_control;
        Ok(Some(Box::new(Self { sensitivities, integrals, control, state_error: 0.0 })))
    }

    pub(crate) fn columns(&self) -> &[Column] {
        self.sensitivities.as_ref().map_or(&[], |sensitivities| &sensitivities.columns)
    }

    pub(crate) fn tracks(&self) -> impl Iterator<Item = &Track> {
        let columns = self.columns().iter();
        let derived = columns.flat_map(|it| std::iter::once(&it.state).chain(&it.integrals));
        self.integrals.iter().map(|integrals| &integrals.track).chain(derived)
    }

    pub(crate) fn tracks_mut(&mut self) -> impl Iterator<Item = &mut Track> {
        let columns = self.sensitivities.iter_mut().flat_map(|it| &mut it.columns);
        let derived =
            columns.flat_map(|it| std::iter::once(&mut it.state).chain(&mut it.integrals));
        self.integrals.iter_mut().map(|integrals| &mut integrals.track).chain(derived)
    }

    /// The tracks whose errors in the latest attempt count, with those errors.
    pub(super) fn controlled(&self) -> impl Iterator<Item = (&Track, f64)> {
        let tracks = self.tracks().filter(|_| self.control == ErrorControl::All);
        tracks.filter_map(|track| Some((track, track.error?)))
    }

    /// Holds the values that a run from `y` begins with. `norm` has been weighed there.
    pub(crate) fn begin(&mut self, host: &mut Calls<'_>, norm: &Norm, y: &[f64]) {
        self.tracks_mut().for_each(|track| track.held.fill(0.0));
        let Some(Sensitivities { columns, tangent, work }) = &mut self.sensitivities else {
            return;
        };
        tangent.variation.forget(host);
        norm.typical_sizes(y, &mut work.rhs);
        for Column { sensitivity, scale, state, .. } in columns {
            let initial = sensitivity.initial.as_deref().unwrap_or_default();
            let shares = initial.iter().zip(&*work.rhs).map(|(change, size)| change.abs() / size);
            let largest = host.largest(shares.fold(0.0, f64::max));
            *scale = match sensitivity.parameter {
                Some(j) => tangent.variation.parameters.scales[j],
                None if largest.is_normal() => largest.recip(),
                None => 1.0,
            };
            state.held.iter_mut().zip(initial).for_each(|(held, change)| *held = *scale * change);
        }
    }

    /// Starts the integrals and their sensitivities at `point`, with a step of `h`.
    pub(super) fn start_integrals(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        h: f64,
    ) -> Result<(), Cause> {
        let Some(Integrals { track, work: [slope, _] }) = &mut self.integrals else {
            return Ok(());
        };
        host.integrands(point.t, point.y, slope);
        track.start(slope, h);
        if let Some(Sensitivities { columns, tangent, .. }) = &mut self.sensitivities {
            for Column { sensitivity, state, integrals, .. } in columns {
                let direction = Direction {
                    state: Some(&state.history.y[0]),
                    parameter: sensitivity.parameter,
                };
                derive_integrands(host, tangent, point, direction, slope);
                integrals.iter_mut().for_each(|track| track.start(slope, h));
            }
        }
        host.checked([0.0]).map(drop)
    }

    /// Takes the step of the integrals and their sensitivities to `point`.
    pub(super) fn advance_integrals(
        &mut self,
        host: &mut Calls<'_>,
        formula: &Formula,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        let Some(Integrals { track, work }) = &mut self.integrals else { return Ok(()) };
        host.integrands(point.t, point.y, &mut track.history.trial_f);
        track.norm.weigh(host, &track.history.y[0])?;
        track.integrate(host, formula, work)?;
        let Some(Sensitivities { columns, tangent, .. }) = &mut self.sensitivities else {
            return Ok(());
        };
        for Column { sensitivity, state, integrals, .. } in columns {
            let Some(derived) = integrals else { continue };
            let direction =
                Direction { state: Some(&state.history.trial_y), parameter: sensitivity.parameter };
            derive_integrands(host, tangent, point, direction, &mut derived.history.trial_f);
            derived.norm.weigh_derivative(&track.norm, &track.history.y[0], &derived.history.y[0]);
            derived.integrate(host, formula, work)?;
        }
        Ok(())
    }
}

fn derive_integrands(
    host: &mut Calls<'_>,
    tangent: &mut Tangent,
    point: &Point<'_>,
    direction: Direction<'_>,
    out: &mut [f64],
) {
    out.fill(0.0);
    tangent.variation.add(host, (point.t, point.y), direction, &mut Calls::integrands, out);
}

fn integrals_norm(host: &Calls<'_>, options: &Options) -> Result<Norm, InputError> {
    let (rtol, atol) = options.tolerances_of_integrals();
    Norm::shared(host, host.description.integrals, rtol, atol)
}
