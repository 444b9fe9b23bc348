//! The vectors that are integrated: the state, its sensitivities, the integrals and their sensitivities.

use limm_linalg::kernels::update;

use super::grid::{Grid, Weights};
use super::history::History;
use crate::constraints::Constraints;
use crate::control::Estimates;
use crate::host::Calls;
use crate::norm::{Norm, Rule};
use crate::options::{ErrorControl, Settings};
use crate::point::Point;
use crate::validate::{check_finite, check_length};
use crate::{Cause, EquationForm, InputError, Tolerance};

/// One vector that is integrated.
#[derive(Debug)]
pub(crate) struct Track {
    history: History,
    norm: Norm,
    /// The value at the time that the user sees, as of the last [`Tracks::hold`]. A start begins from it.
    present: Vec<f64>,
    /// What else the form of the equations has the state keep. For a conservative one it is the state and
    /// the stored amounts that the run began with. For an implicit one it is the present slope.
    kept: Vec<Vec<f64>>,
    /// The norm of the local error of the latest attempt, if that got so far.
    error: Option<f64>,
}

/// The parts of a track, lent together.
pub(super) struct TrackParts<'a> {
    pub(super) history: &'a mut History,
    pub(super) norm: &'a mut Norm,
    pub(super) present: &'a mut [f64],
    pub(super) kept: &'a mut [Vec<f64>],
}

impl Track {
    fn new(norm: Norm, order: usize, form: EquationForm) -> Self {
        let size = norm.weights().len();
        let history = match form {
            EquationForm::Conservative => History::with_amounts(size, order),
            EquationForm::Mass | EquationForm::Implicit => History::new(size, order),
        };
        Self { history, norm, present: vec![0.0; size], kept: Vec::new(), error: None }
    }

    pub(crate) fn history(&self) -> &History {
        &self.history
    }

    pub(crate) fn norm(&self) -> &Norm {
        &self.norm
    }

    pub(crate) fn present(&self) -> &[f64] {
        &self.present
    }

    pub(super) fn parts(&mut self) -> TrackParts<'_> {
        let Self { history, norm, present, kept, .. } = self;
        TrackParts { history, norm, present, kept }
    }

    pub(super) fn set_error(&mut self, error: f64) {
        self.error = Some(error);
    }

    /// The newest point, whose time is `t`.
    pub(super) fn newest_point(&self, t: f64) -> Point<'_> {
        self.history.newest_point(t, &self.norm)
    }

    /// The trial point, whose time is `t`.
    pub(super) fn trial_point(&self, t: f64) -> Point<'_> {
        self.history.trial_point(t, &self.norm)
    }

    /// The present value, then so many points of the history, and then what else it keeps.
    pub(crate) fn vectors(&self, points: usize) -> impl Iterator<Item = &[f64]> {
        std::iter::once(&self.present[..])
            .chain(self.history.vectors(points))
            .chain(self.kept.iter().map(|kept| &kept[..]))
    }

    fn vectors_mut(&mut self, points: usize) -> impl Iterator<Item = &mut [f64]> {
        std::iter::once(&mut self.present[..])
            .chain(self.history.vectors_mut(points))
            .chain(self.kept.iter_mut().map(|kept| &mut kept[..]))
    }

    /// Multiplies the present value and so many points by a factor.
    pub(super) fn scale(&mut self, points: usize, factor: f64) {
        self.vectors_mut(points).for_each(|vector| update(vector, [], |value, []| factor * value));
    }
}

/// All tracks of a run, which share one grid. Track 0 is the state.
#[derive(Debug)]
pub(crate) struct Tracks {
    /// The state and its sensitivities, and then any integrals and theirs.
    all: Vec<Track>,
    sensitivities: usize,
    control: ErrorControl,
}

/// The tracks by kind. `integrals` is empty, or has their values and then one for each sensitivity.
pub(super) struct Split<'a> {
    pub(super) state: &'a mut Track,
    pub(super) sensitivities: &'a mut [Track],
    pub(super) integrals: &'a mut [Track],
}

impl Tracks {
    /// Refuses tolerances that do not fit the system.
    pub(super) fn check(host: &Calls<'_>, settings: &Settings) -> Result<(), InputError> {
        Rule::new(host.size(), settings.rtol.clone(), settings.atol.clone())?;
        if !settings.initial_slope.is_empty() {
            check_length("the initial slope", settings.initial_slope.len(), host.size())?;
            check_finite("the initial slope", &settings.initial_slope)?;
        }
        let count = host.description().integrals;
        if count > 0 {
            let vectors = (1 + settings.sensitivities.len()) * Self::vectors_each(settings);
            limm_linalg::check_memory(8.0 * count as f64 * vectors as f64)?;
            let (rtol, atol) = settings.tolerances_of_integrals(&settings.rtol, &settings.atol);
            Rule::new(count, rtol, atol)?;
        }
        Ok(())
    }

    /// The vectors that each track holds.
    pub(super) fn vectors_each(settings: &Settings) -> usize {
        2 * settings.highest_order() + 6
    }

    /// Those that the system and the settings ask for.
    pub(super) fn new(host: &Calls<'_>, settings: &Settings) -> Result<Self, InputError> {
        let order = settings.highest_order();
        let sensitivities = settings.sensitivities.len();
        let form = host.description().form;
        let norm = Norm::new(host, settings.rtol.clone(), settings.atol.clone())?;
        let kept = match form {
            EquationForm::Mass => 0,
            EquationForm::Implicit => 1,
            EquationForm::Conservative => 2,
        };
        let kept = (0..kept).map(|_| vec![0.0; host.size()]).collect();
        let mut all = vec![Track { kept, ..Track::new(norm, order, form) }];
        // A derivative takes its weights from the rule of what it is a derivative of.
        let derived = |track: &Track, form| Track::new(track.norm.for_derivative(), order, form);
        for _ in 0..sensitivities {
            all.push(derived(&all[0], form));
        }
        let count = host.description().integrals;
        if count > 0 {
            let (rtol, atol) = settings.tolerances_of_integrals(&settings.rtol, &settings.atol);
            all.push(Track::new(Norm::shared(host, count, rtol, atol)?, order, EquationForm::Mass));
            for _ in 0..sensitivities {
                all.push(derived(&all[1 + sensitivities], EquationForm::Mass));
            }
        }
        Ok(Self { all, sensitivities, control: settings.error_control })
    }

    pub(crate) fn state(&self) -> &Track {
        &self.all[0]
    }

    pub(super) fn state_mut(&mut self) -> TrackParts<'_> {
        self.all[0].parts()
    }

    pub(crate) fn sensitivities(&self) -> &[Track] {
        &self.all[1..=self.sensitivities]
    }

    /// None, or the integrals and then their derivatives for each sensitivity.
    pub(crate) fn integrals(&self) -> &[Track] {
        &self.all[1 + self.sensitivities..]
    }

    /// Whether anything is integrated beside the state.
    pub(super) fn has_more_than_state(&self) -> bool {
        self.all.len() > 1
    }

    pub(super) fn split(&mut self) -> Split<'_> {
        let (state, others) = self.all.split_at_mut(1);
        let (sensitivities, integrals) = others.split_at_mut(self.sensitivities);
        Split { state: &mut state[0], sensitivities, integrals }
    }

    pub(super) fn histories(&mut self) -> impl Iterator<Item = &mut History> {
        self.all.iter_mut().map(|track| &mut track.history)
    }

    /// Notes the error of the state in a new attempt, which has not yet reached the other tracks.
    pub(super) fn begin_errors(&mut self, state_error: f64) {
        self.all.iter_mut().for_each(|track| track.error = None);
        self.all[0].error = Some(state_error);
    }

    /// The tracks whose errors in the latest attempt count, with those errors.
    fn controlled(&self) -> impl Iterator<Item = (&Track, f64)> {
        let count = if self.control == ErrorControl::All { self.all.len() } else { 1 };
        self.all[..count].iter().filter_map(|track| Some((track, track.error?)))
    }

    /// The largest of those errors, which must all be finite.
    pub(super) fn largest_error(&self) -> f64 {
        self.controlled().fold(0.0, |largest, (_, error)| largest.max(error))
    }

    /// What the neighbouring orders would have made of the latest attempt, which has got as far as an
    /// error. `constant(k)` is the error constant of order `k`, and `amend` adds to the state's own.
    pub(super) fn estimates(
        &self,
        host: &mut Calls<'_>,
        grid: &Grid,
        order: usize,
        constant: impl Fn(usize) -> f64,
        amend: impl FnOnce(Estimates) -> Estimates,
    ) -> Estimates {
        let mut of = |track: &Track, error| {
            track.history.estimates(host, grid, &track.norm, order, error, &constant)
        };
        let of_state = amend(of(self.state(), self.state().error.unwrap_or(f64::INFINITY)));
        let others = self.controlled().skip(1);
        others.fold(of_state, |all, (track, error)| all.with(of(track, error)))
    }

    /// Makes the state's present value that of a polynomial.
    pub(super) fn hold_state(&mut self, weights: Option<&Weights>, constraints: &Constraints) {
        let Track { history, present, .. } = &mut self.all[0];
        history.evaluate(weights, present);
        constraints.enforce(present);
    }

    /// The same for every track.
    pub(super) fn hold(&mut self, weights: Option<&Weights>, constraints: &Constraints) {
        self.hold_state(weights, constraints);
        if let Track { history, kept, .. } = &mut self.all[0]
            && let [slope] = &mut kept[..]
        {
            history.combine_slopes(weights.unwrap_or(&Weights::new(1.0, &[])), slope);
        }
        for Track { history, present, .. } in &mut self.all[1..] {
            history.evaluate(weights, present);
        }
    }

    /// How many [vectors](Track::vectors) the state and its sensitivities have with so many points.
    pub(crate) fn count_vectors(&self, points: usize) -> usize {
        let each = if self.state().history.has_amounts() { 3 } else { 2 };
        (1 + self.sensitivities) * (1 + each * points) + self.state().kept.len()
    }

    /// Overwrites the [vectors](Track::vectors) of every track in turn.
    pub(super) fn load(&mut self, points: usize, numbers: &mut dyn Iterator<Item = f64>) {
        for vector in self.all.iter_mut().flat_map(|track| track.vectors_mut(points)) {
            vector.iter_mut().zip(&mut *numbers).for_each(|(value, stored)| *value = stored);
        }
    }

    /// Gives the state this rule, and the integrals the tolerances that follow from it.
    pub(super) fn set_rule(&mut self, settings: &Settings, rule: Rule) {
        self.all[0].norm.replace_rule(rule);
        self.follow_rule(settings);
    }

    /// The same, but weighs the present values. Returns the largest factor by which a tolerance of
    /// this process shrinks. After a failure the old rule stands.
    pub(super) fn change_rule(
        &mut self,
        host: &mut Calls<'_>,
        settings: &Settings,
        rule: Rule,
    ) -> Result<f64, Cause> {
        let Track { norm, present, .. } = &mut self.all[0];
        let of_state = norm.change_rule(host, rule, present)?;
        Ok(of_state.max(self.follow_rule(settings)))
    }

    /// Brings the integrals' tolerances in line with the state's rule, and returns their tightening.
    fn follow_rule(&mut self, settings: &Settings) -> f64 {
        let Split { state, integrals: [track, ..], .. } = self.split() else { return 0.0 };
        // A function for the weights says nothing of the integrals.
        let (rtol, atol) =
            state.norm.rule().tolerances().unwrap_or((&settings.rtol, &settings.atol));
        let (rtol, atol) = settings.tolerances_of_integrals(rtol, atol);
        let at = |(rtol, atol): (&Tolerance, &Tolerance), i: usize| {
            atol.at(i) + rtol.at(i) * track.present[i].abs()
        };
        let old = track.norm.rule().tolerances().into_iter();
        let each = old.flat_map(|old| (0..track.present.len()).map(move |i| (old, i)));
        let tightening =
            each.map(|(old, i)| at(old, i) / at((&rtol, &atol), i)).fold(0.0, f64::max);
        track.norm.replace_rule(Rule::Tolerances { rtol, atol });
        tightening
    }
}
