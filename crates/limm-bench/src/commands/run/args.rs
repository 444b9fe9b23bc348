//! The options of `run`, and the problem and set-up that they ask for.

use std::path::{Path, PathBuf};

use limm_core::{Family, Form, MethodSet};

use crate::catalogue::{Entry, Layout, Problem};
use crate::commands::stability::find_set;
use crate::setup::{MethodName, Setup, SolverName};
use crate::{Result, files, npy};

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-6;

/// The options of `run`.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// A name from `limm-bench list`
    pub(super) problem: String,
    /// Grid points along each axis [default: the problem's own]
    #[arg(long)]
    pub(super) n: Option<usize>,
    /// The method [default: auto, or the family of --method-set]
    #[arg(long, value_enum)]
    pub(super) method: Option<MethodName>,
    /// The linear solver
    #[arg(long, value_enum, default_value = "auto")]
    pub(super) solver: SolverName,
    /// Both tolerances [default: 1e-6, but the absolute one as the problem needs it]
    #[arg(long)]
    pub(super) tol: Option<f64>,
    /// The relative tolerance [default: --tol]
    #[arg(long)]
    pub(super) rtol: Option<f64>,
    /// The absolute tolerance [default: --tol]
    #[arg(long)]
    pub(super) atol: Option<f64>,
    /// The final time [default: the problem's own]
    #[arg(long)]
    pub(super) t_end: Option<f64>,
    /// Threads [default: one for each core, or one for each MPI rank]
    #[arg(long)]
    pub(super) threads: Option<usize>,
    /// Start from this state: any real numbers, flat or shaped like the grid
    #[arg(long, value_name = "START.npy", conflicts_with = "resume")]
    pub(super) init: Option<PathBuf>,
    /// Write the final state as a flat float64 array
    #[arg(long, value_name = "FINAL.npy")]
    pub(super) out: Option<PathBuf>,
    /// Draw the final fields, the step size and the order; or animate the fields in a GIF
    #[arg(long, value_name = "FILE.png|FILE.gif")]
    pub(super) plot: Option<PathBuf>,
    /// Write the fields over time, for ParaView or numpy
    #[arg(long, value_name = "FILE.pvd|FILE.npy")]
    pub(super) series: Option<PathBuf>,
    /// The frames of a series or a GIF, evenly spaced from the start to the end [default: 51]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) frames: Option<u32>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub(super) json: bool,
    /// Estimate the true error at the end, for about 2.2 times the work
    #[arg(long)]
    pub(super) estimate_error: bool,
    /// Run the paper's algorithm and methods, with no defect correction
    #[arg(long)]
    pub(super) as_published: bool,
    /// Limit the order
    #[arg(long, value_name = "K")]
    pub(super) max_order: Option<usize>,
    /// A shipped set of methods, or a file from `limm-bench design`
    #[arg(long, value_name = "NAME|FILE")]
    pub(super) method_set: Option<String>,
    /// Limit the number of steps
    #[arg(long, default_value_t = 500_000, value_name = "STEPS")]
    pub(super) max_steps: u64,
    /// Write a checkpoint at intervals, on Ctrl-C and at the end. It replaces only one of the same run
    #[arg(long, value_name = "FILE")]
    pub(super) checkpoint: Option<PathBuf>,
    /// The steps between checkpoints
    #[arg(long, default_value_t = 50, value_name = "STEPS", requires = "checkpoint", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) checkpoint_every: u64,
    /// Go on from a checkpoint of a run with the same problem, method and tolerances
    #[arg(long, value_name = "FILE")]
    pub(super) resume: Option<PathBuf>,
}

impl Args {
    pub(super) fn prepare(&self) -> Result<(Setup, Problem)> {
        self.check_files()?;
        let problem = self.load_problem()?;
        Ok((self.setup(&problem)?, problem))
    }

    /// A bad path is better found before a long run than after it.
    fn check_files(&self) -> Result<()> {
        let (out, plot) = (("--out", self.out.as_deref()), ("--plot", self.plot.as_deref()));
        let method_file = self.method_set.as_deref().filter(|set| MethodSet::named(set).is_none());
        let inputs =
            [("--init", self.init.as_deref()), ("--method-set", method_file.map(Path::new))];
        let series = self.series.as_deref();
        let times = series.filter(|path| files::has_extension(path, "npy"));
        let times = times.map(|path| path.with_extension("times.npy"));
        let (series, times) = (("--series", series), ("--series", times.as_deref()));
        files::check(
            &[out, plot, series, times, ("--checkpoint", self.checkpoint.as_deref())],
            &inputs,
        )?;
        if let Some(path) = self.checkpoint.as_ref().filter(|path| files::is_device(path)) {
            return Err(
                format!("{} is no ordinary file; give --checkpoint one", path.display()).into()
            );
        }
        for (flag, path, [one, other]) in
            [(plot.0, plot.1, ["png", "gif"]), (series.0, series.1, ["pvd", "npy"])]
        {
            let is_known =
                |path| files::has_extension(path, one) || files::has_extension(path, other);
            if let Some(path) = path.filter(|path| !is_known(path)) {
                let name = path.display();
                return Err(format!(
                    "{flag} cannot write {name}; give a name that ends in .{one} or .{other}"
                )
                .into());
            }
        }
        self.check_frames()
    }

    fn check_frames(&self) -> Result<()> {
        if self.frames.is_some() && !self.wants_frames() {
            return Err("--frames has no file to go to; add --series or --plot FILE.gif".into());
        }
        if self.wants_frames() && self.t_end.is_some_and(|t| !t.is_finite()) {
            return Err("frames need an end; give a finite --t-end".into());
        }
        match self.series.as_ref().filter(|path| self.resume.is_some() && path.exists()) {
            Some(path) => {
                let name = path.display();
                Err(format!("a resumed run would replace the earlier frames in {name}; give --series another file").into())
            }
            None => Ok(()),
        }
    }

    pub(super) fn animation(&self) -> Option<&Path> {
        self.plot.as_deref().filter(|path| files::has_extension(path, "gif"))
    }

    pub(super) fn wants_frames(&self) -> bool {
        self.series.is_some() || self.animation().is_some()
    }

    fn setup(&self, problem: &Problem) -> Result<Setup> {
        let methods = self.method_set.as_deref().map(find_set).transpose()?;
        let family = methods.as_ref().map(|methods| {
            if methods.family() == Family::LimmW { MethodName::LimmW } else { MethodName::Limm }
        });
        let method = self.method.filter(|&method| method != MethodName::Auto).or(family);
        let method = method.unwrap_or(MethodName::Auto);
        let only_for_limm = [
            ("--as-published", self.as_published),
            ("--estimate-error", self.estimate_error),
            ("--method-set", methods.is_some()),
            ("--checkpoint", self.checkpoint.is_some()),
            ("--resume", self.resume.is_some()),
        ];
        if let Some((flag, _)) = only_for_limm.iter().find(|flag| flag.1 && method.is_comparison())
        {
            return Err(format!("{flag} works only with limm and limm-w; leave it out").into());
        }
        if family.is_some_and(|family| family != method) {
            return Err(
                "--method differs from the family of --method-set; leave out --method".into()
            );
        }
        let rtol = self.rtol.or(self.tol).unwrap_or(DEFAULT_TOLERANCE);
        let has_need = problem.atol_ratio != 1.0 && rtol > 0.0;
        // Through text, so that 1e-6 times 1e-6 is the 1e-12 that a user would type.
        let needed = if has_need {
            format!("{:.12e}", problem.atol_ratio * rtol).parse()?
        } else {
            DEFAULT_TOLERANCE
        };
        Ok(Setup {
            atol: self.atol.or(self.tol).unwrap_or(needed),
            form: if self.as_published { Form::AsPublished } else { Form::Robust },
            max_order: self.max_order,
            estimates_error: self.estimate_error,
            methods,
            ..Setup::new(method, self.solver, rtol)
        })
    }

    fn load_problem(&self) -> Result<Problem> {
        let mut problem = Entry::find(&self.problem)?.build(self.n)?;
        problem.t_end = self.t_end.unwrap_or(problem.t_end);
        if let Some(path) = &self.init {
            problem.y0 = npy::read(
                path,
                &problem.layout.as_ref().map_or(vec![problem.y0.len()], Layout::shape),
            )?;
        }
        Ok(problem)
    }
}
