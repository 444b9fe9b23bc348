//! What `run` prints.

use std::io::Write;
use std::path::PathBuf;

use super::Args;
use super::integrate::Finished;
use crate::Result;
use crate::setup::Setup;

/// A final state of up to this many unknowns is printed.
const PRINTED_UNKNOWNS: usize = 20;

pub(super) fn print<'a>(
    args: &Args,
    setup: &Setup,
    finished: &Finished,
    written: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let (stats, mut out) = (&finished.stats, std::io::stdout().lock());
    let (rejected, factorized) = (stats.rejections, stats.factorizations);
    let mut report = serde_json::json!({
        "problem": args.problem,
        "unknowns": finished.y.len(),
        "method": setup.method,
        "solver": setup.solver,
        "rtol": setup.rtol,
        "atol": setup.atol,
        "t_end": finished.t,
        "steps": stats.steps,
        "rejected": rejected.total(),
        "rejected_by_cause": rejected,
        "rhs_evals": stats.rhs_evals,
        "jacobian_evals": stats.jacobian_evals,
        "jacobian_products": stats.jacobian_products,
        "linear_solves": stats.linear_solves,
        "linear_iterations": stats.linear_iterations,
        "factorizations": factorized.total(),
        "factorizations_by_cause": factorized,
        "corrections": stats.corrections,
        "reductions": stats.reductions,
        "seconds": finished.seconds,
        "report": finished.report,
    });
    let answer = Some(&finished.y).filter(|y| y.len() <= PRINTED_UNKNOWNS);
    if let Some(y) = answer {
        report["y"] = serde_json::json!(y);
    }
    if args.estimate_error {
        report["estimated_error"] = serde_json::json!(finished.estimated_error);
    }
    if args.json {
        return Ok(writeln!(out, "{report}")?);
    }
    let name = |key: &str| report[key].as_str().unwrap_or_default();
    writeln!(
        out,
        "{}: {} unknowns solved to t = {} in {:.3} s",
        args.problem,
        finished.y.len(),
        finished.t,
        finished.seconds
    )?;
    writeln!(
        out,
        "  method          {} with the {} solver, rtol {:e}, atol {:e}",
        name("method"),
        name("solver"),
        setup.rtol,
        setup.atol
    )?;
    if let Some(error) = finished.estimated_error {
        writeln!(out, "  estimated error {error:.2e}, the largest |error| / (atol / rtol + |y|)")?;
    }
    writeln!(out, "  steps           {} accepted, {} rejected", stats.steps, rejected.total())?;
    writeln!(
        out,
        "  evaluations     {} of f, {} Jacobians, {} products",
        stats.rhs_evals, stats.jacobian_evals, stats.jacobian_products
    )?;
    writeln!(
        out,
        "  linear solves   {} ({} corrections), {} iterations",
        stats.linear_solves, stats.corrections, stats.linear_iterations
    )?;
    writeln!(out, "  factorisations  {}", factorized.total())?;
    let account = finished.report.as_ref().map(ToString::to_string).unwrap_or_default();
    for (k, line) in account.lines().enumerate() {
        writeln!(out, "  {:<16}{line}", if k == 0 { "report" } else { "" })?;
    }
    for (i, value) in answer.into_iter().flatten().enumerate() {
        writeln!(out, "  {:<16}{value:.9e}", format!("y[{i}]"))?;
    }
    for path in written {
        writeln!(out, "  wrote           {}", path.display())?;
    }
    Ok(())
}
