//! Random sequences of changes to a run. `PROPTEST_CASES=5000` runs more.
//!
//! Each stretch between two changes must agree with a new solver that is given the same problem, a
//! reset must have the bits of a new solver, and a restored run those of the one that saved.

use std::path::PathBuf;

use limm_core::ndarray::Array2;
use limm_core::sensitivity::Sensitivity;
use limm_core::{Error, Family, InitialValues, LinearSolver, Options, Solver, System};
use proptest::prelude::*;

use crate::clock::{Clock, MassKind, PARAMETERS, SIZE};
use crate::support::{GMRES, file, seeded};

/// The tolerance of the solver that each stretch is held against, as a share of the run's.
const TIGHTER: f64 = 1e-2;

/// The tolerances by which the two may differ.
const ALLOWED: f64 = 100.0;

#[derive(Clone, Debug)]
enum Change {
    Tolerance {
        digits: f64,
    },
    Parameters([f64; PARAMETERS]),
    State([f64; SIZE]),
    Mass(f64),
    /// The end comes to lie this far ahead.
    End(f64),
    Stop {
        share: f64,
    },
    MaxOrder(usize),
    /// From here on, a restored twin takes every change too.
    Save,
    /// The run goes back to its latest save.
    Restore,
    Reset {
        start: f64,
        y: [f64; SIZE],
    },
}

fn states() -> impl Strategy<Value = [f64; SIZE]> {
    (0.1..2.0, -1.0..1.0, -1.0..1.0, 0.0..0.99).prop_map(Into::into)
}

fn digits() -> impl Strategy<Value = f64> {
    3.0..8.0
}

fn changes() -> impl Strategy<Value = Change> {
    let rate = (-2.0..2.0).prop_map(|power| 10f64.powf(power));
    prop_oneof![
        2 => digits().prop_map(|digits| Change::Tolerance { digits }),
        2 => (rate, 0.5..4.0, 0.3..2.0).prop_map(|values| Change::Parameters(values.into())),
        2 => states().prop_map(Change::State),
        2 => (-1.5..1.0).prop_map(|power| Change::Mass(10f64.powf(power))),
        2 => (0.01..5.0).prop_map(Change::End),
        1 => (0.0..0.3).prop_map(|share| Change::Stop { share }),
        1 => (3..=5usize).prop_map(Change::MaxOrder),
        3 => Just(Change::Save),
        2 => Just(Change::Restore),
        1 => (-1.0..1.0, states()).prop_map(|(start, y)| Change::Reset { start, y }),
    ]
}

/// The time from one change to the next, which is often none or less than a step.
fn pauses() -> impl Strategy<Value = f64> {
    prop_oneof![1 => Just(0.0), 1 => 1e-4..1e-2, 3 => 0.1..1.5]
}

/// What a user knows of the problem that the run now solves.
#[derive(Clone, Debug)]
struct Problem {
    system: Clock,
    span: [f64; 2],
    tolerance: f64,
    max_order: usize,
    /// The stops that were added since the run began.
    stops: Vec<f64>,
}

struct Run {
    options: Options,
    problem: Problem,
    solver: Solver<Clock>,
    twin: Option<Solver<Clock>>,
    saved: Option<Problem>,
    path: PathBuf,
}

/// All that a solver has integrated: the state, the integrals, and the sensitivities of both.
fn results(solver: &Solver<Clock>) -> Vec<f64> {
    let mut all = solver.y().to_vec();
    all.extend(solver.integrals());
    all.extend(solver.sensitivities());
    all.extend(solver.integral_sensitivities());
    all
}

fn assert_same_bits(solver: &Solver<Clock>, other: &Solver<Clock>) {
    assert_eq!((solver.t(), results(solver)), (other.t(), results(other)));
    assert_eq!(solver.stats().steps, other.stats().steps);
}

impl Problem {
    fn options(&self, common: &Options) -> Options {
        common.clone().tolerances(self.tolerance, self.tolerance).max_order(self.max_order)
    }

    fn solver(&self, common: &Options, y: &[f64]) -> Result<Solver<Clock>, Error> {
        Solver::new(
            self.system.clone(),
            self.span,
            y,
            self.options(common).stops(self.stops.clone()),
        )
    }
}

impl Run {
    /// Does the same to the run and to its twin.
    fn each(
        &mut self,
        mut action: impl FnMut(&mut Solver<Clock>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        action(&mut self.solver)?;
        if let Some(twin) = &mut self.twin {
            action(twin)?;
            assert_same_bits(&self.solver, twin);
        }
        Ok(())
    }

    fn change_system(&mut self) -> Result<(), Error> {
        let system = self.problem.system.clone();
        self.each(|solver| {
            *solver.system_mut() = system.clone();
            Ok(())
        })
    }

    fn apply(&mut self, change: Change) -> Result<(), Error> {
        let t = self.solver.t();
        match change {
            Change::Tolerance { digits } => {
                let tolerance = 10f64.powf(-digits);
                self.problem.tolerance = tolerance;
                self.each(|solver| solver.set_tolerances(tolerance, tolerance))
            }
            Change::Parameters(values) => {
                self.problem.system.parameters = values;
                self.change_system()
            }
            Change::Mass(mass) => {
                self.problem.system.mass = mass;
                self.change_system()
            }
            Change::State(y) => self.each(|solver| solver.set_state(&y)),
            Change::End(ahead) => {
                self.problem.span[1] = t + ahead;
                self.each(|solver| solver.set_end(t + ahead))
            }
            Change::Stop { share } => {
                let stop = t + share * (self.problem.span[1] - t);
                self.problem.stops.push(stop);
                self.each(|solver| solver.add_stop(stop).map(drop))
            }
            Change::MaxOrder(order) => {
                self.problem.max_order = order;
                self.each(|solver| solver.set_max_order(order))
            }
            Change::Save => self.save(),
            Change::Restore => self.restore(),
            Change::Reset { start, y } => self.reset(start, y),
        }
    }

    /// A new solver for the present problem, which has gone on from the file.
    fn restored(&self) -> Result<Solver<Clock>, Error> {
        let mut solver = self.problem.solver(&self.options, &[1.0, 0.0, 0.0, 0.0])?;
        solver.restore_checkpoint(&self.path)?;
        Ok(solver)
    }

    fn save(&mut self) -> Result<(), Error> {
        self.solver.save_checkpoint(&self.path)?;
        self.saved = Some(self.problem.clone());
        self.twin = Some(self.restored()?);
        self.each(|_| Ok(()))
    }

    /// The stops stay those of the present.
    fn restore(&mut self) -> Result<(), Error> {
        let Some(saved) = self.saved.clone() else { return Ok(()) };
        let end = saved.span[1].max(self.problem.span[1]);
        self.problem.system = saved.system;
        self.problem.tolerance = saved.tolerance;
        self.problem.max_order = saved.max_order;
        self.problem.span[1] = end;
        *self.solver.system_mut() = self.problem.system.clone();
        self.solver.set_end(end)?;
        self.solver.set_max_order(saved.max_order)?;
        self.solver.set_tolerances(saved.tolerance, saved.tolerance)?;
        self.solver.restore_checkpoint(&self.path)?;
        self.twin = Some(self.restored()?);
        self.each(|_| Ok(()))
    }

    fn reset(&mut self, start: f64, y: [f64; SIZE]) -> Result<(), Error> {
        self.problem.span = [start, start + 6.0];
        self.problem.stops.clear();
        self.saved = None;
        self.solver.reset(self.problem.span, &y)?;
        self.twin = Some(self.problem.solver(&self.options, &y)?);
        self.each(|_| Ok(()))
    }

    /// A tighter solver that starts from the present values. Differences of `f` are too rough for it.
    fn reference(&self, to: f64) -> Result<Solver<Clock>, Error> {
        let rows = self.solver.sensitivities();
        let carried = rows.rows().into_iter().enumerate();
        let carried = carried.map(|(j, row)| Sensitivity::parameter(j).with_initial(&row.to_vec()));
        let tolerance = TIGHTER * self.problem.tolerance;
        let options = Options::new()
            .tolerances(tolerance, tolerance)
            .initial_values(InitialValues::Correct)
            .sensitivities(carried);
        Solver::new(
            self.problem.system.with_jacobian(),
            [self.solver.t(), to],
            self.solver.y(),
            options,
        )
    }

    fn advance(&mut self, pause: f64) -> Result<(), Error> {
        let to = self.problem.span[1].min(self.solver.t() + pause);
        if to == self.solver.t() {
            return Ok(());
        }
        let mut reference = self.reference(to)?;
        reference.solve()?;
        let integrals = self.solver.integrals() + reference.integrals();
        let by_parameters =
            self.solver.integral_sensitivities() + reference.integral_sensitivities();
        self.each(|solver| solver.advance_to(to).map(drop))?;
        let Problem { system, tolerance, .. } = &self.problem;
        assert_eq!(self.solver.system().describe().parameters, system.parameters);
        let agree = |what: &str, allowed: f64, unit: f64, found: &[f64], expected: &[f64]| {
            let size = expected.iter().fold(unit, |size, value| size.max(value.abs()));
            for (found, expected) in found.iter().zip(expected) {
                let error = (found - expected).abs() / (tolerance * size);
                assert!(
                    error <= allowed,
                    "{what} is {error} tolerances off at t = {to}: {found} for {expected}"
                );
            }
        };
        agree("the state", ALLOWED, 1.0, self.solver.y(), reference.y());
        agree("an integral", ALLOWED, 1.0, &self.solver.integrals().to_vec(), &integrals.to_vec());
        let allowed = ALLOWED + 2.0 * system.magnification(self.solver.y());
        for j in 0..reference.sensitivities().nrows() {
            let unit = system.parameters[j].recip();
            let row = |rows: &Array2<f64>| rows.row(j).to_vec();
            agree(
                "a sensitivity",
                allowed,
                unit,
                &row(&self.solver.sensitivities()),
                &row(&reference.sensitivities()),
            );
            let found = row(&self.solver.integral_sensitivities());
            agree("an integral's sensitivity", ALLOWED, unit, &found, &row(&by_parameters));
        }
        Ok(())
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_sequence_of_changes_leaves_anything_stale(
        kind in prop::sample::select(&MassKind::ALL),
        has_jacobian: bool,
        sensitivities in prop::sample::select(&[0, 1, PARAMETERS, PARAMETERS]),
        family in prop::sample::select(&[Family::LimmW, Family::LimmW, Family::Limm]),
        solver in prop::sample::select(&[LinearSolver::Auto, LinearSolver::Auto, LinearSolver::Lu, GMRES]),
        digits in digits(),
        y in states(),
        sequence in prop::collection::vec((pauses(), changes()), 1..10),
    ) {
        let options = Options::new()
            .family(family)
            .linear_solver(solver)
            .initial_values(InitialValues::Correct)
            .sensitivities((0..sensitivities).map(Sensitivity::parameter));
        let problem = Problem {
            system: Clock::new(kind, has_jacobian),
            span: [0.0, 6.0],
            tolerance: 10f64.powf(-digits),
            max_order: 5,
            stops: Vec::new(),
        };
        let solver = problem.solver(&options, &y)?;
        let mut run = Run { options, problem, solver, twin: None, saved: None, path: file("sequence.ckpt") };
        for (pause, change) in sequence {
            run.advance(pause)?;
            run.apply(change)?;
        }
        run.advance(1.5)?;
    }
}
