//! Gray-Scott as a model to calibrate: with its parameters, and every product that a gradient can use.

use limm_core::{CallbackResult, Description, System, TimeDependence};
use limm_linalg::kernels::{apply, dot, vectorized};

/// Both diffusivities, the feed rate and the kill rate of `gray-scott`.
pub const USUAL: [f64; 4] = [0.2, 0.1, 0.04, 0.06];

/// With this many stored states, the adjoint stays within 50 vectors of a plain solve's memory.
pub const SCANT_STATES: usize = 21;

/// Which numbers are the parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknowns {
    /// Both diffusivities, the feed rate and the kill rate.
    Constants,
    /// The feed rate at each point.
    FeedField,
}

/// Gray-Scott on the periodic unit square. The state is all of `u`, then all of `v`.
#[derive(Clone, Debug)]
pub struct Calibration {
    n: usize,
    unknowns: Unknowns,
    diffusion: [f64; 2],
    feed: Vec<f64>,
    kill: f64,
}

impl Calibration {
    /// The model on `n` by `n` points, where `n` is at least 3.
    pub fn new(n: usize, [du, dv, feed, kill]: [f64; 4], unknowns: Unknowns) -> Self {
        assert!(n >= 3);
        Self { n, unknowns, diffusion: [du, dv], feed: vec![feed; n * n], kill }
    }

    /// The spot that `gray-scott` starts from.
    pub fn initial_state(&self) -> Vec<f64> {
        let n = self.n;
        let bump = move |k: usize, stretch: f64| {
            let [x, y] = [k % n, k / n].map(|i| i as f64 / n as f64 - 0.5);
            (-150.0 * (x * x + stretch * y * y)).exp()
        };
        (0..n * n).map(|k| 1.0 - bump(k, 1.0)).chain((0..n * n).map(|k| bump(k, 2.0))).collect()
    }

    /// Returns the mean of `v`, and writes its gradient.
    pub fn mean_of_v(y: &[f64], gradient: &mut [f64]) -> f64 {
        let points = y.len() / 2;
        gradient[..points].fill(0.0);
        gradient[points..].fill(1.0 / points as f64);
        dot(y, gradient)
    }

    /// Writes row `j` of the Laplacian of a field, times `diffusivity`.
    #[inline(always)]
    fn diffuse(&self, field: &[f64], diffusivity: f64, j: usize, out: &mut [f64]) {
        let (n, weight) = (self.n, diffusivity * (self.n * self.n) as f64);
        let [south, row, north] = [j + n - 1, j, j + 1].map(|j| &field[j % n * n..][..n]);
        for (part, west, east) in [(0..1, n - 1, 1), (1..n - 1, 0, 2), (n - 1..n, n - 2, 0)] {
            let i = part.start;
            let rows = [&row[i..], &row[west..], &row[east..], &south[i..], &north[i..]];
            apply(&mut out[part], rows, |_, [c, w, e, s, n]| {
                weight * ((w + e) + (s + n) - 4.0 * c)
            });
        }
    }

    /// Writes the diffusion of `x`, plus `local([u, v], x, feed)` at each point.
    #[inline(always)]
    fn sweep(
        &self,
        y: &[f64],
        x: &[f64],
        out: &mut [f64],
        local: impl Fn([f64; 2], [f64; 2], f64) -> [f64; 2],
    ) {
        let (n, points) = (self.n, self.n * self.n);
        let (first, second) = out.split_at_mut(points);
        vectorized(
            #[inline(always)]
            || {
                for (j, (a, b)) in
                    first.chunks_exact_mut(n).zip(second.chunks_exact_mut(n)).enumerate()
                {
                    self.diffuse(&x[..points], self.diffusion[0], j, a);
                    self.diffuse(&x[points..], self.diffusion[1], j, b);
                    let at = j * n;
                    let rows = [
                        &y[at..],
                        &y[points + at..],
                        &x[at..],
                        &x[points + at..],
                        &self.feed[at..],
                    ];
                    apply(a, rows, |a, [u, v, p, q, feed]| a + local([u, v], [p, q], feed)[0]);
                    apply(b, rows, |b, [u, v, p, q, feed]| b + local([u, v], [p, q], feed)[1]);
                }
            },
        );
    }
}

impl System for Calibration {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let kill = self.kill;
        self.sweep(y, y, f, |[u, v], _, feed| {
            [feed * (1.0 - u) - u * v * v, u * v * v - (feed + kill) * v]
        });
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        description.time = TimeDependence::Autonomous;
        description.jacobian_product = true;
        description.transposed_product = true;
        description.transposed_parameter_product = true;
        description.parameter_derivative = self.unknowns == Unknowns::Constants;
        description.parameters = match self.unknowns {
            Unknowns::Constants => {
                vec![self.diffusion[0], self.diffusion[1], self.feed[0], self.kill]
            }
            Unknowns::FeedField => self.feed.clone(),
        };
        description
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        match self.unknowns {
            Unknowns::Constants => {
                (self.diffusion, self.kill) = ([values[0], values[1]], values[3]);
                self.feed.fill(values[2]);
            }
            Unknowns::FeedField => self.feed.copy_from_slice(values),
        }
        Ok(())
    }

    fn jacobian_product(
        &mut self,
        _: f64,
        y: &[f64],
        x: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let kill = self.kill;
        self.sweep(y, x, out, |[u, v], [p, q], feed| {
            let conversion = v * (v * p + 2.0 * u * q);
            [-conversion - feed * p, conversion - (feed + kill) * q]
        });
        Ok(())
    }

    fn transposed_product(
        &mut self,
        _: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let kill = self.kill;
        self.sweep(y, w, out, |[u, v], [p, q], feed| {
            [v * v * (q - p) - feed * p, 2.0 * u * v * (q - p) - (feed + kill) * q]
        });
        Ok(())
    }

    fn parameter_derivative(
        &mut self,
        _: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        let (n, points) = (self.n, self.n * self.n);
        let ((u, v), (first, second)) = (y.split_at(points), out.split_at_mut(points));
        let diffuse = |field, out: &mut [f64]| {
            out.chunks_exact_mut(n)
                .enumerate()
                .for_each(|(j, row)| self.diffuse(field, 1.0, j, row));
        };
        match parameter {
            0 => diffuse(u, first),
            2 => apply(first, [u], |_, [u]| 1.0 - u),
            _ => first.fill(0.0),
        }
        match parameter {
            0 => second.fill(0.0),
            1 => diffuse(v, second),
            _ => apply(second, [v], |_, [v]| -v),
        }
        Ok(())
    }

    fn transposed_parameter_product(
        &mut self,
        _: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        let (n, points) = (self.n, self.n * self.n);
        let ((u, v), (p, q)) = (y.split_at(points), w.split_at(points));
        if self.unknowns == Unknowns::FeedField {
            apply(out, [u, v, p, q], |_, [u, v, p, q]| (1.0 - u) * p - v * q);
            return Ok(());
        }
        let mut row = vec![0.0; n];
        for (out, (field, w)) in out.iter_mut().zip([(u, p), (v, q)]) {
            *out = (0..n).fold(0.0, |sum, j| {
                self.diffuse(field, 1.0, j, &mut row);
                sum + dot(&row, &w[j * n..][..n])
            });
        }
        out[3] = -dot(v, q);
        out[2] = limm_linalg::kernels::sum([u, p], |[u, p]| (1.0 - u) * p) + out[3];
        Ok(())
    }
}
