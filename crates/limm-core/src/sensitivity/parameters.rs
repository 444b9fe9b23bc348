//! Moving a system's parameters for differences, and putting them back.

use std::ops::Range;

use crate::derivatives::scatter;
use crate::host::Calls;
use crate::state::{check_finite, check_length};
use crate::{Callback, Description, InputError, Mass};

/// The relative increment of a central difference, which then has about ten digits.
pub(super) const INCREMENT: f64 = 1e-5;

/// A system's parameters. A derivative "by a parameter" is by its value over its scale.
#[derive(Debug)]
pub(crate) struct Parameters {
    values: Vec<f64>,
    pub(crate) scales: Vec<f64>,
    moved: Vec<f64>,
    switches: Vec<Switch>,
}

/// A discontinuity whose time depends on parameters.
#[derive(Clone, Debug, Default)]
struct Switch {
    t: f64,
    /// The derivative of that time by each of them.
    rates: Vec<(usize, f64)>,
    /// How far a difference may move it.
    margin: f64,
}

impl Parameters {
    /// Reads and checks those of the host.
    pub(crate) fn new(host: &Calls<'_>) -> Result<Self, InputError> {
        let Description { parameters: values, parameter_scales: scales, .. } = &host.description;
        check_finite("the parameters", values)?;
        if !scales.is_empty() {
            check_length("the parameters' scales", scales.len(), values.len())?;
        }
        if let Some(&value) = scales.iter().find(|&&scale| !(scale > 0.0 && scale.is_finite())) {
            let (name, requirement) = ("a parameter's scale", "positive and finite");
            return Err(InputError::Range { name, value, requirement });
        }
        let own = |j: usize| if values[j] == 0.0 { 1.0 } else { values[j].abs() };
        let scales = (0..values.len()).map(|j| scales.get(j).copied().unwrap_or_else(|| own(j)));
        let (values, scales) = (values.clone(), scales.collect());
        Ok(Self { moved: values.clone(), values, scales, switches: Vec::new() })
    }

    pub(crate) fn count(&self) -> usize {
        self.values.len()
    }

    /// Finds the discontinuities that move with the parameters, and refuses a constant `M` that does.
    pub(crate) fn survey(&mut self, host: &mut Calls<'_>) -> Result<(), InputError> {
        if self.values.is_empty() {
            return Ok(());
        }
        let (own, all) = (host.description.discontinuities.clone(), 0..self.count());
        let before = mass_sample(host);
        let (times, after) = self.with_moved(host, &all, 1.0, |host| {
            (host.system.describe().discontinuities, mass_sample(host))
        });
        if host.any(before != after) {
            let (what, remedy) = (
                "a constant mass matrix depends on a parameter",
                "give it as a varying mass matrix, or divide the parameter into f",
            );
            return Err(InputError::Unsupported { what, remedy });
        }
        if times == own {
            return Ok(());
        }
        let mut switches: Vec<_> = own.iter().map(|&t| Switch { t, ..Switch::default() }).collect();
        for j in all {
            let [later, earlier] = [1.0, -1.0].map(|sign| {
                self.with_moved(host, &(j..j + 1), sign, |host| {
                    host.system.describe().discontinuities
                })
            });
            check_length("the discontinuities for other parameters", later.len(), own.len())?;
            for (switch, (later, earlier)) in switches.iter_mut().zip(later.iter().zip(earlier)) {
                let shift = later - earlier;
                switch.rates.extend((shift != 0.0).then_some((j, shift / (2.0 * INCREMENT))));
                switch.margin += 0.6 * shift.abs();
            }
        }
        switches.retain(|switch| !switch.rates.is_empty());
        self.switches = switches;
        Ok(())
    }

    /// Takes the values that the system has now, since its user may have changed them.
    pub(crate) fn read_again(&mut self, host: &Calls<'_>) {
        if !self.values.is_empty() {
            let values = host.system.describe().parameters;
            self.values.iter_mut().zip(values).for_each(|(own, value)| *own = value);
        }
    }

    /// The derivatives of the time of a discontinuity at `t`, for the parameters that move it.
    pub(crate) fn switch_rates(&self, t: f64) -> &[(usize, f64)] {
        self.switches.iter().find(|switch| switch.t == t).map_or(&[], |switch| &switch.rates)
    }

    /// The time nearest `t` that no difference moves a discontinuity across.
    pub(super) fn clear_of_switches(&self, t: f64) -> f64 {
        let near = self.switches.iter().find(|switch| (t - switch.t).abs() < switch.margin);
        near.map_or(t, |switch| switch.t + switch.margin.copysign(t - switch.t))
    }

    /// The share of its increment by which parameter `j` moves along with the others in `range`.
    pub(super) fn share(range: &Range<usize>, j: usize) -> f64 {
        if range.len() == 1 { 1.0 } else { scatter(j, 2) }
    }

    /// Runs `work` with these parameters moved by one increment, to the side of `sign`.
    pub(super) fn with_moved<'a, T>(
        &mut self,
        host: &mut Calls<'a>,
        range: &Range<usize>,
        sign: f64,
        work: impl FnOnce(&mut Calls<'a>) -> T,
    ) -> T {
        self.moved.copy_from_slice(&self.values);
        for j in range.clone() {
            self.moved[j] += sign * INCREMENT * Self::share(range, j) * self.scales[j];
        }
        set(host, &self.moved);
        let result = work(host);
        set(host, &self.values);
        result
    }
}

/// Sets the parameters even after a fault, so that they are always put back.
fn set(host: &mut Calls<'_>, values: &[f64]) {
    let outcome = host.system.set_parameters(values);
    host.call(Callback::Parameters, 0.0, |_, _| outcome);
}

/// Numbers that change if a constant mass matrix does.
fn mass_sample(host: &mut Calls<'_>) -> Vec<f64> {
    match host.description.mass {
        Mass::Operator => {
            let v: Vec<_> = (0..host.size).map(|i| scatter(i, 0)).collect();
            let mut out = vec![0.0; host.size];
            host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(&v, &mut out));
            out
        }
        Mass::Diagonal(_) | Mass::Sparse(_) => match host.system.describe().mass {
            Mass::Diagonal(diagonal) => diagonal,
            Mass::Sparse(matrix) => matrix.into_raw_storage().2,
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
