//! `limm-bench compare gradients`: the time to a gradient of Gray-Scott, against CVODES.

use std::fmt;
use std::io::Write;

use cpu_time::ProcessTime;
use limm_core::sensitivity::{ErrorControl, Objective, Sensitivity, gradient};
use limm_core::{Options, System, solve};
use ndarray::{Array1, Axis};
use serde::Serialize;

use crate::Result;
use crate::catalogue::calibration::{Calibration, SCANT_STATES, USUAL, Unknowns};
use crate::commands::timing::duration;
use crate::peers::KrylovSolver;
use crate::peers::gradient::{Cvodes, Mode, Question};

const END: f64 = 2.0;

/// The largest relative errors of a component of the gradient at which times are compared.
const TARGETS: [f64; 2] = [1e-4, 1e-6];

/// The tolerances go down by half decades from the first to the second power of ten.
const DECADES: [i32; 2] = [3, 11];
const REFERENCE_TOLERANCE: f64 = 1e-11;

/// The tolerance at which the adjoint for a field of parameters is timed.
const FIELD_TOLERANCE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Contender {
    Forward(ErrorControl),
    Adjoint,
    Cvodes(Cvodes),
}

/// One contender's times to each target.
#[derive(Serialize)]
struct Row {
    solver: String,
    seconds: Vec<Option<f64>>,
    /// The tolerance, the error and the seconds of each run.
    runs: Vec<[f64; 3]>,
}

/// The forward or the adjoint contenders.
#[derive(Serialize)]
struct Table {
    mode: &'static str,
    rows: Vec<Row>,
    /// The best time of CVODES over that of limm's default.
    ratios: Vec<Option<f64>>,
}

#[derive(Serialize)]
pub(super) struct Report {
    n: usize,
    errors: [f64; 2],
    reference: Vec<f64>,
    tables: [Table; 2],
    /// The adjoint for a feed rate at each point, in plain solves: with ample memory, and with little.
    field_cost: [f64; 2],
}

impl Contender {
    fn gradient(self, mut model: Calibration, y0: &[f64], tolerance: f64) -> Result<Vec<f64>> {
        let options = Options::new().tolerances(tolerance, tolerance);
        match self {
            Self::Forward(control) => {
                let options = options.sensitivities((0..USUAL.len()).map(Sensitivity::parameter));
                let solution = solve(model, [0.0, END], y0, options.error_control(control))?;
                let mut by_state = vec![0.0; y0.len()];
                Calibration::mean_of_v(y0, &mut by_state);
                Ok(solution
                    .sensitivities
                    .index_axis(Axis(0), 1)
                    .dot(&Array1::from(by_state))
                    .to_vec())
            }
            Self::Adjoint => {
                Ok(gradient(model, [0.0, END], y0, options, objective())?.parameters.to_vec())
            }
            Self::Cvodes(cvodes) => cvodes.gradient(
                &mut model,
                Question { y0, end: END, objective: Calibration::mean_of_v, tolerance },
            ),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Forward(ErrorControl::State) => f.write_str("limm/forward/state-only"),
            Self::Forward(_) => f.write_str("limm/forward"),
            Self::Adjoint => f.write_str("limm/adjoint"),
            Self::Cvodes(cvodes) => cvodes.fmt(f),
        }
    }
}

/// The settings of CVODES that are tried: the likely best, and each that differs from it in one choice.
fn cvodes([mode, other]: [Mode; 2], tightenings: &[u16]) -> Vec<Contender> {
    let likely =
        Cvodes { mode, solver: KrylovSolver::Pcg(200), tested: true, tightening: tightenings[0] };
    let mut all =
        vec![likely, Cvodes { tested: false, ..likely }, Cvodes { mode: other, ..likely }];
    all.extend(
        [KrylovSolver::BiCgStab(100), KrylovSolver::Gmres(30)]
            .map(|solver| Cvodes { solver, ..likely }),
    );
    all.extend(tightenings[1..].iter().map(|&tightening| Cvodes { tightening, ..likely }));
    all.into_iter().map(Contender::Cvodes).collect()
}

fn objective() -> Objective<'static> {
    Objective::new().data([END], |_, y, gradient| Calibration::mean_of_v(y, gradient))
}

/// The result of `work`, and its least processor time over some repeats.
fn timed<T>(repeats: u32, mut work: impl FnMut() -> Result<T>) -> Result<(T, f64)> {
    let mut once = || {
        let started = ProcessTime::now();
        work().map(|result| (result, started.elapsed().as_secs_f64()))
    };
    let (result, first) = once()?;
    (1..repeats).try_fold(first, |least, _| Ok(least.min(once()?.1))).map(|least| (result, least))
}

struct Contest<'a> {
    model: Calibration,
    y0: Vec<f64>,
    reference: Vec<f64>,
    only: &'a [String],
}

impl Contest<'_> {
    /// Tightens the tolerance until the last target is met, or a run takes longer than `patience`.
    fn row(&self, contender: Contender, patience: f64) -> Row {
        let mut runs: Vec<[f64; 3]> = Vec::new();
        for half_decades in 2 * DECADES[0]..=2 * DECADES[1] {
            let tolerance = 10f64.powf(-0.5 * f64::from(half_decades));
            let run = timed(1, || contender.gradient(self.model.clone(), &self.y0, tolerance));
            let Ok((found, seconds)) = run else { continue };
            let errors =
                found.iter().zip(&self.reference).map(|(found, exact)| (found / exact - 1.0).abs());
            let error = errors.fold(0.0, |worst: f64, error| worst.max(error.min(f64::MAX)));
            runs.push([tolerance, error, seconds]);
            if error <= TARGETS[TARGETS.len() - 1] || seconds > patience {
                break;
            }
        }
        let seconds = TARGETS.iter().map(|&target| time_to(&runs, target)).collect();
        Row { solver: contender.to_string(), seconds, runs }
    }

    /// The first of `ours` is the default.
    fn table(&self, mode: &'static str, ours: &[Contender], peers: &[Contender]) -> Table {
        let is_wanted = |contender: &Contender| {
            self.only.is_empty()
                || self.only.iter().any(|part| contender.to_string().contains(part))
        };
        let row = |&contender: &Contender| self.row(contender, f64::INFINITY);
        let own: Vec<_> = ours.iter().filter(|it| is_wanted(it)).map(row).collect();
        let mut theirs: Vec<Row> = Vec::new();
        let best = |rows: &[Row], target: usize| {
            rows.iter().filter_map(|row| row.seconds[target]).reduce(f64::min)
        };
        for &contender in peers.iter().filter(|it| cfg!(feature = "sundials") && is_wanted(it)) {
            // A run that is slower than the best time to the last target can no longer win.
            let patience = best(&theirs, TARGETS.len() - 1).unwrap_or(f64::INFINITY);
            theirs.push(self.row(contender, patience));
        }
        let default = own.iter().find(|row| row.solver == ours[0].to_string());
        let ratio = |target| Some(best(&theirs, target)? / default?.seconds[target]?);
        let ratios = (0..TARGETS.len()).map(ratio).collect();
        Table { mode, rows: own.into_iter().chain(theirs).collect(), ratios }
    }
}

/// The time to an error, between the first run that meets it and the one before.
fn time_to(runs: &[[f64; 3]], target: f64) -> Option<f64> {
    let first = runs.iter().position(|&[_, error, _]| error <= target)?;
    let ([_, error, seconds], [_, looser, shorter]) = (runs[first], runs[first.saturating_sub(1)]);
    let share = if first == 0 { 0.0 } else { (target / error).ln() / (looser / error).ln() };
    Some(seconds * (shorter / seconds).min(1.0).powf(share))
}

impl Report {
    /// Runs the comparison on `n` by `n` points, for the solvers whose names contain one of `only`.
    pub(super) fn measure(n: usize, only: &[String], repeats: u32) -> Result<Self> {
        if n < 3 {
            return Err(format!("gradients cannot have n = {n}; give at least 3").into());
        }
        limm_linalg::check_memory(8.0 * 2000.0 * (n as f64).powi(2))?;
        let model = Calibration::new(n, USUAL, Unknowns::Constants);
        let y0 = model.initial_state();
        let reference = Contender::Adjoint.gradient(model.clone(), &y0, REFERENCE_TOLERANCE)?;
        let contest = Contest { model, y0, reference, only };
        let forward = [ErrorControl::All, ErrorControl::State].map(Contender::Forward);
        let tables = [
            contest.table(
                "forward",
                &forward,
                &cvodes([Mode::Staggered, Mode::Simultaneous], &[1]),
            ),
            contest.table(
                "adjoint",
                &[Contender::Adjoint],
                &cvodes([Mode::Polynomial, Mode::Hermite], &[30, 1, 1000]),
            ),
        ];
        let (mut field, y0) = (Calibration::new(n, USUAL, Unknowns::FeedField), &contest.y0);
        let field: &mut dyn System = &mut field;
        let options = Options::new().tolerances(FIELD_TOLERANCE, FIELD_TOLERANCE);
        let plain = timed(repeats, || Ok(solve(&mut *field, [0.0, END], y0, options.clone())?))?.1;
        let mut cost = |objective: &dyn Fn() -> Objective<'static>| {
            timed(repeats, || {
                Ok(gradient(&mut *field, [0.0, END], y0, options.clone(), objective())?)
            })
            .map(|(_, seconds)| seconds / plain)
        };
        let field_cost =
            [cost(&objective)?, cost(&|| objective().memory(8 * SCANT_STATES * y0.len()))?];
        Ok(Self { n, errors: TARGETS, reference: contest.reference, tables, field_cost })
    }

    pub(super) fn print(&self, out: &mut impl Write) -> Result<()> {
        writeln!(
            out,
            "gray-scott, n = {}: the gradient of the final mean of v by 4 parameters",
            self.n
        )?;
        let mut line = |name: &str, cells: &mut dyn Iterator<Item = Option<String>>| {
            let cells: String =
                cells.map(|cell| format!("{:>11}", cell.as_deref().unwrap_or("-"))).collect();
            writeln!(out, "  {name:<42}{cells}")
        };
        for Table { mode, rows, ratios } in &self.tables {
            line(
                &format!("{mode}, to a relative error of"),
                &mut TARGETS.iter().map(|it| Some(format!("{it:e}"))),
            )?;
            for Row { solver, seconds, .. } in rows {
                line(&format!("  {solver}"), &mut seconds.iter().map(|it| it.map(duration)))?;
            }
            line(
                "  best of CVODES over limm's default",
                &mut ratios.iter().map(|it| it.map(|it| format!("{it:.2}x"))),
            )?;
        }
        let [ample, scant] = self.field_cost;
        Ok(writeln!(
            out,
            "  the adjoint for {} feed rates costs {ample:.2} plain solves, or {scant:.2} with {SCANT_STATES} stored states\n",
            self.n * self.n
        )?)
    }
}
