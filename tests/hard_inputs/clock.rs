//! A small stiff system with one of everything that a change can outdate: parameters, any kind of mass
//! matrix, a discontinuity, events with and without a reset, and integrals.

use limm_core::sprs::TriMat;
use limm_core::{
    CallbackError, CallbackResult, Crossing, Description, Event, Jacobian, Mass, Pattern, System,
};

pub const SIZE: usize = 4;
pub const PARAMETERS: usize = 3;

/// The time at which the forcing is switched on.
const SWITCH: f64 = 1.3;

/// The rate at which the second component decays.
const STIFFNESS: f64 = 1e3;

/// The event at which the clock, which is the last component, strikes.
const STRIKE: usize = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MassKind {
    Identity,
    Diagonal,
    SingularDiagonal,
    SingularSparse,
    Operator,
    Varying,
    SingularVaryingOperator,
}

impl MassKind {
    pub const ALL: [Self; 7] = [
        Self::Identity,
        Self::Diagonal,
        Self::SingularDiagonal,
        Self::SingularSparse,
        Self::Operator,
        Self::Varying,
        Self::SingularVaryingOperator,
    ];
}

#[derive(Clone, Debug)]
pub struct Clock {
    /// A rate of decay, the frequency of the forcing, and the speed of the clock.
    pub parameters: [f64; PARAMETERS],
    /// The first entry of any mass matrix but the identity.
    pub mass: f64,
    kind: MassKind,
    has_jacobian: bool,
}

impl Clock {
    pub fn new(kind: MassKind, has_jacobian: bool) -> Self {
        Self { parameters: [1.0, 2.0, 0.7], mass: 1.0, kind, has_jacobian }
    }

    pub fn with_jacobian(&self) -> Self {
        Self { has_jacobian: true, ..*self }
    }

    /// By how much the latest strike still magnifies the state's error in the sensitivities. A component
    /// that decays at some rate turns an error in its slope, or in the time of the strike, into one that
    /// much larger, which dies away within five of its time constants.
    pub fn magnification(&self, y: &[f64]) -> f64 {
        let [rate, _, speed] = self.parameters;
        let mass = if self.kind == MassKind::Identity { 1.0 } else { self.mass };
        let first = (rate + 0.5) / mass;
        let since_strike = y[3] / speed;
        let of_first = if first * since_strike < 5.0 { first / speed } else { 0.0 };
        let of_second = if STIFFNESS * since_strike < 5.0 { STIFFNESS } else { 0.0 };
        of_first + of_second
    }

    fn mass_matrix(&self, y: &[f64]) -> [[f64; SIZE]; SIZE] {
        use MassKind::*;
        let first = match self.kind {
            Varying | SingularVaryingOperator => self.mass * (1.5 + y[0].sin()),
            _ => self.mass,
        };
        let coupling = match self.kind {
            Identity | Diagonal | SingularDiagonal => 0.0,
            _ => 0.3,
        };
        let third = match self.kind {
            SingularDiagonal | SingularSparse | SingularVaryingOperator => 0.0,
            _ => 0.2,
        };
        [
            [first, 0.0, 0.0, 0.0],
            [coupling, 1.0, 0.0, 0.0],
            [0.0, 0.0, third, 0.0],
            [0.0, 0.0, 0.0, 1.0],
        ]
    }
}

impl System for Clock {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        let [rate, frequency, speed] = self.parameters;
        let forcing = if t < SWITCH { 0.0 } else { 0.5 };
        f[0] = -(rate + 0.5) * y[0] + 0.3 * y[2] + forcing;
        f[1] = -STIFFNESS * (y[1] - (frequency * t).sin()) - y[1].powi(3);
        f[2] = y[1] + y[0].sin() - y[2] - 0.2 * y[2].powi(3);
        f[3] = speed;
        Ok(())
    }

    fn describe(&self) -> Description {
        let constant = self.mass_matrix(&[0.0; SIZE]);
        let mut description = Description::default();
        description.mass = match self.kind {
            MassKind::Identity => Mass::Identity,
            MassKind::Diagonal | MassKind::SingularDiagonal => {
                Mass::Diagonal((0..SIZE).map(|i| constant[i][i]).collect())
            }
            MassKind::SingularSparse => {
                let mut matrix = TriMat::new((SIZE, SIZE));
                for (i, j) in Pattern::dense(SIZE).entries().filter(|&(i, j)| constant[i][j] != 0.0)
                {
                    matrix.add_triplet(i, j, constant[i][j]);
                }
                Mass::Sparse(matrix.to_csr())
            }
            MassKind::Operator => Mass::Operator,
            MassKind::Varying => Mass::Varying(Pattern::dense(SIZE)),
            MassKind::SingularVaryingOperator => Mass::VaryingOperator,
        };
        description.jacobian = if self.has_jacobian { Jacobian::Dense } else { Jacobian::Unknown };
        description.parameters = self.parameters.to_vec();
        description.discontinuities = vec![SWITCH];
        description.events =
            vec![Event::on(Crossing::Rising).resetting(), Event::on(Crossing::Either)];
        description.integrals = 2;
        description
    }

    fn jacobian(&mut self, _: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        let rows = [
            [-(self.parameters[0] + 0.5), 0.0, 0.3, 0.0],
            [0.0, -STIFFNESS - 3.0 * y[1] * y[1], 0.0, 0.0],
            [y[0].cos(), 1.0, -1.0 - 0.6 * y[2] * y[2], 0.0],
            [0.0; SIZE],
        ];
        values.copy_from_slice(rows.as_flattened());
        Ok(())
    }

    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.varying_mass_product(0.0, &[0.0; SIZE], v, out)
    }

    fn varying_mass(&mut self, _: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        values.copy_from_slice(self.mass_matrix(y).as_flattened());
        Ok(())
    }

    fn varying_mass_product(
        &mut self,
        _: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        for (out, row) in out.iter_mut().zip(self.mass_matrix(y)) {
            *out = row.iter().zip(v).map(|(m, v)| m * v).sum();
        }
        Ok(())
    }

    fn event_value(&mut self, event: usize, _: f64, y: &[f64]) -> Result<f64, CallbackError> {
        Ok(if event == STRIKE { y[3] - 1.0 } else { y[1] - 0.25 })
    }

    fn event_reset(&mut self, _: usize, _: f64, y: &mut [f64]) -> CallbackResult {
        y[0] += 0.2;
        y[3] = 0.0;
        Ok(())
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        self.parameters.copy_from_slice(values);
        Ok(())
    }

    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        out[0] = y[0] * y[2];
        out[1] = (5.0 * t).cos();
        Ok(())
    }
}
