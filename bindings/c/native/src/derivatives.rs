//! Parameters, sensitivities, integrals and gradients.

use std::ffi::c_int;

use limm_core::sensitivity::{ErrorControl, Sensitivity, gradient};

use crate::arrays::{Array, count};
use crate::callbacks::*;
use crate::handle::{Handle, enter};
use crate::objective::Terms;
use crate::status::{Failure, Outcome, given};

/// In place of the number of a parameter or a sensitivity: none.
pub const LIMM_NONE: c_int = -1;

/// An error control: the steps are sized for the state, the integrals and the sensitivities. This is
/// the default.
pub const LIMM_CONTROL_ALL: c_int = 0;
/// An error control: the steps are sized for the state alone.
pub const LIMM_CONTROL_STATE: c_int = 1;

/// A number from zero up to below `limit`, or none.
fn numbered(name: &str, number: c_int, limit: usize) -> Outcome<Option<usize>> {
    let known = usize::try_from(number).ok().filter(|&number| number < limit);
    let unknown =
        || Failure::input(format!("there is no {name} {number}; there are {limit}, from 0"));
    if number == LIMM_NONE { Ok(None) } else { known.map(Some).ok_or_else(unknown) }
}

/// Names the array from which the callbacks read the parameters. It must outlive the solver, which
/// changes it for differences and puts it back. `scales` are the typical sizes; if null, they are the
/// magnitudes, or 1 for zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_parameters(
    solver: Option<&Handle>,
    values: *mut f64,
    scales: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let own = unsafe { Array::new("values", values, length) };
    // SAFETY: the crate's contract.
    let sizes = unsafe { Array::new("scales", scales, length) };
    enter(solver, |state| {
        let model = state.model()?;
        let values = std::ptr::slice_from_raw_parts_mut(values, own.read(None)?.len());
        let scales = if scales.is_null() { &[] } else { sizes.read(None)? };
        // SAFETY: the caller promises that the array outlives the solver.
        unsafe { model.share_parameters(values, scales) }
    })
}

/// Declares that `f` jumps at the time which is the value of this parameter.
#[unsafe(no_mangle)]
pub extern "C" fn limm_add_moving_discontinuity(
    solver: Option<&Handle>,
    parameter: c_int,
) -> c_int {
    enter(solver, |state| {
        let model = state.model()?;
        if let Some(parameter) = numbered("parameter", parameter, model.parameter_count())? {
            model.add_moving_discontinuity(parameter);
        }
        Ok(())
    })
}

/// Gives the derivative of `f` by each parameter, in place of differences.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_parameter_derivative(
    solver: Option<&Handle>,
    derivative: ParameterFn,
) -> c_int {
    enter(solver, |state| {
        state.model()?.set_parameter_derivative(derivative);
        Ok(())
    })
}

/// Gives the products with the transposes of `df/dy` and of `df/dp`, for `limm_gradient`. Either may
/// be null. Across ranks, the first is needed, and the second writes this rank's share of the sum.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_transposed_products(
    solver: Option<&Handle>,
    by_state: TransposedFn,
    by_parameters: TransposedFn,
) -> c_int {
    enter(solver, |state| {
        state.model()?.set_transposed_products(by_state, by_parameters);
        Ok(())
    })
}

/// Adds `length` integrals over time, with their tolerances. Across ranks, `integrands` writes this
/// rank's share of the sums.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_integrals(
    solver: Option<&Handle>,
    length: i64,
    integrands: FieldFn,
    rtol: f64,
    atol: f64,
) -> c_int {
    enter(solver, |state| {
        let model = state.model()?;
        let integrands = given("integrands", integrands)?;
        model.set_integrals(count("length", length)?, Some(integrands));
        state.configure(|options| options.integral_tolerances(rtol, atol))
    })
}

/// Carries a derivative of the state along: by a parameter, or by `LIMM_NONE`. `initial` is its value
/// at the start, or null for zero. Sensitivities are numbered from 0 as they are added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_add_sensitivity(
    solver: Option<&Handle>,
    parameter: c_int,
    initial: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let change = unsafe { Array::new("initial", initial, length) };
    enter(solver, |state| {
        let sensitivity = match numbered("parameter", parameter, state.model()?.parameter_count())?
        {
            Some(j) if initial.is_null() => Sensitivity::parameter(j),
            Some(j) => Sensitivity::parameter(j).with_initial(change.read(Some(state.size()))?),
            None => Sensitivity::initial(change.read(Some(state.size()))?),
        };
        state.add_sensitivity(sensitivity)
    })
}

/// Chooses which errors the steps are sized for.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_error_control(solver: Option<&Handle>, control: c_int) -> c_int {
    enter(solver, |state| {
        let control = match control {
            LIMM_CONTROL_ALL => ErrorControl::All,
            LIMM_CONTROL_STATE => ErrorControl::State,
            _ => return Err(Failure::unknown("control", control)),
        };
        state.configure(|options| options.error_control(control))
    })
}

/// Writes all sensitivities, one after the other, at the present time or another within the latest step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_get_sensitivities(
    solver: Option<&Handle>,
    t: f64,
    out: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut out = unsafe { Array::new("out", out, length) };
    enter(solver, |state| out.fill_from(state.solver()?.interpolate_sensitivities(t)?.iter()))
}

/// Writes the integrals up to the present time for `LIMM_NONE`, or their derivatives for a sensitivity.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_get_integrals(
    solver: Option<&Handle>,
    sensitivity: c_int,
    out: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut out = unsafe { Array::new("out", out, length) };
    enter(solver, |state| match numbered("sensitivity", sensitivity, state.sensitivity_count())? {
        Some(row) => out.fill_from(state.solver()?.integral_sensitivities().row(row).iter()),
        None => out.fill_from(state.solver()?.integrals().iter()),
    })
}

/// Sets the objective of `limm_gradient`: a term at each of these times, which are in the order of the
/// run, and an integral. Either callback may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_objective(
    solver: Option<&Handle>,
    times: *const f64,
    length: i64,
    datum: DatumFn,
    integrand: IntegrandFn,
) -> c_int {
    // SAFETY: the crate's contract.
    let times = unsafe { Array::new("times", times, length) };
    enter(solver, |state| {
        state.set_terms(Terms::new(times.read(None)?.to_vec(), datum, integrand)?);
        Ok(())
    })
}

/// Runs from `y`, and writes the objective's value, its derivative by each parameter, and that by each
/// component of `y`. `memory` limits the bytes of stored states; 0 stands for 1 GiB. It needs no
/// `limm_start`, and leaves any run as it is. It refuses a varying `M`, and the conservative and
/// implicit forms.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_gradient(
    solver: Option<&Handle>,
    t_start: f64,
    t_end: f64,
    y: *const f64,
    length: i64,
    memory: i64,
    value: Option<&mut f64>,
    by_parameters: *mut f64,
    parameters: i64,
    by_initial: *mut f64,
) -> c_int {
    // SAFETY: the crate's contract.
    let y = unsafe { Array::new("y", y, length) };
    // SAFETY: the crate's contract.
    let mut by_parameters = unsafe { Array::new("by_parameters", by_parameters, parameters) };
    // SAFETY: the crate's contract.
    let mut by_initial = unsafe { Array::new("by_initial", by_initial, length) };
    enter(solver, |state| {
        let (model, options) = state.problem();
        let y = y.read(Some(state.size()))?.to_vec();
        let value = given("value", value)?;
        by_parameters.write(model.parameter_count())?;
        by_initial.write(state.size())?;
        let mut objective = state.terms().objective(model.user());
        if memory != 0 {
            objective = objective.memory(count("memory", memory)?);
        }
        let found = gradient(model, [t_start, t_end], &y, options, objective)?;
        *value = found.value;
        by_parameters.fill_from(found.parameters.iter())?;
        by_initial.fill_from(found.initial.iter())
    })
}
