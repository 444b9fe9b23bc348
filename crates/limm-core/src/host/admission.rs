//! Which descriptions a host accepts, and which parts of one may change in mid-run.

use std::mem::discriminant;

use limm_linalg::Species;

use crate::validate::{check_finite, check_length};
use crate::{Description, InputError, Mass};

/// Checks a description against the number of this process's unknowns.
pub(super) fn check(description: &Description, size: usize) -> Result<(), InputError> {
    check_length("the state", size, description.size.unwrap_or(size))?;
    description.costs.check()?;
    check_finite("the discontinuities", &description.discontinuities)?;
    check_finite("the kinks", &description.kinks)?;
    let signed = description.constraints.iter().map(|(component, _)| component);
    if let Some(&component) = description.non_negative.iter().chain(signed).find(|&&i| i >= size) {
        return Err(InputError::Range {
            name: "a constrained component",
            value: component as f64,
            requirement: "below the length of the state",
        });
    }
    if let Some(&component) = description.index_two.iter().find(|&&i| i >= size) {
        return Err(InputError::Range {
            name: "a component of index 2",
            value: component as f64,
            requirement: "below the length of the state",
        });
    }
    if let Some(count) = description.species.map(Species::count)
        && size.checked_rem(count) != Some(0)
    {
        return Err(InputError::Range {
            name: "the number of species",
            value: count as f64,
            requirement: "a divisor of the length of the state",
        });
    }
    check_mass(&description.mass, size)
}

fn check_mass(mass: &Mass, size: usize) -> Result<(), InputError> {
    match mass {
        Mass::Varying(pattern) if pattern.has_global_columns() => Err(InputError::Unsupported {
            what: "a mass matrix cannot have global columns",
            remedy: "give this rank's block, or the product with the whole",
        }),
        Mass::Diagonal(diagonal) => {
            check_length("the mass diagonal", diagonal.len(), size)?;
            check_finite("the mass diagonal", diagonal)
        }
        Mass::Sparse(matrix) => {
            check_length("a column of the mass matrix", matrix.rows(), size)?;
            check_length("a row of the mass matrix", matrix.cols(), size)?;
            check_finite("the mass matrix's data", matrix.data())
        }
        Mass::Varying(pattern) => {
            pattern.check().map_err(InputError::Pattern)?;
            check_length("a side of the mass matrix", pattern.size(), size)
        }
        Mass::Identity | Mass::Operator | Mass::VaryingOperator => Ok(()),
    }
}

/// Refuses a later description for which the storage of the run does not fit.
pub(super) fn check_same_form(first: &Description, later: &Description) -> Result<(), InputError> {
    let what = if discriminant(&first.mass) != discriminant(&later.mass) {
        "the system has changed the kind of its mass matrix"
    } else if first.form != later.form {
        "the system has changed the form of its equations"
    } else if first.events.len() != later.events.len() {
        "the system has changed its number of events"
    } else if first.integrals != later.integrals {
        "the system has changed its number of integrals"
    } else {
        return Ok(());
    };
    Err(InputError::Unsupported { what, remedy: "build a new solver for it" })
}

/// Takes over the parts of a description that may change in mid-run.
pub(super) fn take_values(own: &mut Description, later: Description) {
    own.mass = later.mass;
    own.parameters = later.parameters;
    own.parameter_scales = later.parameter_scales;
    own.discontinuities = later.discontinuities;
    own.kinks = later.kinks;
    own.index_two = later.index_two;
    own.non_negative = later.non_negative;
    own.constraints = later.constraints;
    own.costs = later.costs;
}

/// What every rank must describe alike.
pub(super) fn shared_part(description: &Description) -> String {
    let Description {
        jacobian,
        jacobian_product,
        jacobian_constant,
        jacobian_approximate,
        time,
        mass,
        shifted,
        events,
        discontinuities,
        kinks,
        parameters,
        parameter_derivative,
        transposed_product,
        transposed_parameter_product,
        integrals,
        species,
        placement,
        form,
        ..
    } = description;
    let offers = [
        jacobian_product,
        jacobian_constant,
        jacobian_approximate,
        parameter_derivative,
        transposed_product,
        transposed_parameter_product,
    ];
    let mass = discriminant(mass);
    let is_placed = placement.is_some();
    format!(
        "{jacobian:?} {offers:?} {time:?} {mass:?} {shifted:?} {events:?} {discontinuities:?} \
         {kinks:?} {parameters:?} {integrals} {species:?} {is_placed} {form:?}"
    )
}
