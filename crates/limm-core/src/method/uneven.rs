//! A method on uneven steps.

use ndarray::Array2;
use num_complex::Complex64;

use super::conditions::Condition;
use super::number::{Coefficient, dot, is_negligible, sum, uniform_grid};
use super::{Family, Method, MethodError};

impl<T: Coefficient> Method<T> {
    /// The method with the same alphas and the same order on the grid `c = c_1..c_{k-1}`.
    ///
    /// A method from a [`MethodSet`](super::MethodSet) follows the paper's rule. Any other gets the
    /// least change, in the Euclidean norm, that restores its order conditions; if all its `mu` or
    /// all its `nu` are zero, they stay so.
    ///
    /// # Errors
    /// If `c` is no grid for this method, or the order cannot be kept on it.
    pub fn on_grid(&self, c: &[T]) -> Result<Self, MethodError> {
        self.check_grid(c)?;
        let moved = match &self.rule {
            Some(rule) => Self::from_rule(rule.clone(), c.to_vec()),
            None => self.nearest_on_grid(c)?,
        };
        moved.check_shape().map_err(|_| MethodError::OrderLost)?;
        Ok(moved)
    }

    fn nearest_on_grid(&self, c: &[T]) -> Result<Self, MethodError> {
        let w_order = self.order(Family::LimmW);
        let family = |l| if l <= w_order { Family::LimmW } else { Family::Limm };
        let conditions: Vec<_> = (1..=self.order(Family::Limm))
            .flat_map(|l| Condition::of_order(family(l), l))
            .collect();

        let n = self.alpha.len();
        let in_use = |list: &[T]| list.iter().any(|x| !x.is_zero());
        let mut is_free =
            [false, true, in_use(&self.mu), in_use(&self.nu)].map(|free| vec![free; n]);
        // The new point has no beta or nu.
        is_free[1][0] = false;
        is_free[3][0] = false;

        let mut x = self.stacked();
        project(&mut x, conditions.iter().map(|condition| condition.weights(c)), &is_free.concat());
        let [alpha, beta, mu, nu] = std::array::from_fn(|list| x[list * n..][..n].to_vec());
        let moved = Self { alpha, beta, mu, nu, c: c.to_vec(), rule: None };
        let restored = conditions.into_iter().all(|condition| moved.meets(condition));
        if restored { Ok(moved) } else { Err(MethodError::OrderLost) }
    }

    /// The matrix that takes `(y_n, ..., y_{n-k+1})` of `y' = lambda y` through a sequence of steps.
    ///
    /// The history starts at equal spacing `H`, with `z = H lambda`. Each step is `ratios[j]` times
    /// the one before it, and uses [`on_grid`](Self::on_grid). `&[1.0]` gives the fixed-step matrix.
    ///
    /// # Errors
    /// If a ratio is not positive and finite, or the result is not finite.
    pub fn stability_matrix(
        &self,
        mut z: Complex64,
        ratios: &[f64],
    ) -> Result<Array2<Complex64>, MethodError> {
        let method = self.to_float();
        let k = self.steps();
        let mut product = Array2::eye(k);
        // How far the older points lie behind the newest, in units of the last step.
        let mut behind: Vec<f64> = uniform_grid(k);
        for &ratio in ratios {
            if !(ratio > 0.0 && ratio.is_finite()) {
                return Err(MethodError::Grid);
            }
            z *= ratio;
            let c: Vec<f64> = behind.iter().map(|distance| distance / ratio).collect();
            let p = method.on_grid(&c)?.stability().characteristic(z);
            let step = Array2::from_shape_fn((k, k), |(row, column)| match row {
                0 => -p[column + 1] / p[0],
                _ if row == column + 1 => Complex64::ONE,
                _ => Complex64::ZERO,
            });
            product = step.dot(&product);
            behind = [0.0].iter().chain(&c).take(k - 1).map(|c| c + 1.0).collect();
        }
        let finite = product.iter().all(|entry| entry.is_finite());
        if finite { Ok(product) } else { Err(MethodError::MatrixNotFinite) }
    }
}

/// Moves the free entries of `x` as little as possible to make it orthogonal to every row.
fn project<T: Coefficient>(x: &mut [T], rows: impl Iterator<Item = Vec<T>>, is_free: &[bool]) {
    let free_part = |row: &[T]| -> Vec<T> {
        row.iter().zip(is_free).map(|(w, &free)| if free { w.clone() } else { T::zero() }).collect()
    };
    let subtract = |target: &mut [T], factor: T, source: &[T]| {
        for (target, source) in target.iter_mut().zip(source) {
            *target = target.clone() - factor.clone() * source.clone();
        }
    };
    // Gram-Schmidt on the free parts, unnormalised so that rationals stay exact.
    let mut basis: Vec<(Vec<T>, Vec<T>)> = Vec::new();
    for original in rows {
        let mut row = original.clone();
        // The second pass removes what rounding left of the first.
        for (earlier, direction) in basis.iter().chain(&basis) {
            let factor = dot(&row, direction) / dot(direction, direction);
            subtract(&mut row, factor, earlier);
        }
        let direction = free_part(&row);
        let size = sum(free_part(&original).iter().map(T::abs));
        if !direction.iter().all(|w| is_negligible(w, &size)) {
            let factor = dot(&original, x) / dot(&direction, &direction);
            subtract(x, factor, &direction);
            basis.push((row, direction));
        }
    }
}
