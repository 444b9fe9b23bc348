//! Starting and stepping the integrals and their sensitivities.
//!
//! An integrand does not depend on its integral, so the step of the implicit method needs no solve.

use limm_linalg::Vector;
use limm_linalg::kernels::update;

use super::formula::{Base, Inertia, Offset, Terms};
use super::history::Trial;
use super::sensitivities::{Sensitivities, SolvedStep};
use super::tracks::{Track, TrackParts};
use crate::Cause;
use crate::host::Calls;
use crate::model::Model;
use crate::point::Place;

/// The work space of the integrals, which are the same on every rank.
#[derive(Debug)]
pub(super) struct Integrals {
    spare: Vector,
    z: Vector,
}

/// What the integrands are functions of.
pub(super) struct Arguments<'a> {
    pub(super) model: &'a Model,
    pub(super) place: Place<'a>,
    pub(super) sensitivities: Option<&'a mut Sensitivities>,
}

impl Arguments<'_> {
    /// Writes the derivative of the integrands for sensitivity `k`, which has this `value`.
    fn derive(&mut self, host: &mut Calls<'_>, k: usize, value: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if let Some(sensitivities) = &mut self.sensitivities {
            let (columns, variation) = sensitivities.columns_and_variation();
            let parameters = self.model.parameters();
            let direction = columns[k].direction(value);
            variation.add(host, parameters, &mut Calls::integrands, self.place, direction, out);
        }
    }
}

impl Integrals {
    pub(super) fn new(count: usize) -> Self {
        Self { spare: Vector::zeros(count), z: Vector::zeros(count) }
    }

    /// Starts the `tracks` from their present values, with a step of `h`.
    pub(super) fn start(
        &mut self,
        host: &mut Calls<'_>,
        mut arguments: Arguments<'_>,
        h: f64,
        sensitivities: &[Track],
        tracks: &mut [Track],
    ) -> Result<(), Cause> {
        let Some((values, derived)) = tracks.split_first_mut() else { return Ok(()) };
        host.integrands(arguments.place.t, arguments.place.y, &mut self.spare);
        start_track(values, &self.spare, h);
        for (k, track) in derived.iter_mut().enumerate() {
            arguments.derive(host, k, sensitivities[k].history().newest(), &mut self.spare);
            start_track(track, &self.spare, h);
        }
        host.check()
    }

    /// Takes the step that the state and its sensitivities have just taken.
    pub(super) fn advance(
        &mut self,
        host: &mut Calls<'_>,
        mut arguments: Arguments<'_>,
        step: &SolvedStep<'_>,
        sensitivities: &[Track],
        tracks: &mut [Track],
    ) -> Result<(), Cause> {
        let Some((values, derived)) = tracks.split_first_mut() else { return Ok(()) };
        let TrackParts { history, norm, .. } = values.parts();
        host.integrands(arguments.place.t, arguments.place.y, history.trial_mut().f);
        norm.weigh(host, history.newest())?;
        self.integrate(host, step, values)?;
        for (k, track) in derived.iter_mut().enumerate() {
            let TrackParts { history, norm, .. } = track.parts();
            arguments.derive(host, k, sensitivities[k].history().trial(), history.trial_mut().f);
            norm.weigh_derivative(values.norm(), values.history().newest(), history.newest());
            self.integrate(host, step, track)?;
        }
        Ok(())
    }

    /// Takes the step of one track, whose integrand is in the trial point.
    fn integrate(
        &mut self,
        host: &mut Calls<'_>,
        &SolvedStep { formula, grid, equation, .. }: &SolvedStep<'_>,
        track: &mut Track,
    ) -> Result<(), Cause> {
        let TrackParts { history, norm, .. } = track.parts();
        let Self { spare, z } = self;
        let terms = Terms { offset: Offset::FromSlopes, rhs: spare, known_defect: z };
        formula.expand(history, grid.h(), Base::Predictor, Inertia::Included, terms);
        let Trial { y, f, .. } = history.trial_mut();
        update(z, [f], |known, [f]| known + equation.gamma * f);
        update(y, [z], |y, [z]| y + z);
        let distance = norm.of_error(host, z)?;
        track.set_error(formula.error_factor() * distance);
        Ok(())
    }
}

fn start_track(track: &mut Track, integrand: &[f64], h: f64) {
    let TrackParts { history, present, .. } = track.parts();
    let (value, slope) = history.newest_mut();
    value.copy_from_slice(present);
    slope.copy_from_slice(integrand);
    history.start(integrand, h);
}
