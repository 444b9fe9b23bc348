//! Reading the counters. Each of limm's linear solves counts as one nonlinear iteration.

use std::ffi::{c_int, c_long};

use super::linear::{attached, module};
use super::{Out, put};
use crate::counters::Count::{self, *};
use crate::error_output::print;
use crate::flags::*;
use crate::memory::Memory;

type Long<'a> = Out<'a, c_long>;

const TABLE: c_int = 0;
const CSV: c_int = 1;

fn always(_: &Memory) -> Outcome {
    Ok(())
}

fn diagonal(memory: &Memory) -> Outcome {
    let is_attached = memory.settings().structure.is_diagonal();
    require(is_attached, CVDIAG_LMEM_NULL, "the diagonal solver is not attached; call CVDiag first")
}

fn put_all<const N: usize>(memory: &Memory, outputs: [(Long<'_>, Count); N]) -> Outcome {
    outputs.into_iter().try_for_each(|(out, count)| put(out, memory.shared().counters().get(count)))
}

/// Exports getters of counters, or of zeros, that need `$check` to pass.
macro_rules! export_counts {
    ($null:ident, $check:ident; $($name:ident = $count:ident)*; zero: $($zero:ident($($out:ident),+))*) => {
        export! { $null;
            $(fn $name(memory, out: Long<'_>) {
                $check(memory)?;
                put_all(memory, [(out, $count)])
            })*
            $(fn $zero(memory, $($out: Long<'_>),+) {
                $check(memory)?;
                [$($out),+].into_iter().try_for_each(|out| put(out, 0))
            })*
        }
    };
}

export_counts! { CV_MEM_NULL, always;
    CVodeGetNumSteps = Steps
    CVodeGetNumLinSolvSetups = Setups
    CVodeGetNumErrTestFails = ErrorTestFailures
    CVodeGetNumNonlinSolvIters = Solves
    CVodeGetNumNonlinSolvConvFails = ConvergenceFailures
    CVodeGetNumStepSolveFails = ConvergenceFailures
    CVodeGetNumConstraintFails = DomainFailures
    CVodeGetNumGEvals = Roots;
    zero:
    CVodeGetNumStabLimOrderReds(count)
    CVodeGetNumConstraintCorrections(count)
    CVodeGetWorkSpace(reals, integers)
}

export_counts! { CVLS_MEM_NULL, attached;
    CVodeGetNumJacEvals = Jacobians
    CVodeGetNumLinRhsEvals = JacobianRhs
    CVodeGetNumLinIters = LinearIterations
    CVodeGetNumLinConvFails = LinearFailures
    CVodeGetNumPrecEvals = PreconditionerEvaluations
    CVodeGetNumPrecSolves = PreconditionerSolves
    CVodeGetNumJTSetupEvals = ProductSetups
    CVodeGetNumJtimesEvals = Products
    CVDlsGetNumJacEvals = Jacobians
    CVDlsGetNumRhsEvals = JacobianRhs
    CVSpilsGetNumRhsEvals = JacobianRhs
    CVSpilsGetNumLinIters = LinearIterations
    CVSpilsGetNumConvFails = LinearFailures
    CVSpilsGetNumPrecEvals = PreconditionerEvaluations
    CVSpilsGetNumPrecSolves = PreconditionerSolves
    CVSpilsGetNumJTSetupEvals = ProductSetups
    CVSpilsGetNumJtimesEvals = Products;
    zero:
    CVodeGetLastLinFlag(flag)
    CVDlsGetLastFlag(flag)
    CVSpilsGetLastFlag(flag)
    CVodeGetLinWorkSpace(reals, integers)
    CVDlsGetWorkSpace(reals, integers)
    CVSpilsGetWorkSpace(reals, integers)
}

export_counts! { CVDIAG_MEM_NULL, diagonal;
    CVDiagGetNumRhsEvals = JacobianRhs;
    zero:
    CVDiagGetLastFlag(flag)
    CVDiagGetWorkSpace(reals, integers)
}

// The band module's calls of `f` are among those of `CVodeGetNumLinRhsEvals`.
export_counts! { CVLS_MEM_NULL, module;
    CVBBDPrecGetNumGfnEvals = LocalRhs;
    zero:
    CVBandPrecGetNumRhsEvals(count)
    CVBandPrecGetWorkSpace(reals, integers)
    CVBBDPrecGetWorkSpace(reals, integers)
}

fn all_statistics(memory: &Memory) -> Vec<(&'static str, String)> {
    let position = memory.shared().progress().position();
    let counters = memory.shared().counters();
    let count = |count| counters.get(count).to_string();
    let real = |value| format!("{value:?}");
    vec![
        ("Current time", real(position.t)),
        ("Steps", count(Steps)),
        ("Error test fails", count(ErrorTestFailures)),
        ("NLS step fails", count(ConvergenceFailures)),
        ("Initial step size", real(position.first_step)),
        ("Last step size", real(position.last_step)),
        ("Current step size", real(position.next_step)),
        ("Last method order", position.last_order.to_string()),
        ("Current method order", position.next_order.to_string()),
        ("RHS fn evals", counters.integrator_rhs().to_string()),
        ("NLS iters", count(Solves)),
        ("LS setups", count(Setups)),
        ("Jac fn evals", count(Jacobians)),
        ("LS RHS fn evals", count(JacobianRhs)),
        ("Prec setup evals", count(PreconditionerEvaluations)),
        ("Prec solves", count(PreconditionerSolves)),
        ("LS iters", count(LinearIterations)),
        ("LS fails", count(LinearFailures)),
        ("Jac-times setups", count(ProductSetups)),
        ("Jac-times evals", count(Products)),
        ("Root fn evals", count(Roots)),
    ]
}

export! { CV_MEM_NULL;
    fn CVodeGetNumRhsEvals(memory, out: Long<'_>) {
        put(out, memory.shared().counters().integrator_rhs())
    }

    fn CVodeGetNonlinSolvStats(memory, iterations: Long<'_>, failures: Long<'_>) {
        put_all(memory, [(iterations, Solves), (failures, ConvergenceFailures)])
    }

    fn CVodeGetIntegratorStats(
        memory,
        steps: Long<'_>,
        rhs: Long<'_>,
        setups: Long<'_>,
        failures: Long<'_>,
        last_order: Out<'_, c_int>,
        next_order: Out<'_, c_int>,
        first_step: Out<'_, f64>,
        last_step: Out<'_, f64>,
        next_step: Out<'_, f64>,
        t: Out<'_, f64>,
    ) {
        let position = memory.shared().progress().position();
        put_all(memory, [(steps, Steps), (setups, Setups), (failures, ErrorTestFailures)])?;
        put(rhs, memory.shared().counters().integrator_rhs())?;
        put(last_order, position.last_order)?;
        put(next_order, position.next_order)?;
        put(first_step, position.first_step)?;
        put(last_step, position.last_step)?;
        put(next_step, position.next_step)?;
        put(t, position.t)
    }

    fn CVodePrintAllStats(memory, file: *mut libc::FILE, format: c_int) {
        require(!file.is_null(), CV_ILL_INPUT, "outfile is NULL; give an open stream")?;
        let all = all_statistics(memory).into_iter();
        let text = match format {
            TABLE => all.map(|(name, value)| format!("{name:<29}= {value}\n")).collect(),
            CSV => {
                all.map(|(name, value)| format!("{name},{value}")).collect::<Vec<_>>().join(",")
                    + "\n"
            }
            _ => return Err(Failure::new(CV_ILL_INPUT, "the format must be a table or CSV")),
        };
        print(file, &text);
        Ok(())
    }
}

export! { CVLS_MEM_NULL;
    fn CVodeGetLinSolveStats(
        memory,
        jacobians: Long<'_>,
        rhs: Long<'_>,
        iterations: Long<'_>,
        failures: Long<'_>,
        evaluations: Long<'_>,
        solves: Long<'_>,
        product_setups: Long<'_>,
        products: Long<'_>,
    ) {
        attached(memory)?;
        put_all(memory, [
            (jacobians, Jacobians),
            (rhs, JacobianRhs),
            (iterations, LinearIterations),
            (failures, LinearFailures),
            (evaluations, PreconditionerEvaluations),
            (solves, PreconditionerSolves),
            (product_setups, ProductSetups),
            (products, Products),
        ])
    }
}
