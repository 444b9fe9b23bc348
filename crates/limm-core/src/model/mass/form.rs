//! The ways in which a mass matrix is given.

use limm_linalg::kernels::update;
use limm_linalg::{Pattern, SparseMatrix};

use super::differenced::{Differenced, Variable};
use crate::derivatives::Scattered;
use crate::host::Calls;
use crate::point::Place;
use crate::validate::first_non_finite;
use crate::{Callback, Cause, Description, EquationForm, Mass};

#[derive(Debug)]
pub(super) enum Form {
    Diagonal(SparseMatrix),
    Sparse(SparseMatrix),
    VaryingSparse(SparseMatrix, Box<Scattered>, Pattern),
    Operator,
    VaryingOperator { t: f64, y: Vec<f64> },
    Differenced(Box<Differenced>),
}

impl Form {
    /// That of a system of this size, unless it is the identity.
    pub(super) fn of(description: &Description, size: usize) -> Result<Option<Self>, Cause> {
        let differenced = |by| Ok(Self::Differenced(Box::new(Differenced::new(by, size))));
        let form = match &description.mass {
            Mass::Identity => match description.form {
                EquationForm::Mass => return Ok(None),
                EquationForm::Conservative => differenced(Variable::State),
                EquationForm::Implicit => differenced(Variable::Slope),
            },
            Mass::Diagonal(diagonal) => {
                SparseMatrix::zeros(size, std::iter::empty()).map(|mut matrix| {
                    matrix.values_mut().copy_from_slice(diagonal);
                    Self::Diagonal(matrix)
                })
            }
            Mass::Sparse(matrix) => SparseMatrix::from_sprs(matrix.view()).map(Self::Sparse),
            Mass::Varying(pattern) => pattern.to_matrix().map(|matrix| {
                let positions = pattern.entries().filter_map(|(i, j)| matrix.position(i, j));
                let scattered = Scattered::new(matrix.values().len(), positions);
                Self::VaryingSparse(matrix, Box::new(scattered), pattern.clone())
            }),
            Mass::Operator => Ok(Self::Operator),
            Mass::VaryingOperator => Ok(Self::VaryingOperator { t: 0.0, y: vec![0.0; size] }),
        };
        form.map(Some).or(Err(Cause::MatrixTooLarge))
    }

    /// The entries, unless it is an operator.
    pub(super) fn matrix(&self) -> Option<&SparseMatrix> {
        match self {
            Self::Diagonal(matrix) | Self::Sparse(matrix) | Self::VaryingSparse(matrix, ..) => {
                Some(matrix)
            }
            Self::Differenced(differenced) => differenced.matrix(),
            Self::Operator | Self::VaryingOperator { .. } => None,
        }
    }

    /// The diagonal, if no other entry is stored.
    pub(super) fn diagonal(&self) -> Option<&[f64]> {
        self.matrix().filter(|it| it.values().len() == it.size()).map(SparseMatrix::values)
    }

    pub(super) fn varies(&self) -> bool {
        !matches!(self, Self::Diagonal(_) | Self::Sparse(_) | Self::Operator)
    }

    /// Makes a varying matrix that the system gives the one of this time and state.
    pub(super) fn move_to(&mut self, host: &mut Calls<'_>, place: Place<'_>) {
        match self {
            Self::VaryingSparse(matrix, scattered, _) => {
                scattered.fill(matrix.values_mut(), &mut [], |values| {
                    values.fill(0.0);
                    host.call(Callback::Mass, place.t, |system, t| {
                        system.varying_mass(t, place.y, values)
                    });
                });
                let faulty = first_non_finite(matrix.values());
                if let Some((row, _)) = faulty.and_then(|at| matrix.entries().nth(at)) {
                    host.blame(Callback::Mass, host.offset() + row);
                }
            }
            Self::VaryingOperator { t, y } => {
                *t = place.t;
                y.copy_from_slice(place.y);
            }
            Self::Diagonal(_) | Self::Sparse(_) | Self::Operator | Self::Differenced(_) => {}
        }
    }

    pub(super) fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match self {
            Self::Diagonal(matrix) => update(out, [matrix.values(), v], |_, [m, v]| m * v),
            Self::Sparse(matrix) | Self::VaryingSparse(matrix, ..) => matrix.multiply(v, out),
            Self::Differenced(differenced) => differenced.apply(host, v, out),
            Self::Operator => {
                host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(v, out));
            }
            Self::VaryingOperator { t, y } => {
                host.call(Callback::MassProduct, *t, |system, t| {
                    system.varying_mass_product(t, y, v, out)
                });
            }
        }
    }
}
