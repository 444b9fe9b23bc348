//! How to weigh residuals, which have the units of `M y`.
//!
//! A differential row is divided by its size in `M`, as in an ODE. An algebraic row is divided by its
//! response to errors of the size of the tolerance. A solve for a smooth residual in those rows then shows
//! how much larger the correction is that it calls for, and they count that much more.

use limm_linalg::kernels::update;

use super::operator::Shifted;
use super::secant::UNNOTICED;
use crate::derivatives::scatter;
use crate::model::{AlgebraicPart, Model};
use crate::norm::Norm;

/// The steps for which the rows keep their scales.
const SCALE_LIFETIME: u32 = 8;

/// Responses are kept twice as long each time that none of an algebraic row has
/// changed by more than this factor, up to so many lifetimes of the scales.
const STEADY: f64 = 1.3;
const MOST_LIFETIMES: u32 = 8;

/// The random products from which responses are taken, if there is no matrix.
const PROBES: u64 = 3;

/// A row has flattened if its response has fallen to this share.
const FLATTENED: f64 = 0.3;

/// An error in an algebraic equation counts this many times, since no shorter step removes it.
const ALGEBRAIC_WEIGHT: f64 = 4.0;

/// No row counts more than this many times as much as its response says, however small its mass.
const MOST_WEIGHT: f64 = 1e6;

/// The rows of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rows {
    Differential,
    Algebraic,
}

/// The norm of the correction that a residual of norm 1 in each kind of row calls for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Amplification {
    pub(super) differential: f64,
    pub(super) algebraic: f64,
}

impl Amplification {
    pub(super) const NONE: Self = Self { differential: 1.0, algebraic: 1.0 };
}

/// Each row's weight, such that a residual of norm 1 means an error of about the tolerance. An ODE
/// needs none.
#[derive(Debug)]
pub(super) struct RowScales {
    /// They turn a residual into the units of the state.
    scales: Vec<f64>,
    /// The same with the amplification.
    factors: Vec<f64>,
    /// Those times the state's weights.
    weights: Vec<f64>,
    /// About the largest entry of each row of `M - gamma A`, and the `gamma` that they are of.
    responses: Vec<f64>,
    response_gamma: Option<f64>,
    /// The responses to the first probe alone, unless they come from a stored matrix.
    first_responses: Vec<f64>,
    /// The `gamma` that the scales are for.
    gamma: f64,
    amplification: Amplification,
    /// Whether some row counts less than its mass says, on any rank.
    is_capped: bool,
    probes: [Vec<f64>; 2],
    /// The steps for which the scales still stand.
    steps_left: u32,
    /// The lifetimes of the scales for which the responses stand, and how many of them are left.
    lifetimes: u32,
    lifetimes_left: u32,
}

impl RowScales {
    pub(super) fn new(model: &Model, size: usize) -> Self {
        let vector = || vec![0.0; if model.is_ode() { 0 } else { size }];
        Self {
            scales: vector(),
            factors: vector(),
            weights: vector(),
            responses: vector(),
            response_gamma: None,
            first_responses: vector(),
            gamma: 0.0,
            amplification: Amplification::NONE,
            is_capped: false,
            probes: [vector(), vector()],
            steps_left: 0,
            lifetimes: 0,
            lifetimes_left: 0,
        }
    }

    /// Turns a residual into the units of the state. It is empty for an ODE.
    pub(super) fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// The same for the error that it stands for.
    pub(super) fn factors(&self) -> &[f64] {
        &self.factors
    }

    /// The weights of a residual, where `norm` has those of the state.
    pub(super) fn weights<'a>(&'a self, norm: &'a Norm) -> &'a [f64] {
        if self.weights.is_empty() { norm.weights() } else { &self.weights }
    }

    /// Whether the weight of some row rests on a stiffness that may vanish within a step.
    pub(super) fn is_capped(&self) -> bool {
        self.is_capped
    }

    pub(super) fn count_step(&mut self) {
        self.steps_left = self.steps_left.saturating_sub(1);
    }

    /// Has the next [`renew`](Self::renew) measure the rows again.
    pub(super) fn outdate(&mut self) {
        self.steps_left = 0;
        self.lifetimes = 0;
        self.lifetimes_left = 0;
    }

    /// Has it take the sizes of the rows of `M` again, and keep their responses.
    pub(super) fn outdate_scales(&mut self) {
        self.gamma = 0.0;
    }

    pub(super) fn is_outdated(&self) -> bool {
        self.steps_left == 0
    }

    /// Brings the weights to the point of `system`, and measures the rows if that is due.
    pub(super) fn renew(&mut self, system: &mut Shifted<'_, '_>) {
        let model = system.model();
        if model.is_ode() {
            return;
        }
        let gamma = system.gamma().abs();
        let has_new_gamma = model.is_algebraic() && gamma != self.gamma;
        // Only the response of a row of zeros is in proportion to gamma.
        let is_due = self.is_outdated() || (has_new_gamma && !model.defect_bounds_error());
        let is_algebraic = model.is_algebraic();
        let may_keep_responses = model.is_semi_explicit() && !self.is_capped;
        let follows_mass = model.mass_varies() && !model.mass_is_derivative();
        if is_due {
            self.steps_left = SCALE_LIFETIME;
            self.lifetimes_left = self.lifetimes_left.saturating_sub(1);
            self.response_gamma.take_if(|_| self.lifetimes_left == 0 || !may_keep_responses);
        }
        if is_algebraic && self.response_gamma.is_none() {
            self.measure_responses(system);
        }
        if is_due || has_new_gamma || follows_mass {
            self.gamma = gamma;
            self.scale(system);
            self.amplify(system.model());
        }
        self.weigh(system.norm());
    }

    fn measure_responses(&mut self, system: &mut Shifted<'_, '_>) {
        let gamma = system.gamma().abs();
        if !system.stored_responses(&mut self.responses) {
            let [v, response] = &mut self.probes;
            system.probe_responses(0, 1.0, v, &mut self.first_responses);
            self.responses.copy_from_slice(&self.first_responses);
            for stream in 1..PROBES {
                system.probe_responses(stream, 1.0, v, response);
                update(&mut self.responses, [response], |largest, [found]| largest.max(found));
            }
        }
        self.response_gamma = Some(gamma);
        // The scale of an algebraic row is still the reciprocal of its last response.
        let change = |i: usize| (self.scales[i] * self.gamma) * (self.responses[i] / gamma);
        let has_changed =
            algebraic_rows(system.model()).any(|i| !(STEADY.recip()..STEADY).contains(&change(i)));
        self.lifetimes = match system.host().any(has_changed) {
            true => 1,
            false => (2 * self.lifetimes).clamp(1, MOST_LIFETIMES),
        };
        self.lifetimes_left = self.lifetimes;
    }

    /// Whether any algebraic row has a defect that could matter, were its weight far too small.
    pub(super) fn may_hide_error(&self, system: &mut Shifted<'_, '_>, defect: &[f64]) -> bool {
        let matters =
            algebraic_rows(system.model()).any(|i| (defect[i] * self.weights[i]).abs() > UNNOTICED);
        system.host().any(matters)
    }

    /// Whether an algebraic row responds far less on one `side` of the point of `system` than its weight
    /// assumes, as past the end of a latent heat. It takes one product.
    pub(super) fn has_flattened_row(&mut self, system: &mut Shifted<'_, '_>, side: f64) -> bool {
        let Some(measured) = self.response_gamma else { return false };
        let [v, response] = &mut self.probes;
        system.probe_responses(0, side, v, response);
        let least = FLATTENED * system.gamma().abs() / measured;
        let has_flattened =
            algebraic_rows(system.model()).any(|i| response[i] < least * self.first_responses[i]);
        system.host().any(has_flattened)
    }

    fn scale(&mut self, system: &mut Shifted<'_, '_>) {
        let growth = self.response_gamma.map_or(0.0, |measured| self.gamma / measured);
        let by_response = |response: f64| match growth * response {
            response if response.is_normal() => response.recip(),
            _ => 1.0,
        };
        let scales = &mut self.scales;
        let Some(magnification) = system.model().mass().and_then(|mass| mass.magnification())
        else {
            return update(scales, [&self.responses], |_, [response]| by_response(response));
        };
        // A row answers for every component that it holds, which need not include its own.
        system.weigh_mass_rows(&mut self.probes[0], scales);
        let row_sizes = system.model().mass().map_or(&[][..], |mass| mass.row_sizes());
        let weights = system.norm().weights();
        update(scales, [weights, row_sizes], |held, [w, size]| {
            magnification * w.max(held.abs() / size) / (size * w)
        });
        self.is_capped = false;
        if !system.model().is_algebraic() {
            return;
        }
        for ((scale, &response), &size) in scales.iter_mut().zip(&self.responses).zip(row_sizes) {
            if size == 0.0 {
                *scale = by_response(response);
            } else if response > 0.0 && *scale * growth * response > MOST_WEIGHT {
                *scale = MOST_WEIGHT * by_response(response);
                self.is_capped = true;
            }
        }
        self.is_capped = system.host().any(self.is_capped);
    }

    fn amplify(&mut self, model: &Model) {
        let has_zero_rows = model.algebraic_part() == AlgebraicPart::ZeroRows;
        let Some(mass) = model.mass().filter(|_| has_zero_rows) else {
            return self.factors.copy_from_slice(&self.scales);
        };
        let Amplification { differential, algebraic } = self.amplification;
        update(&mut self.factors, [&self.scales, mass.row_sizes()], |_, [scale, size]| {
            scale * if size > 0.0 { differential } else { ALGEBRAIC_WEIGHT * algebraic }
        });
    }

    fn weigh(&mut self, norm: &Norm) {
        update(&mut self.weights, [&self.factors, norm.weights()], |_, [factor, w]| factor * w);
    }

    pub(super) fn amplification(&self) -> Amplification {
        self.amplification
    }

    /// Takes in what solves have shown.
    pub(super) fn set_amplification(&mut self, model: &Model, norm: &Norm, found: Amplification) {
        self.amplification = found;
        self.amplify(model);
        self.weigh(norm);
    }

    /// Has the rows count without any, from their next measure on.
    pub(super) fn forget_amplification(&mut self) {
        self.amplification = Amplification::NONE;
        self.outdate();
    }

    /// Lends two vectors, until they are [returned](Self::return_probes).
    pub(super) fn take_probes(&mut self) -> [Vec<f64>; 2] {
        std::mem::take(&mut self.probes)
    }

    pub(super) fn return_probes(&mut self, probes: [Vec<f64>; 2]) {
        self.probes = probes;
    }

    /// Writes a residual of one sign in these rows, for the unknowns from `offset` on. Returns this rank's
    /// sum of its squares, in the weights without amplification.
    pub(super) fn write_probe(
        &self,
        model: &Model,
        norm: &Norm,
        offset: usize,
        rows: Rows,
        out: &mut [f64],
    ) -> f64 {
        let sizes = model.mass().map_or(&[][..], |mass| mass.row_sizes());
        let mut squares = 0.0;
        for (i, (out, size)) in out.iter_mut().zip(sizes).enumerate() {
            let is_chosen = (*size == 0.0) == (rows == Rows::Algebraic);
            let share = if is_chosen { scatter(offset + i, 1).abs() } else { 0.0 };
            *out = share / (self.scales[i] * norm.weights()[i]);
            squares += share * share;
        }
        squares
    }
}

fn algebraic_rows(model: &Model) -> impl Iterator<Item = usize> {
    let mass = model.mass().filter(|mass| mass.zero_rows() > 0);
    let sizes = mass.map_or(&[][..], |mass| mass.row_sizes());
    (0..sizes.len()).filter(|&i| sizes[i] == 0.0)
}
