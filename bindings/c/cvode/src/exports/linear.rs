//! Linear solvers, their callbacks, and the preconditioner modules.

use std::ffi::c_int;

use crate::callbacks::*;
use crate::flags::*;
use crate::linear_solver::{Attached, SunSolver};
use crate::matrix::SunMatrix;
use crate::memory::Memory;
use crate::settings::DEFAULT_LINEAR_FACTOR;
use crate::structure::{Bbd, Linear, Module};

pub fn attached(memory: &Memory) -> Outcome<Attached> {
    let missing = "no linear solver is attached; call CVodeSetLinearSolver first";
    memory.settings().structure.attached().ok_or_else(|| Failure::new(CVLS_LMEM_NULL, missing))
}

pub fn module(memory: &Memory) -> Outcome<Module> {
    attached(memory)?;
    let missing = "there is no preconditioner module; call its Init function first";
    memory.settings().structure.module().ok_or_else(|| Failure::new(CVLS_PMEM_NULL, missing))
}

fn attach(memory: &Memory, solver: SunSolver, matrix: SunMatrix) -> Outcome {
    let shared = memory.shared();
    let attached = memory
        .integrator()
        .require_idle()
        .and_then(|()| Attached::new(solver, matrix, &*shared.space()?, memory.context()))
        .map_err(|failure| failure.with_flag(CVLS_ILL_INPUT))?;
    shared.attach(Linear::Attached(attached));
    Ok(())
}

fn set_matrix_function(memory: &Memory, function: Option<MatrixFunction>) -> Outcome {
    let has_use = attached(memory)?.matrix().is_some() || function.is_none();
    require(has_use, CVLS_ILL_INPUT, "there is no matrix to fill; attach one with the solver")?;
    memory.settings().structure.set_matrix_function(function);
    Ok(())
}

fn require_krylov(memory: &Memory) -> Outcome {
    let message = "the linear solver takes no preconditioner or product; attach a Krylov solver";
    require(attached(memory)?.is_krylov(), CVLS_ILL_INPUT, message)
}

fn set_products(memory: &Memory, setup: Option<ProductSetup>, product: Option<Product>) -> Outcome {
    require_krylov(memory)?;
    memory.settings().structure.set_products(setup, product);
    Ok(())
}

fn set_preconditioner(
    memory: &Memory,
    setup: Option<PreconditionerSetup>,
    solve: Option<PreconditionerSolve>,
) -> Outcome {
    require_krylov(memory)?;
    memory.settings().structure.set_preconditioner(setup, solve);
    Ok(())
}

fn set_linear_factor(memory: &Memory, factor: f64) -> Outcome {
    attached(memory)?;
    require(factor >= 0.0, CVLS_ILL_INPUT, "eplifac is negative; give zero or more")?;
    memory.settings().linear_factor = if factor == 0.0 { DEFAULT_LINEAR_FACTOR } else { factor };
    Ok(())
}

fn set_module(memory: &Memory, module: Module) -> Outcome {
    require_krylov(memory)?;
    memory.settings().structure.set_module(module);
    Ok(())
}

/// Half-bandwidths, each brought within the matrix.
fn widths<const N: usize>(memory: &Memory, widths: [c_int; N]) -> Outcome<[usize; N]> {
    attached(memory)?;
    let widest = memory.shared().space()?.length().saturating_sub(1);
    Ok(widths.map(|width| usize::try_from(width).unwrap_or(0).min(widest)))
}

fn check_length(memory: &Memory, length: c_int) -> Outcome {
    let matches = usize::try_from(length) == Ok(memory.shared().space()?.length());
    require(matches, CVLS_ILL_INPUT, "the size differs from the local length of y; give that")
}

fn increment(given: f64) -> f64 {
    if given > 0.0 { given } else { f64::EPSILON.sqrt() }
}

export! { CVLS_MEM_NULL;
    fn CVodeSetLinearSolver(memory, solver: SunSolver, matrix: SunMatrix) {
        attach(memory, solver, matrix)
    }

    fn CVodeSetJacFn(memory, jacobian: Option<Jacobian>) {
        set_matrix_function(memory, jacobian.map(MatrixFunction::Jacobian))
    }

    fn CVodeSetLinSysFn(memory, system: Option<LinearSystem>) {
        set_matrix_function(memory, system.map(MatrixFunction::LinearSystem))
    }

    fn CVodeSetJacTimes(memory, setup: Option<ProductSetup>, product: Option<Product>) {
        set_products(memory, setup, product)
    }

    fn CVodeSetPreconditioner(
        memory,
        setup: Option<PreconditionerSetup>,
        solve: Option<PreconditionerSolve>,
    ) {
        set_preconditioner(memory, setup, solve)
    }

    fn CVodeSetEpsLin(memory, factor: f64) {
        set_linear_factor(memory, factor)
    }

    fn CVDiag(memory) {
        memory.shared().attach(Linear::Diagonal);
        Ok(())
    }

    fn CVBandPrecInit(memory, length: c_int, upper: c_int, lower: c_int) {
        let [lower, upper] = widths(memory, [lower, upper])?;
        check_length(memory, length)?;
        set_module(memory, Module::Band { lower, upper })
    }

    fn CVBBDPrecInit(
        memory,
        length: c_int,
        upper_reach: c_int,
        lower_reach: c_int,
        upper: c_int,
        lower: c_int,
        relative_increment: f64,
        local_rhs: Option<LocalRhs>,
        exchange: Option<Exchange>,
    ) {
        let [above, below, upper, lower] = widths(memory, [upper_reach, lower_reach, upper, lower])?;
        check_length(memory, length)?;
        let null = || Failure::new(CVLS_ILL_INPUT, "gloc is NULL; give a function");
        let local_rhs = local_rhs.ok_or_else(null)?;
        let stride = above + below + 1;
        let relative_increment = increment(relative_increment);
        let bbd = Bbd { stride, lower, upper, relative_increment, local_rhs, exchange };
        set_module(memory, Module::Bbd(bbd))
    }

    fn CVBBDPrecReInit(memory, upper_reach: c_int, lower_reach: c_int, relative_increment: f64) {
        let Module::Bbd(bbd) = module(memory)? else {
            return Err(Failure::new(CVLS_PMEM_NULL, "call CVBBDPrecInit first"));
        };
        let [above, below] = widths(memory, [upper_reach, lower_reach])?;
        let stride = above + below + 1;
        let relative_increment = increment(relative_increment);
        set_module(memory, Module::Bbd(Bbd { stride, relative_increment, ..bbd }))
    }

    // The older names, which version 6 still has.
    fn CVDlsSetLinearSolver(memory, solver: SunSolver, matrix: SunMatrix) {
        attach(memory, solver, matrix)
    }

    fn CVDlsSetJacFn(memory, jacobian: Option<Jacobian>) {
        set_matrix_function(memory, jacobian.map(MatrixFunction::Jacobian))
    }

    fn CVSpilsSetLinearSolver(memory, solver: SunSolver) {
        attach(memory, solver, SunMatrix::NULL)
    }

    fn CVSpilsSetJacTimes(memory, setup: Option<ProductSetup>, product: Option<Product>) {
        set_products(memory, setup, product)
    }

    fn CVSpilsSetPreconditioner(
        memory,
        setup: Option<PreconditionerSetup>,
        solve: Option<PreconditionerSolve>,
    ) {
        set_preconditioner(memory, setup, solve)
    }

    fn CVSpilsSetEpsLin(memory, factor: f64) {
        set_linear_factor(memory, factor)
    }
}

// These tune how CVODE solves its linear systems, and not what it solves.
export_alike! { CVLS_MEM_NULL; |memory| attached(memory).map(drop);
    CVodeSetDeltaGammaMaxBadJac CVodeSetJacEvalFrequency CVodeSetJacTimesRhsFn CVodeSetLSNormFactor
    CVodeSetLinearSolutionScaling
}
