//! The ways in which CVODES can find a gradient.

use limm_core::System;

pub use super::question::{Cvodes, Mode, Question};
use crate::Result;

impl Cvodes {
    /// Answers the question for `system`.
    #[allow(unused_variables, reason = "it depends on the features")]
    pub fn gradient(self, system: &mut dyn System, question: Question<'_>) -> Result<Vec<f64>> {
        #[cfg(feature = "sundials")]
        return super::sundials::cvodes::gradient(self, system, question);
        #[cfg(not(feature = "sundials"))]
        Err("this build lacks CVODES; build it with --features peers".into())
    }
}
