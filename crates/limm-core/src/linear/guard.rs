//! Noticing that an algebraic row has become far flatter than its weight assumes.
//!
//! Its defect then looks small for a large error. Each kind of `A` has its own way to show that.

use super::local::{LocalBlock, Measure};
use super::operator::Shifted;
use super::rows::RowScales;
use super::secant::{Outcome, Secant};
use crate::error::tolerate;
use crate::{Cause, Products};

/// A correction, and the defect that it has left.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Corrected<'a> {
    pub(crate) correction: &'a [f64],
    pub(crate) defect: &'a [f64],
}

/// Measures the block of explicit steps, and has the rows weighed again if it has changed.
pub(super) fn measure_local_block(
    local: &mut LocalBlock,
    rows: &mut RowScales,
    system: &mut Shifted<'_, '_>,
) -> Result<Measure, Cause> {
    let mut probes = rows.take_probes();
    let found = local.measure(system, &mut probes);
    rows.return_probes(probes);
    let found = tolerate(found)?.unwrap_or(Measure::NoDiagonal);
    if found != Measure::Same {
        rows.outdate();
    }
    Ok(found)
}

/// Whether that block still holds. It is measured only if a correction has had no effect on some row.
pub(super) fn local_block_holds(
    local: &mut LocalBlock,
    rows: &mut RowScales,
    system: &mut Shifted<'_, '_>,
    Corrected { correction, defect }: Corrected<'_>,
) -> Result<bool, Cause> {
    let has_stalled = local.has_stalled_row(system.gamma(), correction, defect);
    Ok(!system.host().any(has_stalled)
        || measure_local_block(local, rows, system)? == Measure::Same)
}

/// Whether the rows respond as they did. Without a matrix, that takes further products.
pub(super) fn responses_hold(
    rows: &mut RowScales,
    system: &mut Shifted<'_, '_>,
    products: Products,
    defect: &[f64],
) -> bool {
    if !rows.may_hide_error(system, defect) {
        return true;
    }
    // A difference sees only the side that it moves to.
    let sides: &[f64] = if products == Products::Callback { &[1.0] } else { &[1.0, -1.0] };
    let has_flattened = sides.iter().any(|&side| rows.has_flattened_row(system, side));
    if has_flattened {
        rows.outdate();
    }
    !has_flattened
}

/// Whether the stored matrix explains each watched row of the defect. `spare` is work space.
pub(super) fn matrix_holds(
    secant: &Secant,
    rows: &RowScales,
    system: &mut Shifted<'_, '_>,
    Corrected { correction, defect }: Corrected<'_>,
    spare: &mut [f64],
) -> bool {
    if system.host().description().jacobian_approximate || system.host().is_distributed() {
        return true;
    }
    let inertia = if Secant::watches_all(system.model()) { spare } else { &mut [] };
    if !inertia.is_empty() {
        system.mass_product(correction, inertia);
    }
    let weights = rows.weights(system.norm());
    let outcome =
        Outcome { gamma: system.gamma(), y: system.state(), correction, inertia, defect, weights };
    system.jacobian().is_none_or(|jacobian| !secant.finds_wrong_row(jacobian, outcome))
}
