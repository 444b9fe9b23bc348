//! Estimating the oscillation that is behind the local error.
//!
//! One mode shows in two products with the Jacobian. A band of modes takes the Cayley transform
//! `C = (M - gamma J)^-1 (M + gamma J)`, which turns an undamped mode without shrinking it. The area that
//! `u` and `C u` span then shrinks by the damping alone, whatever the norm.

use limm_linalg::kernels::{parts, sum, sweep, update};
use num_complex::Complex64;

use crate::derivatives::Accuracy;
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::{Context, Solves};
use crate::monitor::{Modes, Sought};
use crate::point::Point;
use crate::step::Probing;
use crate::{Cause, SolverKind};

/// The share of the third of three vectors that may lie outside the plane of the first two, for one
/// mode and for a band. A poor fit by one mode misjudges the damping, so it serves only if nothing else does.
const ONE_MODE_MISFIT: f64 = 0.02;
const POOR_MISFIT: f64 = 0.25;
const BAND_MISFIT: f64 = 0.8;

/// A band this narrow is one mode with traces of others.
const NARROW_MISFIT: f64 = 0.1;

/// The applications of the transform over which the damping of a band is measured.
const TURNS: usize = 8;

/// Modes that shrink faster than this under the transform are damped enough for every order.
const DAMPED: f64 = 0.7;

/// A band that shrinks more slowly than this counts as undamped, since its area also beats.
const UNDAMPED: f64 = 0.96;

/// The weighted inner products of three vectors.
#[derive(Clone, Copy, Debug, Default)]
struct Gram {
    squares: [f64; 3],
    /// Those of the first with the second, the second with the third, and the first with the third.
    mixed: [f64; 3],
}

impl Gram {
    fn of(host: &mut Calls<'_>, [u, v, w]: [&[f64]; 3], weights: &[f64]) -> Result<Self, Cause> {
        let sums = sweep(
            u.len(),
            [],
            #[inline(always)]
            |range, []| {
                let v = parts([u, v, w, weights], &range);
                let dot =
                    |(a, b): (usize, usize)| sum([v[a], v[b], v[3]], |[a, b, w]| (a * w) * (b * w));
                [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)].map(dot)
            },
        );
        let [g00, g11, g22, g01, g12, g02] = host.checked(sums)?;
        Ok(Self { squares: [g00, g11, g22], mixed: [g01, g12, g02] })
    }

    /// The square of the area that vector `first` and the next span.
    fn area(&self, first: usize) -> f64 {
        self.squares[first] * self.squares[first + 1] - self.mixed[first].powi(2)
    }

    /// The complex eigenvalue of a matrix that takes each vector to the next, if the third lies in the
    /// plane of the others but for the share `misfit`.
    fn eigenvalue(&self, misfit: f64) -> Option<Complex64> {
        let Self { squares: [g00, g11, g22], mixed: [g01, g12, g02] } = *self;
        // The least-squares fit of the third by a times the first plus b times the second.
        let a = (g02 * g11 - g12 * g01) / self.area(0);
        let b = (g12 * g00 - g02 * g01) / self.area(0);
        let spans_a_plane = self.area(0) > 1e-8 * g00 * g11;
        // Only what the third adds to the second says anything of a plane.
        let fits = g22 - a * g02 - b * g12 <= misfit.powi(2) * self.area(1) / g11;
        let frequency = (-a - 0.25 * b * b).sqrt();
        (spans_a_plane && fits && frequency > 0.0).then(|| Complex64::new(0.5 * b, frequency))
    }
}

/// The lightly damped modes that dominate the first vector of `probing`, which is the error of a step of
/// `h`, if any do.
#[cold]
pub(super) fn dominant_modes(
    context: &mut Context<'_, '_>,
    Probing { point, scratch: [u, v, w] }: Probing<'_>,
    spare: &mut [f64],
    h: f64,
    sought: Sought,
) -> Result<Option<Modes>, Cause> {
    let mut products = None;
    if context.model.has_explicit_form() {
        products = tolerate(two_products(context, &point, [u, v, w]))?;
    }
    let fit = |misfit| products.and_then(|gram| gram.eigenvalue(misfit)).map(Modes::One);
    let may_be_band = sought == Sought::Band || products.is_none() || fit(1.0).is_some();
    let solves_with_jacobian =
        !matches!(context.linear.solver(), SolverKind::Explicit | SolverKind::UserSolver);
    if fit(ONE_MODE_MISFIT).is_some() || !(may_be_band && solves_with_jacobian) {
        return Ok(fit(POOR_MISFIT));
    }
    context.linear.set_solves(Solves::Probe);
    let modes = transformed_modes(context, &point, [u, v, w], spare);
    context.linear.set_solves(Solves::Corrected);
    let adds_to_products = |modes: &Modes| {
        modes.are_parasitic(h) || (products.is_none() && matches!(modes, Modes::One(_)))
    };
    Ok(tolerate(modes)?.flatten().filter(adds_to_products).or(fit(POOR_MISFIT)))
}

/// The inner products of the first vector with its first and second time derivative.
fn two_products(
    Context { host, model, linear }: &mut Context<'_, '_>,
    point: &Point<'_>,
    [u, once, twice]: [&mut [f64]; 3],
) -> Result<Gram, Cause> {
    let mut multiply = |v: &[f64], out: &mut [f64]| {
        linear.differences().multiply(host, model.constraints(), point, v, out, Accuracy::Plain);
        model.divide_by_mass(out);
    };
    multiply(u, once);
    multiply(once, twice);
    Gram::of(host, [u, once, twice], point.norm.weights())
}

fn transformed_modes(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    mut vectors: [&mut [f64]; 3],
    rhs: &mut [f64],
) -> Result<Option<Modes>, Cause> {
    let gamma = context.linear.exact_gamma();
    context.prepare(point, gamma)?;
    let mut turn = |context: &mut Context<'_, '_>, from: &[f64], to: &mut [f64]| {
        context.mass_product(from, rhs);
        context.solve(point, rhs, to)?;
        update(to, [from], |solved, [from]| 2.0 * solved - from);
        Ok::<_, Cause>(())
    };
    let rate = |turned: Complex64| (turned - 1.0) / (turned + 1.0) / gamma;
    // `1 - C^2` removes the modes that are resolved, and those that are far too fast to be.
    let [u, v, w] = &mut vectors;
    turn(context, u, v)?;
    turn(context, v, w)?;
    update(u, [w], |u, [turned]| u - turned);
    turn(context, u, v)?;

    let mut band = Band::default();
    for _ in 0..TURNS {
        let [u, v, w] = &mut vectors;
        turn(context, v, w)?;
        let gram = Gram::of(context.host, [u, v, w], point.norm.weights())?;
        if let Some(turned) = gram.eigenvalue(ONE_MODE_MISFIT) {
            return Ok(Some(Modes::One(rate(turned))));
        }
        band.add(gram);
        if !(band.shrinking() > DAMPED) {
            return Ok(None);
        }
        vectors.rotate_left(1);
    }
    let (centre, misfit) = band.centre();
    Ok(match misfit {
        ..=NARROW_MISFIT => Some(Modes::One(rate(centre))),
        ..=BAND_MISFIT => Some(Modes::Band(rate(centre))),
        _ => None,
    })
}

/// What the successive transforms of one vector have shown.
#[derive(Debug, Default)]
struct Band {
    sums: Gram,
    turns: f64,
    first_area: f64,
    last_area: f64,
}

impl Band {
    fn add(&mut self, gram: Gram) {
        if self.turns == 0.0 {
            self.first_area = gram.area(0);
        }
        self.last_area = gram.area(1);
        self.turns += 1.0;
        for i in 0..3 {
            self.sums.squares[i] += gram.squares[i];
            self.sums.mixed[i] += gram.mixed[i];
        }
    }

    /// The mean factor by which a turn shrinks the modes.
    fn shrinking(&self) -> f64 {
        (self.last_area / self.first_area).powf(0.25 / self.turns)
    }

    /// The mean eigenvalue of the transform, and how badly that fits. One mode that shrinks by
    /// `r` and turns by `a` has `r u + w / r = 2 cos(a) v`.
    fn centre(&self) -> (Complex64, f64) {
        let Gram { squares: [g00, g11, g22], mixed: [g01, g12, g02] } = self.sums;
        let r = if self.shrinking() > UNDAMPED { 1.0 } else { self.shrinking() };
        let along = r * g01 + g12 / r;
        let whole = r * r * g00 + g22 / (r * r) + 2.0 * g02;
        let cosine = 0.5 * along / g11;
        let misfit = (whole - along * along / g11) / (g11 * (1.0 - cosine * cosine));
        (Complex64::from_polar(r, cosine.acos()), misfit.sqrt())
    }
}
