//! The search for new methods.

mod evolution;

use std::ops::RangeInclusive;

use argmin::core::{CostFunction, Executor, State};
use num_traits::{FromPrimitive, pow};

use super::coefficients::FreeParameters;
use super::conditions::Condition;
use super::mismatch::WIDEST_THETA;
use super::number::uniform_grid;
use super::polynomial::{is_schur, largest_root, without_principal_root};
use super::{Family, MAX_ORDER, Method, Rational};
use evolution::DifferentialEvolution;

/// A seeded global search for the k-step method of order k with the least
/// [normalized error](Method::normalized_error) within limits on its stability.
///
/// ```
/// use limm_core::method::{Design, Family, MethodSet};
///
/// let method = Design::new(Family::LimmW, 3).min_angle(85.0).max_damping(0.5).search()?;
/// let set = MethodSet::published(Family::LimmW).with_method(&method)?.with_name("mine")?;
/// assert!(set.method(3).unwrap().stability().damping_at_infinity() <= 0.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Design {
    family: Family,
    order: usize,
    min_angle: f64,
    max_damping: f64,
    max_parasitic_root: f64,
    thetas: [f64; 2],
    seed: u64,
}

/// Why a search gave no method.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DesignError {
    /// A setting is outside the stated range.
    #[error("{0}")]
    Setting(&'static str),
    /// The search found nothing within the limits.
    #[error(
        "no method within the limits was found; lower the angle, allow larger roots, narrow the range of theta, or try another seed"
    )]
    NotFound,
}

const MAX_GENERATIONS: u64 = 2000;
/// The search stays this far inside the limits on roots, so that short fractions still meet them.
const ROOT_MARGIN: f64 = 1e-4;
/// The same for the angle, in degrees.
const ANGLE_MARGIN: f64 = 1e-3;
/// The search checks a range of theta at the ends of so many intervals, and its result throughout.
const THETA_INTERVALS: i32 = 4;
/// The share by which rounding to fractions may raise the error.
const ROUNDING_LOSS: f64 = 1e-3;

impl Design {
    /// A search with an angle of at least 60 degrees, both root limits at 0.9, and seed 1.
    pub fn new(family: Family, order: usize) -> Self {
        Self {
            family,
            order,
            min_angle: 60.0,
            max_damping: 0.9,
            max_parasitic_root: 0.9,
            thetas: [1.0; 2],
            seed: 1,
        }
    }

    /// The least A(phi) angle, in degrees.
    pub fn min_angle(self, min_angle: f64) -> Self {
        Self { min_angle, ..self }
    }

    /// The largest [damping at infinity](super::Stability::damping_at_infinity).
    pub fn max_damping(self, max_damping: f64) -> Self {
        Self { max_damping, ..self }
    }

    /// The largest [parasitic root](super::Stability::parasitic_root).
    pub fn max_parasitic_root(self, max_parasitic_root: f64) -> Self {
        Self { max_parasitic_root, ..self }
    }

    /// Values of `theta` that the method's [`theta_range`](Method::theta_range) must cover. They
    /// must include 1. This suits LIMM-W, which keeps its order with any matrix.
    pub fn theta_range(self, thetas: RangeInclusive<f64>) -> Self {
        Self { thetas: thetas.into_inner().into(), ..self }
    }

    /// The seed of the search. Equal settings give equal methods.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The best method found, in short fractions. Its order and both root limits are checked in
    /// exact arithmetic.
    ///
    /// # Errors
    /// If a setting is out of range or no method is found.
    pub fn search(&self) -> Result<Method<Rational>, DesignError> {
        self.check_settings()?;
        let solver = DifferentialEvolution::new(self.order - 1, self.seed);
        let result = Executor::new(Objective(self), solver)
            .configure(|state| state.max_iters(MAX_GENERATIONS))
            .timer(false)
            .run();
        let best = result.ok().and_then(|result| result.state.get_best_param().cloned());
        best.and_then(|point| self.rationalize(&self.candidate(&point)))
            .ok_or(DesignError::NotFound)
    }

    /// The trade-off front: the best method for each least angle, by rising angle. Angles out of
    /// reach, and methods that another beats in both angle and error, are left out.
    ///
    /// # Errors
    /// If a setting or an angle is out of range.
    pub fn front(&self, min_angles: &[f64]) -> Result<Vec<Method<Rational>>, DesignError> {
        let mut found = Vec::new();
        for &angle in min_angles {
            match self.clone().min_angle(angle).search() {
                Ok(method) => found.push((method.stability().angle().unwrap_or(0.0), method)),
                Err(DesignError::NotFound) => {}
                Err(error) => return Err(error),
            }
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut least_error = f64::INFINITY;
        found.retain(|(_, method)| {
            let error = method.normalized_error(self.family);
            let improves = error < least_error * (1.0 - ROUNDING_LOSS);
            least_error = least_error.min(error);
            improves
        });
        Ok(found.into_iter().rev().map(|(_, method)| method).collect())
    }

    fn check_settings(&self) -> Result<(), DesignError> {
        let [low, high] = self.thetas;
        let is_root_limit = |limit: f64| (0.01..=1.0).contains(&limit);
        Err(DesignError::Setting(if !(2..=MAX_ORDER).contains(&self.order) {
            "the order must be 2 to 6; order 1 has no free parameter"
        } else if !(self.min_angle > 0.0 && self.min_angle <= 90.0) {
            "the least angle must be above 0 and at most 90 degrees"
        } else if !is_root_limit(self.max_damping) {
            "the largest damping at infinity must be between 0.01 and 1"
        } else if !is_root_limit(self.max_parasitic_root) {
            "the largest parasitic root must be between 0.01 and 1"
        } else if !(low > 0.0 && low <= 1.0 && (1.0..=WIDEST_THETA).contains(&high)) {
            "the range of theta must start above 0, include 1, and end at 1000 or below"
        } else {
            return Ok(());
        }))
    }

    /// The method at a point of the search box.
    ///
    /// The coordinates are the reflection coefficients of `rho / (zeta - 1)`, scaled to the limit
    /// on its roots. So the box holds exactly the methods that are zero-stable enough.
    fn candidate(&self, point: &[f64]) -> FreeParameters<f64> {
        let mut rest = vec![1.0];
        for reflection in point {
            rest.push(0.0);
            rest = rest.iter().zip(rest.iter().rev()).map(|(a, b)| a + reflection * b).collect();
        }
        let radius = self.max_parasitic_root - ROOT_MARGIN;
        let scaled = |i: usize| rest[i] * pow(radius, i);
        let alpha: Vec<f64> = (1..self.order).map(|i| scaled(i) - scaled(i - 1)).collect();

        // With the Jacobian, beta_0 leaves the stability alone. The residual of the mus is linear in it, and its zero
        // gives the least error constant and the smallest defect in stiff components.
        let beta0 = self.family.has_free_beta0(self.order).then(|| {
            let [at_zero, at_one] = [0.0, 1.0].map(|beta0| {
                let rule = FreeParameters { alpha: alpha.clone(), beta0: Some(beta0) };
                Method::uniform(rule).residual(Condition::Jacobian(self.order + 1))
            });
            at_zero / (at_zero - at_one)
        });
        FreeParameters { alpha, beta0 }
    }

    /// The largest root of the stiff limit at the values of theta that are sampled.
    fn growth_under_mismatch(&self, method: &Method) -> f64 {
        let [low, high] = self.thetas;
        let thetas = (0..=THETA_INTERVALS)
            .map(|i| low * (high / low).powf(f64::from(i) / f64::from(THETA_INTERVALS)));
        thetas
            .filter(|&theta| theta != 1.0)
            .map(|theta| largest_root(&method.stiff_limit(theta)))
            .fold(0.0, f64::max)
    }

    /// The nearest method in the fewest decimal places that keeps the limits and the error.
    fn rationalize(&self, best: &FreeParameters<f64>) -> Option<Method<Rational>> {
        let error_limit = normalized_error(best) * (1.0 + ROUNDING_LOSS);
        (1..=12).find_map(|places| {
            let scale = pow(10_i64, places);
            let round =
                |x: &f64| Rational::new(((x * scale as f64).round() as i64).into(), scale.into());
            let method = Method::uniform(best.map(round));
            let fits =
                roots_within(&without_principal_root(method.alpha()), self.max_parasitic_root)
                    && roots_within(&method.sigma(), self.max_damping)
                    && method.check_fit_for_set().is_ok()
                    && method
                        .to_float()
                        .theta_range()
                        .is_some_and(|range| self.thetas.iter().all(|theta| range.contains(theta)))
                    && method.order(self.family) >= self.order
                    && method.stability().angle().is_some_and(|angle| angle >= self.min_angle)
                    && method.normalized_error(self.family) <= error_limit;
            fits.then_some(method)
        })
    }
}

fn roots_within(p: &[Rational], radius: f64) -> bool {
    Rational::from_f64(radius).is_some_and(|radius| {
        is_schur(&p.iter().enumerate().map(|(i, c)| c / pow(radius.clone(), i)).collect::<Vec<_>>())
    })
}

/// [`Method::normalized_error`] without the search for the order.
fn normalized_error(rule: &FreeParameters<f64>) -> f64 {
    let step = rule.solve(&uniform_grid(rule.order()));
    step.error_constant / step.beta.iter().sum::<f64>().abs()
}

struct Objective<'a>(&'a Design);

impl CostFunction for Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    /// Below 1 within the limits, ranked by error; then 1 to 2 for too small an angle; then 2 to 3
    /// for too little damping, with the Jacobian or with a multiple of it.
    fn cost(&self, point: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        let squash = |x: f64| if x.is_finite() { x / (1.0 + x) } else { 1.0 };
        let design = self.0;
        let rule = design.candidate(point);
        let error = normalized_error(&rule);
        let method = Method::uniform(rule);
        let stability = method.stability();
        let excess = (stability.damping_at_infinity() - (design.max_damping - ROOT_MARGIN))
            .max(design.growth_under_mismatch(&method) - (1.0 - ROOT_MARGIN));
        if excess > 0.0 {
            return Ok(2.0 + squash(excess));
        }
        let wanted = (design.min_angle + ANGLE_MARGIN).min(90.0);
        let shortfall = wanted - stability.angle().unwrap_or(0.0);
        Ok(if shortfall > 0.0 { 1.0 + shortfall / 90.0 } else { squash(error) })
    }
}
