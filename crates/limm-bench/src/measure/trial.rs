//! One timed run, in a process of its own.
//!
//! So a run can be stopped even inside a factorisation, a peer's panic is only a failed run, and no
//! contender inherits a warm allocator from another.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use serde::{Deserialize, Serialize};

use super::{Contender, Reference, Solved, Task, median};
use crate::Result;
use crate::setup::use_threads;

/// A shorter run is repeated for this many seconds, and its median time counts.
const MEASURABLE: f64 = 0.02;

/// No run is stopped sooner, so that the repeats of a short one fit.
const LEAST_LIMIT: f64 = 2.5 * MEASURABLE;

/// On one thread this counts the processor time, so that other work on the machine matters less.
#[derive(Clone, Copy)]
enum Stopwatch {
    Processor(ProcessTime),
    Wall(Instant),
}

impl Stopwatch {
    fn start(threads: usize) -> Self {
        if threads == 1 { Self::Processor(ProcessTime::now()) } else { Self::Wall(Instant::now()) }
    }

    fn elapsed(self) -> Duration {
        match self {
            Self::Processor(start) => start.elapsed(),
            Self::Wall(start) => start.elapsed(),
        }
    }
}

/// How a run went.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "kebab-case")]
pub enum Outcome {
    /// It reached the end.
    Finished {
        /// The time, set-up included.
        seconds: f64,
        /// Accepted steps.
        steps: u64,
        /// Calls of `f`.
        rhs_evals: u64,
        /// The error against the reference.
        error: f64,
    },
    /// It was stopped.
    TimedOut {
        /// The time that it was allowed.
        seconds: f64,
    },
    /// It gave up.
    Failed {
        /// What it said.
        reason: String,
    },
}

#[derive(Serialize, Deserialize)]
struct Request {
    task: String,
    reference: PathBuf,
    threads: usize,
    contender: Contender,
    tolerance: f64,
    limit: f64,
}

/// A task with its reference, on which contenders are timed.
pub struct Arena {
    /// The task.
    pub task: Task,
    /// Its solution.
    pub reference: Reference,
    threads: usize,
}

impl Arena {
    /// Obtains the reference in the folder `results`. Every run will have `threads` threads.
    pub fn new(mut task: Task, results: &Path, threads: usize) -> Result<Self> {
        Ok(Self { reference: Reference::obtain(&mut task, results)?, task, threads })
    }

    /// Times one run, for at most `limit` seconds. The running program must be `limm-bench`.
    pub fn time(&self, contender: Contender, tolerance: f64, limit: f64) -> Result<Outcome> {
        let request = Request {
            task: self.task.full_name(),
            reference: self.reference.path.clone(),
            threads: self.threads,
            contender,
            tolerance,
            limit: limit.max(LEAST_LIMIT),
        };
        // On Linux this is the same program even if it has since been rebuilt.
        let own = Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists());
        let output = Command::new(own.map_or_else(std::env::current_exe, Ok)?)
            .args(["trial", &serde_json::to_string(&request)?])
            .output()?;
        let printed = String::from_utf8_lossy(&output.stdout);
        Ok(printed.lines().find_map(|line| serde_json::from_str(line).ok()).unwrap_or_else(|| {
            let said = String::from_utf8_lossy(&output.stderr);
            let said: Vec<_> = said.trim().lines().take(2).collect();
            Outcome::Failed { reason: format!("{}: {}", output.status, said.join(" ")) }
        }))
    }
}

/// The other side of [`Arena::time`]: carries a request out and prints the outcome.
pub fn serve(request: &str) -> Result<()> {
    let request: Request = serde_json::from_str(request)?;
    #[cfg(feature = "hypre")]
    if request.contender.uses_hypre() {
        crate::ranks::start_alone();
    }
    use_threads(Some(request.threads))?;
    let mut task = Task::new(&request.task, None)?;
    let reference = Reference::read(&task, &request.reference)?;
    let limit = Duration::try_from_secs_f64(request.limit).unwrap_or(Duration::MAX);
    let timed_out = serde_json::to_string(&Outcome::TimedOut { seconds: request.limit })?;
    let watch = Stopwatch::start(request.threads);
    std::thread::spawn(move || {
        while let Some(left) = limit.checked_sub(watch.elapsed()) {
            std::thread::sleep(left);
        }
        println!("{timed_out}");
        std::process::exit(0);
    });
    let outcome = repeat(&mut task, &reference, &request)
        .unwrap_or_else(|error| Outcome::Failed { reason: error.to_string() });
    println!("{}", serde_json::to_string(&outcome)?);
    Ok(())
}

fn repeat(task: &mut Task, reference: &Reference, request: &Request) -> Result<Outcome> {
    let (watch, mut times) = (Stopwatch::start(request.threads), Vec::new());
    loop {
        let started = watch.elapsed();
        let Solved { states, steps, rhs_evals } =
            task.solve(request.contender, request.tolerance)?;
        let ended = watch.elapsed();
        times.push((ended - started).as_secs_f64());
        if ended.as_secs_f64() >= MEASURABLE {
            let error = task.error(&states, &reference.states);
            if !error.is_finite() {
                return Err("the solution is not finite".into());
            }
            return Ok(Outcome::Finished { seconds: median(&times), steps, rhs_evals, error });
        }
    }
}
