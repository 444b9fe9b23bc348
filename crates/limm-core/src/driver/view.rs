//! Reading the solution at the present time, and within the latest step.

use ndarray::{Array1, Array2};

use super::position::Position;
use crate::InputError;
use crate::constraints::Constraints;
use crate::step::{Column, Grid, Polynomial, Track, Tracks};
use crate::validate::check_time;

/// The solution as the user sees it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) position: &'a Position,
    pub(super) grid: &'a Grid,
    pub(super) tracks: &'a Tracks,
    pub(super) constraints: &'a Constraints,
}

impl<'a> View<'a> {
    /// The state at the present time.
    pub(crate) fn y(self) -> &'a [f64] {
        let state = self.tracks.state();
        if self.position.is_at_head() { state.history().newest() } else { state.present() }
    }

    /// Refuses a time outside the latest step.
    pub(crate) fn require_covered(self, t: f64) -> Result<(), InputError> {
        if self.position.piece.is_none() {
            let what = "a failure has left no step to interpolate";
            return Err(InputError::Unsupported { what, remedy: "take a step first" });
        }
        check_time("the interpolation time", t, self.position.last_step())
    }

    /// Writes the state on the polynomial of the latest step, which may be extrapolated.
    pub(crate) fn interpolate(self, t: f64, out: &mut [f64]) {
        let polynomial = self.position.polynomial_at(self.grid, t);
        self.tracks.state().history().evaluate(polynomial.as_ref(), out);
        self.constraints.enforce(out);
    }

    /// Writes the derivative of that polynomial.
    pub(crate) fn differentiate(self, t: f64, out: &mut [f64]) {
        self.tracks.state().history().combine(&self.position.derivative_at(self.grid, t), out);
    }

    /// That polynomial, as a value of its own.
    pub(crate) fn polynomial(self) -> Polynomial {
        self.polynomial_of(self.tracks.state())
    }

    /// The same for each sensitivity.
    pub(crate) fn sensitivity_polynomials(self, columns: &[Column]) -> Vec<Polynomial> {
        let tracks = self.tracks.sensitivities().iter().zip(columns);
        tracks.map(|(track, column)| self.polynomial_of(track).over(column.scale)).collect()
    }

    fn polynomial_of(self, track: &Track) -> Polynomial {
        let Position { head, .. } = *self.position;
        Polynomial::new(
            self.grid,
            track.history(),
            self.position.order(),
            head,
            self.position.last_step(),
        )
    }

    /// The sensitivities at the present time or within the latest step, each as a row.
    pub(crate) fn sensitivities(self, columns: &[Column], t: f64) -> Array2<f64> {
        self.rows(self.tracks.sensitivities(), columns, self.y().len(), t)
    }

    /// The integrals up to the present time.
    pub(crate) fn integrals(self) -> Array1<f64> {
        let mut values = vec![0.0; self.integral_count()];
        if let Some(track) = self.tracks.integrals().first() {
            self.read(track, self.position.t, &mut values);
        }
        values.into()
    }

    /// Their derivatives for each sensitivity, as a row.
    pub(crate) fn integral_sensitivities(self, columns: &[Column]) -> Array2<f64> {
        let tracks = self.tracks.integrals().get(1..).unwrap_or_default();
        self.rows(tracks, columns, self.integral_count(), self.position.t)
    }

    fn integral_count(self) -> usize {
        self.tracks.integrals().first().map_or(0, |track| track.present().len())
    }

    fn rows(self, tracks: &[Track], columns: &[Column], length: usize, t: f64) -> Array2<f64> {
        let mut rows = Array2::zeros((columns.len(), length));
        for ((track, column), mut row) in tracks.iter().zip(columns).zip(rows.rows_mut()) {
            self.read(track, t, row.as_slice_mut().unwrap_or_default());
            row /= column.scale;
        }
        rows
    }

    fn read(self, track: &Track, t: f64, out: &mut [f64]) {
        if self.position.is_detached && t == self.position.t {
            out.copy_from_slice(track.present());
        } else {
            track.history().evaluate(self.position.polynomial_at(self.grid, t).as_ref(), out);
        }
    }
}
