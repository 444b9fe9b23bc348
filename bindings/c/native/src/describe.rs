//! What is known of the problem beside `f`. All of it is set before `limm_start`.

use std::ffi::c_int;

use limm_core::sprs::TriMat;
use limm_core::{Constraint, Costs, Crossing, Event, Mass, Pattern, Ranks, ShiftedRole};

use crate::arrays::{Array, count};
use crate::callbacks::*;
use crate::handle::{Handle, enter};
use crate::model::Packing;
use crate::status::{Failure, Outcome, given};

/// A layout: row by row, or compressed rows.
pub const LIMM_BY_ROWS: c_int = 0;
/// A layout: column by column as in Fortran, or compressed columns.
pub const LIMM_BY_COLUMNS: c_int = 1;

/// A property: `f` does not depend on `t`, except at declared discontinuities.
pub const LIMM_AUTONOMOUS: c_int = 0;
/// A property: the Jacobian never changes.
pub const LIMM_CONSTANT_JACOBIAN: c_int = 1;
/// A property: the Jacobian or its pattern leaves out or simplifies some terms.
pub const LIMM_APPROXIMATE_JACOBIAN: c_int = 2;

/// A role: the solve is approximate, and preconditions a Krylov solver.
pub const LIMM_PRECONDITIONER: c_int = 0;
/// A role: the solve is exact for a matrix that holds all the stiffness.
pub const LIMM_EXACT_SOLVER: c_int = 1;

/// A crossing: from negative to positive.
pub const LIMM_RISING: c_int = 1;
/// A crossing: from positive to negative.
pub const LIMM_FALLING: c_int = -1;
/// A crossing: either way.
pub const LIMM_EITHER: c_int = 0;

/// A constraint: none.
pub const LIMM_UNCONSTRAINED: c_int = 0;
/// A constraint: zero or above.
pub const LIMM_NON_NEGATIVE: c_int = 1;
/// A constraint: above zero.
pub const LIMM_POSITIVE: c_int = 2;
/// A constraint: zero or below.
pub const LIMM_NON_POSITIVE: c_int = -1;
/// A constraint: below zero.
pub const LIMM_NEGATIVE: c_int = -2;

/// A compressed pattern that counts from its first offset, which is 0 or 1.
///
/// # Safety
/// Each pointer is null, or valid for `size + 1` offsets and `entries` indices.
unsafe fn compressed(
    size: usize,
    layout: c_int,
    offsets: *const i64,
    indices: *const i64,
    entries: i64,
) -> Outcome<Pattern> {
    // SAFETY: as the caller promises.
    let offsets = unsafe { Array::new("offsets", offsets, size as i64 + 1) };
    // SAFETY: as the caller promises.
    let indices = unsafe { Array::new("indices", indices, entries) };
    let offsets = offsets.read(None)?;
    let indices = indices.read(None)?;
    let base = if offsets[0] == 1 { 1 } else { 0 };
    let from_zero = |values: &[i64]| -> Outcome<Vec<_>> {
        let too_low = || Failure::input(format!("an offset or index is below {base}; check them"));
        let shifted =
            |value: &i64| usize::try_from(value.saturating_sub(base)).map_err(|_| too_low());
        values.iter().map(shifted).collect()
    };
    let offsets = from_zero(offsets)?;
    let indices = from_zero(indices)?;
    let pattern = match layout {
        LIMM_BY_ROWS => Pattern::from_csr(&offsets, &indices),
        LIMM_BY_COLUMNS => Pattern::from_csc(&offsets, &indices),
        _ => return Err(Failure::unknown("layout", layout)),
    };
    pattern.check().map_err(|fault| Failure::input(format!("in the pattern, {fault}")))?;
    Ok(pattern)
}

/// Gives the Jacobian as `size * size` entries in this layout.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_dense_jacobian(
    solver: Option<&Handle>,
    layout: c_int,
    jacobian: JacobianFn,
) -> c_int {
    enter(solver, |state| {
        let packing = match layout {
            LIMM_BY_ROWS => Packing::InPatternOrder,
            LIMM_BY_COLUMNS => Packing::DenseColumns,
            _ => return Err(Failure::unknown("layout", layout)),
        };
        state.model()?.set_jacobian(None, packing, Some(given("jacobian", jacobian)?));
        Ok(())
    })
}

/// Gives the Jacobian as a band. Entry `(i, j)` is `out[upper + i - j + j * (lower + upper + 1)]`,
/// as in LAPACK. With a null callback, the entries come from differences.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_banded_jacobian(
    solver: Option<&Handle>,
    lower: i64,
    upper: i64,
    jacobian: JacobianFn,
) -> c_int {
    enter(solver, |state| {
        let size = state.size();
        let lower = count("lower", lower)?;
        let upper = count("upper", upper)?;
        let pattern = Pattern::banded(size, lower.min(size), upper.min(size));
        state.model()?.set_jacobian(Some(pattern), Packing::Band { lower, upper }, jacobian);
        Ok(())
    })
}

/// Gives the Jacobian as compressed rows or columns, with `size + 1` offsets and `entries` indices.
/// Both count from the first offset, which is 0 or 1. The callback writes the entries in the order
/// of the indices. With a null callback, they come from differences.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_sparse_jacobian(
    solver: Option<&Handle>,
    layout: c_int,
    offsets: *const i64,
    indices: *const i64,
    entries: i64,
    jacobian: JacobianFn,
) -> c_int {
    enter(solver, |state| {
        // SAFETY: the crate's contract.
        let pattern = unsafe { compressed(state.size(), layout, offsets, indices, entries) }?;
        state.model()?.set_jacobian(Some(pattern), Packing::InPatternOrder, jacobian);
        Ok(())
    })
}

/// Gives products with the Jacobian.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_jacobian_product(solver: Option<&Handle>, product: ProductFn) -> c_int {
    enter(solver, |state| {
        state.model()?.set_jacobian_product(Some(given("product", product)?));
        Ok(())
    })
}

/// Gives `df/dt` at fixed `y`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_time_derivative(solver: Option<&Handle>, derivative: FieldFn) -> c_int {
    enter(solver, |state| {
        state.model()?.set_time_derivative(Some(given("derivative", derivative)?));
        Ok(())
    })
}

/// Declares that the problem has this property.
#[unsafe(no_mangle)]
pub extern "C" fn limm_declare(solver: Option<&Handle>, property: c_int) -> c_int {
    enter(solver, |state| {
        let model = state.model()?;
        match property {
            LIMM_AUTONOMOUS => model.declare_autonomous(),
            LIMM_CONSTANT_JACOBIAN => model.declare_constant_jacobian(),
            LIMM_APPROXIMATE_JACOBIAN => model.declare_approximate_jacobian(),
            _ => return Err(Failure::unknown("property", property)),
        }
        Ok(())
    })
}

/// Tells roughly how long a call of `f` takes. For a costly one, limm spends linear algebra to save calls.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_rhs_cost(solver: Option<&Handle>, seconds: f64) -> c_int {
    enter(solver, |state| {
        state.model()?.set_costs(Costs::of_rhs(seconds));
        Ok(())
    })
}

/// Gives a solver for `M - gamma J` in this role. `prepare` may be null. In the implicit form the
/// matrix is `dF/dy' + gamma dF/dy`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_preconditioner(
    solver: Option<&Handle>,
    role: c_int,
    prepare: PrepareFn,
    solve: SolveFn,
) -> c_int {
    enter(solver, |state| {
        let model = state.model()?;
        let solve = given("solve", solve)?;
        let role = match role {
            LIMM_PRECONDITIONER => ShiftedRole::Preconditioner,
            LIMM_EXACT_SOLVER => ShiftedRole::Exact,
            _ => return Err(Failure::unknown("role", role)),
        };
        model.set_shifted(role, prepare, Some(solve));
        Ok(())
    })
}

/// Gives a diagonal `M`. A zero marks an algebraic equation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_diagonal_mass(
    solver: Option<&Handle>,
    diagonal: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let diagonal = unsafe { Array::new("diagonal", diagonal, length) };
    enter(solver, |state| {
        let mass = Mass::Diagonal(diagonal.read(Some(state.size()))?.to_vec());
        state.model()?.set_constant_mass(mass);
        Ok(())
    })
}

/// Gives a constant sparse `M`, compressed as for `limm_set_sparse_jacobian`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_sparse_mass(
    solver: Option<&Handle>,
    layout: c_int,
    offsets: *const i64,
    indices: *const i64,
    entries: i64,
    values: *const f64,
) -> c_int {
    enter(solver, |state| {
        // SAFETY: the crate's contract.
        let pattern = unsafe { compressed(state.size(), layout, offsets, indices, entries) }?;
        // SAFETY: the crate's contract.
        let values = unsafe { Array::new("values", values, entries) };
        let mut matrix = TriMat::new((state.size(), state.size()));
        for ((i, j), &value) in pattern.entries().zip(values.read(None)?) {
            matrix.add_triplet(i, j, value);
        }
        state.model()?.set_constant_mass(Mass::Sparse(matrix.to_csr()));
        Ok(())
    })
}

/// Gives a sparse `M(t, y)`, whose entries `mass` writes. Its null space must be constant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_varying_mass(
    solver: Option<&Handle>,
    layout: c_int,
    offsets: *const i64,
    indices: *const i64,
    entries: i64,
    mass: FieldFn,
) -> c_int {
    enter(solver, |state| {
        // SAFETY: the crate's contract.
        let pattern = unsafe { compressed(state.size(), layout, offsets, indices, entries) }?;
        state.model()?.set_varying_mass(pattern, Some(given("mass", mass)?));
        Ok(())
    })
}

/// Gives a constant `M` by its action.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_mass_product(solver: Option<&Handle>, product: MassProductFn) -> c_int {
    enter(solver, |state| {
        state.model()?.set_mass_product(Some(given("product", product)?));
        Ok(())
    })
}

/// Adds an event. They are numbered from 0 as they are added. `limm_advance` returns at one whose
/// `terminal` is not 0. `reset` may be null.
#[unsafe(no_mangle)]
pub extern "C" fn limm_add_event(
    solver: Option<&Handle>,
    crossing: c_int,
    terminal: c_int,
    condition: EventFn,
    reset: ResetFn,
) -> c_int {
    enter(solver, |state| {
        let mut event = Event::on(match crossing {
            LIMM_RISING => Crossing::Rising,
            LIMM_FALLING => Crossing::Falling,
            LIMM_EITHER => Crossing::Either,
            _ => return Err(Failure::unknown("crossing", crossing)),
        });
        event.terminal = terminal != 0;
        state.model()?.add_event(event, Some(given("condition", condition)?), reset);
        Ok(())
    })
}

/// Declares a time at which `f` jumps. The solver stops there and starts afresh.
#[unsafe(no_mangle)]
pub extern "C" fn limm_add_discontinuity(solver: Option<&Handle>, t: f64) -> c_int {
    enter(solver, |state| {
        state.model()?.add_discontinuity(t);
        Ok(())
    })
}

/// Declares a time at which `f` is continuous but its slope in time jumps, as at a sample of an input
/// that is interpolated linearly. The solver then passes it without rejecting steps.
#[unsafe(no_mangle)]
pub extern "C" fn limm_add_kink(solver: Option<&Handle>, t: f64) -> c_int {
    enter(solver, |state| {
        state.model()?.add_kink(t);
        Ok(())
    })
}

/// Gives each component a constraint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_constraints(
    solver: Option<&Handle>,
    constraints: *const c_int,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let codes = unsafe { Array::new("constraints", constraints, length) };
    enter(solver, |state| {
        let mut constraints = Vec::new();
        for (component, &code) in codes.read(Some(state.size()))?.iter().enumerate() {
            let constraint = match code {
                LIMM_UNCONSTRAINED => continue,
                LIMM_NON_NEGATIVE => Constraint::NonNegative,
                LIMM_POSITIVE => Constraint::Positive,
                LIMM_NON_POSITIVE => Constraint::NonPositive,
                LIMM_NEGATIVE => Constraint::Negative,
                _ => return Err(Failure::unknown("a constraint", code)),
            };
            constraints.push((component, constraint));
        }
        state.model()?.set_constraints(constraints);
        Ok(())
    })
}

/// Splits the state over `ranks` processes, of which this is number `rank`, counted from 0. From
/// `limm_start` on, all must make the same calls. A Jacobian is then this rank's diagonal block.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_ranks(
    solver: Option<&Handle>,
    rank: c_int,
    ranks: c_int,
    sum: SumFn,
) -> c_int {
    enter(solver, |state| {
        if !(0..ranks).contains(&rank) {
            return Err(Failure::input(format!(
                "rank is {rank}; give one from 0 to below {ranks}"
            )));
        }
        let ranks = Ranks::new(rank as usize, ranks as usize);
        state.model()?.set_ranks(ranks, Some(given("sum", sum)?));
        Ok(())
    })
}
