//! A system's parameters, their scales, and the discontinuities that move with them.

use std::ops::Range;

use crate::derivatives::scatter;
use crate::host::Calls;
use crate::validate::{check_finite, check_length};
use crate::{Callback, Description, InputError, Mass};

/// The relative increment of a central difference, which then has about ten digits.
pub(super) const INCREMENT: f64 = 1e-5;

/// A derivative "by a parameter" is by its value over its scale.
#[derive(Debug)]
pub(crate) struct Parameters {
    values: Vec<f64>,
    scales: Vec<f64>,
    /// The scales and the discontinuities as they were described.
    given_scales: Vec<f64>,
    discontinuities: Vec<f64>,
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
    pub(super) fn none() -> &'static Self {
        static NONE: Parameters = Parameters {
            values: Vec::new(),
            scales: Vec::new(),
            given_scales: Vec::new(),
            discontinuities: Vec::new(),
            switches: Vec::new(),
        };
        &NONE
    }

    /// Reads and checks those that the host describes.
    pub(super) fn new(host: &mut Calls<'_>) -> Result<Self, InputError> {
        let checked = scales_of(host.description());
        let scales = host.agree(checked, InputError::OtherRank)?;
        host.require_same("the ranks differ in their parameters' scales", |_| {
            format!("{scales:?}")
        })?;
        let Description { parameters, parameter_scales, discontinuities, .. } = host.description();
        let mut own = Self {
            values: parameters.clone(),
            scales,
            given_scales: parameter_scales.clone(),
            discontinuities: discontinuities.clone(),
            switches: Vec::new(),
        };
        own.switches = own.find_switches(host)?;
        Ok(own)
    }

    /// Whether every rank still describes what these were read from.
    pub(super) fn are_current(&self, host: &mut Calls<'_>) -> bool {
        let Description { parameters, parameter_scales, discontinuities, .. } = host.description();
        let are_same = self.values == *parameters
            && self.given_scales == *parameter_scales
            && self.discontinuities == *discontinuities;
        !host.any(!are_same)
    }

    /// Finds the discontinuities that move with the parameters, and refuses a constant `M` that does.
    fn find_switches(&self, host: &mut Calls<'_>) -> Result<Vec<Switch>, InputError> {
        if self.values.is_empty() {
            return Ok(Vec::new());
        }
        let all = 0..self.count();
        let moved = &mut Vec::new();
        let times = |host: &mut Calls<'_>| host.system().describe().discontinuities;
        let mass = mass_sample(host);
        let (moved_times, moved_mass) =
            self.with_moved(host, moved, &all, INCREMENT, |host| (times(host), mass_sample(host)));
        if host.any(mass != moved_mass) && host.description().form == crate::EquationForm::Mass {
            return Err(InputError::Unsupported {
                what: "a constant mass matrix depends on a parameter",
                remedy: "give it as a varying mass matrix, or divide the parameter into f",
            });
        }
        if moved_times == self.discontinuities {
            return Ok(Vec::new());
        }
        let mut switches: Vec<_> =
            self.discontinuities.iter().map(|&t| Switch { t, ..Switch::default() }).collect();
        for j in all {
            let later = self.with_moved(host, moved, &(j..j + 1), INCREMENT, times);
            let earlier = self.with_moved(host, moved, &(j..j + 1), -INCREMENT, times);
            check_length("the discontinuities for other parameters", later.len(), switches.len())?;
            for (switch, (later, earlier)) in switches.iter_mut().zip(later.iter().zip(earlier)) {
                let shift = later - earlier;
                switch.rates.extend((shift != 0.0).then_some((j, shift / (2.0 * INCREMENT))));
                switch.margin += 0.6 * shift.abs();
            }
        }
        switches.retain(|switch| !switch.rates.is_empty());
        Ok(switches)
    }

    pub(crate) fn count(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn scales(&self) -> &[f64] {
        &self.scales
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
    pub(crate) fn share(range: &Range<usize>, j: usize) -> f64 {
        if range.len() == 1 { 1.0 } else { scatter(j, 2) }
    }

    /// Runs `work` with the parameters in `range` moved by this share of their scales, and puts them
    /// back. `moved` is work space.
    pub(super) fn with_moved<'a, T>(
        &self,
        host: &mut Calls<'a>,
        moved: &mut Vec<f64>,
        range: &Range<usize>,
        increment: f64,
        work: impl FnOnce(&mut Calls<'a>) -> T,
    ) -> T {
        moved.clone_from(&self.values);
        for j in range.clone() {
            moved[j] += increment * Self::share(range, j) * self.scales[j];
        }
        host.set_parameters(moved);
        let result = work(host);
        host.set_parameters(&self.values);
        result
    }
}

/// The scale of each parameter: the one given, or else its magnitude, or 1 for zero.
fn scales_of(description: &Description) -> Result<Vec<f64>, InputError> {
    let Description { parameters: values, parameter_scales: given, .. } = description;
    check_finite("the parameters", values)?;
    if given.is_empty() {
        return Ok(values
            .iter()
            .map(|&value| if value == 0.0 { 1.0 } else { value.abs() })
            .collect());
    }
    check_length("the parameters' scales", given.len(), values.len())?;
    match given.iter().find(|&&scale| !(scale > 0.0 && scale.is_finite())) {
        Some(&value) => Err(InputError::Range {
            name: "a parameter's scale",
            value,
            requirement: "positive and finite",
        }),
        None => Ok(given.clone()),
    }
}

/// Numbers that change if a constant mass matrix does.
fn mass_sample(host: &mut Calls<'_>) -> Vec<f64> {
    match host.description().mass {
        Mass::Operator => {
            let v: Vec<_> = (0..host.size()).map(|i| scatter(i, 0)).collect();
            let mut out = vec![0.0; host.size()];
            host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(&v, &mut out));
            out
        }
        Mass::Diagonal(_) | Mass::Sparse(_) => match host.system().describe().mass {
            Mass::Diagonal(diagonal) => diagonal,
            Mass::Sparse(matrix) => matrix.into_raw_storage().2,
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
