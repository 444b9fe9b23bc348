//! The numbers by which a checkpoint recognises its run. Stored files hold them, so none may change.

use limm_linalg::kernels::{update, weighted_squares};

use super::file::Limits;
use super::header::{EquationFormV1, Header, Identity};
use crate::control::rounding;
use crate::derivatives::scatter;
use crate::driver::{Driver, Position};
use crate::host::{Calls, digest_at};
use crate::norm::Rule;
use crate::point::Place;
use crate::{Callback, EquationForm, Tolerance};

/// The share by which a number that identifies the equations may differ from the stored one.
const AGREEMENT: f64 = 1e-6;

pub(super) fn identity(host: &Calls<'_>, driver: &Driver) -> Identity {
    Identity {
        size: host.size(),
        global_size: host.global_size(),
        offset: host.offset(),
        methods: driver.integrator().stepper().methods().fingerprint(),
        tolerances: rule_digest(host.size(), driver.rule()),
        backward: driver.stops().direction() < 0.0,
        has_mass: !driver.integrator().model().is_ode(),
        form: match host.description().form {
            EquationForm::Mass => None,
            EquationForm::Conservative => Some(EquationFormV1::Conservative),
            EquationForm::Implicit => Some(EquationFormV1::Implicit),
        },
    }
}

/// How large a file of this run can be.
pub(super) fn limits(host: &Calls<'_>, driver: &Driver) -> Limits {
    let description = host.description();
    let sensitivities = driver.integrator().stepper().columns().len();
    Limits::of(host.global_size(), description.events.len(), sensitivities, description.integrals)
}

/// A digest of the tolerances of so many unknowns.
pub(super) fn digest(size: usize, rtol: &Tolerance, atol: &Tolerance) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for i in 0..size {
        hasher.update(&rtol.at(i).to_le_bytes());
        hasher.update(&atol.at(i).to_le_bytes());
    }
    hasher.finalize()
}

/// The same for a rule. It is zero for a function.
pub(super) fn rule_digest(size: usize, rule: &Rule) -> u32 {
    rule.tolerances().map_or(0, |(rtol, atol)| digest(size, rtol, atol))
}

/// A digest of the tolerances, or of none, that is the same for any split over ranks.
pub(super) fn whole_digest(
    host: &mut Calls<'_>,
    tolerances: Option<(&Tolerance, &Tolerance)>,
) -> u32 {
    let Some((rtol, atol)) = tolerances else { return 0 };
    let places = host.placement().into_iter().flatten().enumerate();
    host.digest(places.map(|(i, place)| digest_at(place, [rtol.at(i), atol.at(i)])))
}

/// A system at the newest point of a history, as the step that ended there saw it.
pub(super) struct Equations<'a, 'h> {
    host: &'a mut Calls<'h>,
    driver: &'a mut Driver,
    place: Place<'a>,
    step_start: f64,
    f: Vec<f64>,
}

impl<'a, 'h> Equations<'a, 'h> {
    /// There are none if `f` fails at the state `y`, where the history holds this `slope`.
    pub(super) fn at(
        host: &'a mut Calls<'h>,
        driver: &'a mut Driver,
        position: &Position,
        y: &'a [f64],
        slope: &[f64],
    ) -> Option<Self> {
        let step_start = position.step_start();
        driver.stops().confine_to_step(host, step_start, position.head);
        let place = Place { t: position.head, y };
        let mut equations = Self { host, driver, place, step_start, f: Vec::new() };
        if equations.host.description().form == EquationForm::Implicit {
            // On the solution a residual is mere rounding, so it is taken a little way off.
            update(equations.host.slope_mut(), [slope], |_, [slope]| 0.999 * slope);
            let places = equations.host.placement().into_iter().flatten();
            let near: Vec<_> =
                places.zip(y).map(|(i, y)| y - 1e-4 * scatter(i, 0).abs() * y).collect();
            equations.f = equations.evaluate(Place { y: &near, ..place })?;
        } else {
            equations.f = equations.evaluate(place)?;
        }
        Some(equations)
    }

    /// `f` at a place, to which `M` moves too.
    fn evaluate(&mut self, place: Place<'_>) -> Option<Vec<f64>> {
        let mut f = vec![0.0; place.y.len()];
        self.driver.model_mut().evaluate(self.host, place, &mut f);
        self.host.inspect(Callback::Rhs, &f);
        self.host.check().ok().map(|()| f)
    }

    fn mass_product(&mut self, v: &[f64]) -> Option<Vec<f64>> {
        let mut product = vec![0.0; v.len()];
        self.driver.integrator().model().mass_product(self.host, v, &mut product);
        self.host.inspect(Callback::MassProduct, &product);
        self.host.check().ok().map(|()| product)
    }

    fn sum(&mut self, terms: impl Iterator<Item = f64>) -> f64 {
        self.host.gather([terms.sum()]).iter().sum::<f64>().min(f64::MAX)
    }

    fn plain_norm(&mut self, v: &[f64]) -> f64 {
        self.sum(v.iter().map(|v| v.abs()))
    }

    pub(super) fn f_norm(&mut self) -> f64 {
        self.plain_norm(&self.f.clone())
    }

    /// A number that changes if any row of `M` does, however small that row is. In a conservative form it
    /// is of `q`. An implicit one needs none.
    pub(super) fn mass_signature(&mut self) -> Option<f64> {
        let v: Vec<_> =
            self.host.placement().into_iter().flatten().map(|i| scatter(i, 0)).collect();
        let product = match self.host.description().form {
            EquationForm::Mass => self.mass_product(&v)?,
            EquationForm::Implicit => return Some(0.0),
            EquationForm::Conservative => {
                let mut q = vec![0.0; v.len()];
                self.host.storage(self.place.t, self.place.y, &mut q);
                self.host.check().ok().map(|()| q)?
            }
        };
        let rows = product.iter().zip(&v).filter(|(row, _)| **row != 0.0);
        Some(self.sum(rows.map(|(row, v)| v.abs() * (row.abs().ln() + row.signum()))))
    }

    /// Whether `f` is that of a stored run, whose newest point has this `slope`.
    pub(super) fn has_f_of(&mut self, header: &Header, slope: &[f64]) -> bool {
        if let Some(stored) = header.f_norm {
            return (self.f_norm() - stored).abs() <= AGREEMENT * stored;
        }
        let mut gap = self.f.clone();
        update(&mut gap, [slope], |own, [stored]| own - stored);
        let Some([gap, whole]) = self.norms([&gap, slope]) else { return false };
        // A gap that one step could not notice is none.
        let allowed = 1e-9 * whole + 0.01 / header.h.abs();
        gap <= allowed
            || self.change_in_skipped_time(header).is_some_and(|change| gap <= allowed + change)
    }

    /// A way to a stop that is too short for a step is skipped, so the stored slope may be that of a
    /// slightly earlier time. This is the norm of what `f` changes by since then.
    fn change_in_skipped_time(&mut self, header: &Header) -> Option<f64> {
        let Place { t: head, y } = self.place;
        let step = if header.known > 1 { header.h } else { 0.0 };
        let [first, last] = [self.step_start.min(head), self.step_start.max(head)];
        let step_end = (self.step_start + step).clamp(first, last);
        let t = (step_end - (2.0 * rounding(head)).copysign(header.h)).clamp(first, last);
        let mut change = self.evaluate(Place { t, y })?;
        update(&mut change, [&self.f], |earlier, [now]| earlier - now);
        self.norms([&change]).map(|[norm]| norm)
    }

    fn norms<const N: usize>(&mut self, vectors: [&[f64]; N]) -> Option<[f64; N]> {
        let weights = self.driver.weigh(self.host, self.place.y).ok()?.weights();
        let squares = vectors.map(|v| weighted_squares(v, weights).min(f64::MAX));
        self.host.checked(squares).ok().map(|squares| squares.map(f64::sqrt))
    }

    /// Whether `M` is that of a stored run, whose newest point has this `slope`.
    pub(super) fn has_mass_of(&mut self, header: &Header, slope: &[f64]) -> bool {
        match header.mass_signature {
            Some(stored) => {
                let allowed = AGREEMENT * (self.host.global_size() as f64).sqrt();
                self.mass_signature().is_some_and(|own| (own - stored).abs() <= allowed)
            }
            // The first releases stored no signature, but with a varying `M` their slope is `y'`.
            None if header.f_norm.is_some() => self.breaks_equation(slope, header.h) != Some(true),
            None => true,
        }
    }

    /// Whether `M y'` is further from `f` than an error of several tolerances in a step of `h` explains.
    fn breaks_equation(&mut self, derivative: &[f64], h: f64) -> Option<bool> {
        let Place { t, y } = self.place;
        let norm = self.driver.weigh(self.host, y).ok()?;
        let outward = |i: usize| (scatter(i, 0) * norm.tolerance(i)).copysign(y[i]);
        let error: Vec<_> = (0..y.len()).map(outward).collect();
        let mut defect = self.mass_product(derivative)?;
        let by_mass = self.mass_product(&error)?;
        let moved: Vec<_> = y.iter().zip(&error).map(|(y, error)| y + error).collect();
        let mut by_f = self.evaluate(Place { t, y: &moved })?;
        update(&mut defect, [&self.f], |inertia, [f]| inertia - f);
        update(&mut by_f, [&self.f], |moved, [f]| moved - f);
        let explained = self.plain_norm(&by_mass) / h.abs() + self.plain_norm(&by_f);
        Some(self.plain_norm(&defect) > 10.0 * explained + 0.05 * self.f_norm())
    }
}
