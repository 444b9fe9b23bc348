//! `y' = M^-1 f`, for solvers that take no mass matrix.

use limm_core::{CallbackResult, Description, Mass, System, TimeDependence};
use limm_linalg::{Factorization, SparseLu, SparseMatrix};

use crate::Result;

/// A system with its mass matrix factorised once. Its Jacobian is dense, so it offers none.
pub(super) struct InverseMass<'a> {
    system: &'a mut dyn System,
    factors: SparseLu,
    f: Vec<f64>,
}

impl<'a> InverseMass<'a> {
    pub(super) fn new(system: &'a mut dyn System, size: usize) -> Result<Self> {
        Ok(Self { factors: factorize(&system.describe().mass)?, system, f: vec![0.0; size] })
    }
}

pub(super) fn factorize(mass: &Mass) -> Result<SparseLu> {
    let refusal = "this solver needs a sparse mass matrix that has an inverse; choose another";
    let Mass::Sparse(mass) = mass else { return Err(refusal.into()) };
    let mass = SparseMatrix::from_sprs(mass.view())?;
    let mut factors = SparseLu::new(&mass);
    factors.factor(&mass).map_err(|_| refusal)?;
    Ok(factors)
}

impl System for InverseMass<'_> {
    fn rhs(&mut self, t: f64, y: &[f64], slope: &mut [f64]) -> CallbackResult {
        self.system.rhs(t, y, &mut self.f)?;
        self.factors.solve(&self.f, slope);
        Ok(())
    }

    fn describe(&self) -> Description {
        let (inner, mut description) = (self.system.describe(), Description::default());
        if inner.time == TimeDependence::Autonomous {
            description.time = inner.time;
        }
        description.discontinuities = inner.discontinuities;
        description
    }
}
