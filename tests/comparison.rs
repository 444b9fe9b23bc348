//! The comparison methods, the peers, and the commands that time them.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use limm_bench::course::Course;
use limm_bench::measure::{Contender, Reference, Supply, Task};
use limm_bench::setup::MethodName::{self, Bdf, Rkc2, Rodas4, Sdirk4};
use limm_bench::setup::{Setup, SolverName};
use limm_bench::{methods, npy};
use limm_core::{Mass, System, SystemExt, ode};
use serde_json::Value;

const METHODS: [MethodName; 3] = [Bdf, Sdirk4, Rodas4];
const CLASSICS: [&str; 5] = ["rober", "hires", "vdpol", "orego", "pollu"];
const DAES: [&str; 3] = ["rober-dae", "transamp", "chemakzo"];

fn exact(t: f64) -> [f64; 2] {
    [2.0 + t.sin(), (0.5 * t).cos()]
}

/// A nonlinear, non-autonomous system that [`exact`] solves. The second mass may be zero.
fn manufactured(mass: f64) -> impl System {
    let coupling = |[u, v]: [f64; 2]| [-u * u / 4.0 + v * u / 2.0, -v - v.powi(3) / 3.0 + u / 2.0];
    ode(move |t, y, f| {
        let (here, there) = (coupling([y[0], y[1]]), coupling(exact(t)));
        f[0] = here[0] - there[0] + t.cos();
        f[1] = here[1] - there[1] - mass * 0.5 * (0.5 * t).sin();
    })
    .with_dense_jacobian(|_, y, mut matrix| {
        (matrix[[0, 0]], matrix[[0, 1]]) = ((y[1] - y[0]) / 2.0, y[0] / 2.0);
        (matrix[[1, 0]], matrix[[1, 1]]) = (0.5, -1.0 - y[1] * y[1]);
    })
    .with_time_derivative(move |t, _, out| {
        let ([u, v], [du, dv]) = (exact(t), [t.cos(), -0.5 * (0.5 * t).sin()]);
        out[0] = (u - v) / 2.0 * du - u / 2.0 * dv - t.sin();
        out[1] = (1.0 + v * v) * dv - du / 2.0 - mass * 0.25 * (0.5 * t).cos();
    })
    .with_mass(if mass == 1.0 { Mass::Identity } else { Mass::Diagonal(vec![1.0, mass]) })
}

/// How fast the mean error falls with the number of steps, between two tolerances.
fn observed_order(setup: &Setup, mass: f64, tolerances: [f64; 2]) -> f64 {
    let [loose, tight] = tolerances.map(|rtol| {
        let course = Course { y0: &exact(0.0), slope: &[], times: &[200.0], rtol, atol: rtol };
        let mut error = 0f64;
        let (samples, _) =
            methods::solve(&mut manufactured(mass), setup, &course, 1 << 20, &mut |step| {
                let [u, v] = exact(step.t);
                error += step.size * (step.y[0] - u).hypot(step.y[1] - v);
            })
            .unwrap();
        (samples.steps as f64, error)
    });
    (loose.1 / tight.1).ln() / (tight.0 / loose.0).ln()
}

#[test]
fn bdf_shows_each_order() {
    for (order, mass) in (1..=5).flat_map(|order| [(order, 2.0), (order, 0.0)]) {
        let setup = Setup { max_order: Some(order), ..Setup::new(Bdf, SolverName::Auto, 0.0) };
        let tolerances = if order < 3 { [1e-3, 1e-7] } else { [1e-9, 1e-13] };
        let observed = observed_order(&setup, mass, tolerances);
        assert!((observed - order as f64).abs() < 0.3, "order {order}, mass {mass}: {observed}");
    }
}

#[test]
fn one_step_methods_show_order_four() {
    // On a DAE too, since both are stiffly accurate.
    for (method, mass) in [(Sdirk4, 2.0), (Sdirk4, 0.0), (Rodas4, 2.0), (Rodas4, 0.0)] {
        let observed =
            observed_order(&Setup::new(method, SolverName::Auto, 0.0), mass, [1e-7, 1e-11]);
        assert!((observed - 4.0).abs() < 0.3, "{method:?}, mass {mass}: {observed}");
    }
}

/// Checks the final state at a tolerance of 1e-8 against a published or stored one. The bound
/// allows for the Brusselator, whose oscillation turns that into an error of 1e-5 in any BDF code.
fn assert_reaches_reference(name: &str, contender: Contender) {
    let mut task = Task::new(name, None).unwrap();
    let reference = task.problem.published.map(<[f64]>::to_vec).unwrap_or_else(|| {
        let file = format!("../../tests/data/{}-{}.npy", task.name, task.n);
        npy::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(file), &[task.y0.len()]).unwrap()
    });
    let samples = task.solve(contender, 1e-8);
    let states = samples.unwrap_or_else(|error| panic!("{contender} on {name}: {error}")).states;
    assert_eq!(states.len(), task.times.len() * reference.len());
    let error = task.error(&states[states.len() - reference.len()..], &reference);
    assert!(error < 3e-5, "{contender} on {name}: error {error:e}");
}

/// Checks every output at a tolerance of 1e-8 against the stored reference, to the larger error.
fn assert_follows_field(name: &str, contender: Contender) {
    let mut task = Task::new(name, None).unwrap();
    let file = format!("{}/../../tests/data/field-{name}.npy", env!("CARGO_MANIFEST_DIR"));
    let reference = npy::read(Path::new(&file), &[task.times.len(), task.y0.len()]).unwrap();
    let solved = task.solve(contender, 1e-8);
    let states = solved.unwrap_or_else(|error| panic!("{contender} on {name}: {error}")).states;
    let error = task.error(&states, &reference);
    assert!(error < task.field().unwrap().errors[0], "{contender} on {name}: error {error:e}");
}

#[test]
fn rkc_shows_order_two_and_follows_the_field() {
    let observed = observed_order(&Setup::new(Rkc2, SolverName::Auto, 0.0), 1.0, [1e-4, 1e-8]);
    assert!((observed - 2.0).abs() < 0.1, "{observed}");
    // One has a discontinuity, one a mass matrix, and one is not stiff.
    for name in ["medakzo", "fem-heat", "rotation"] {
        assert_follows_field(name, Contender::Ours(Rkc2, SolverName::Auto, Supply::Rhs));
    }
}

#[test]
fn the_stages_of_rkc_grow_as_the_root_of_the_stiffness() {
    let stages = |stiffness: f64| {
        let mut system = ode(|t, y, f| f[0] = -stiffness * (y[0] - t.sin()) + t.cos());
        let course = Course { y0: &[0.0], slope: &[], times: &[1.0], rtol: 1e-4, atol: 1e-4 };
        let (setup, mut needed) = (Setup::new(Rkc2, SolverName::Auto, 0.0), 0.0);
        let mut observer =
            |step: methods::Step<'_>| needed += (step.size * stiffness / 0.653).sqrt();
        let (samples, stats) =
            methods::solve(&mut system, &setup, &course, 1000, &mut observer).unwrap();
        assert!((samples.states[0] - 1f64.sin()).abs() < 1e-3);
        stats.rhs_evals as f64 / needed
    };
    for stiffness in [1e4, 1e7] {
        assert!((1.0..2.0).contains(&stages(stiffness)), "{stiffness}: {}", stages(stiffness));
    }
}

#[test]
fn methods_reach_the_references() {
    // The Brusselator has a discontinuity, and Lorenz-96 depends on time.
    for name in CLASSICS.into_iter().chain(DAES).chain(["brusselator:32", "lorenz96:40"]) {
        for method in METHODS {
            let contender = Contender::Ours(method, SolverName::Auto, Supply::Jacobian);
            assert_reaches_reference(name, contender);
        }
    }
}

#[test]
fn methods_work_with_every_solver() {
    for &solver in <SolverName as clap::ValueEnum>::value_variants() {
        // A launcher is where MPI is tested.
        if solver == SolverName::Hypre {
            continue;
        }
        let supply =
            if solver == SolverName::Spectral { Supply::Transform } else { Supply::Jacobian };
        for method in METHODS {
            assert_reaches_reference("gray-scott:32", Contender::Ours(method, solver, supply));
        }
    }
}

#[cfg(feature = "sundials")]
mod sundials {
    use limm_bench::peers::{KrylovSolver, Peer, Side, SundialsSolver};

    use super::*;

    fn cvode(solver: SundialsSolver) -> Contender {
        Contender::Peer(Peer::Cvode(solver), Supply::Jacobian)
    }

    #[test]
    fn reaches_the_references() {
        let ida = Contender::Peer(Peer::Ida(SundialsSolver::Dense), Supply::Jacobian);
        CLASSICS
            .iter()
            .for_each(|name| assert_reaches_reference(name, cvode(SundialsSolver::Dense)));
        DAES.iter().for_each(|name| assert_reaches_reference(name, ida));
        assert_reaches_reference("brusselator:32", cvode(SundialsSolver::Klu));
        let sides = [None, Some(Side::Left), Some(Side::Right)];
        let krylov =
            KrylovSolver::ALL.map(|one| sides.map(|side| SundialsSolver::Krylov(one, side)));
        for &solver in krylov.as_flattened().iter().chain(&[SundialsSolver::Transform]) {
            let contender = Contender::Peer(Peer::Cvode(solver), Supply::Transform);
            assert_reaches_reference("gray-scott:32", contender);
        }
    }

    #[cfg(feature = "hypre")]
    #[test]
    fn with_boomer_amg_it_reaches_the_reference_and_is_compared() {
        for (solver, side) in
            [(KrylovSolver::Gmres(15), Side::Left), (KrylovSolver::BiCgStab(100), Side::Right)]
        {
            assert_reaches_reference(
                "brusselator:32",
                cvode(SundialsSolver::BoomerAmg(solver, side)),
            );
        }
        let arguments = "compare gray-scott:16 --matchups jacobian-hypre --quick --json";
        let report = json(&limm_bench(&empty_folder("compare-hypre"), arguments));
        let peer = &report["problems"][0]["solvers"][1];
        assert_eq!(peer["name"], "cvode/boomeramg+gmres15+left");
        assert_eq!(peer["times"][0]["status"], "reached");
    }

    #[test]
    fn follows_the_field_with_each_kind_of_solver() {
        use SundialsSolver::{Band, Dense, Klu, Krylov};
        let gmres = Krylov(KrylovSolver::Gmres(30), None);
        for (name, peer, supply) in [
            ("medakzo", Peer::Cvode(Band), Supply::Rhs),
            ("chemotaxis", Peer::Cvode(Band), Supply::Jacobian),
            ("beckdo", Peer::Cvode(Dense), Supply::Rhs),
            ("fem-heat", Peer::Cvode(gmres), Supply::Rhs),
            ("fem-heat", Peer::Ida(Band), Supply::Rhs),
            ("fem-heat", Peer::Ida(Band), Supply::Jacobian),
            ("fem-heat", Peer::Ida(Klu), Supply::Jacobian),
            ("cavity", Peer::Ida(Klu), Supply::Jacobian),
        ] {
            assert_follows_field(name, Contender::Peer(peer, supply));
        }
    }

    #[test]
    fn the_band_solver_uses_a_jacobian_that_it_is_given() {
        let mut task = Task::new("medakzo", None).unwrap();
        let [with, without] = [Supply::Jacobian, Supply::Rhs].map(|supply| {
            task.solve(Contender::Peer(Peer::Cvode(SundialsSolver::Band), supply), 1e-6).unwrap()
        });
        assert!(with.steps.abs_diff(without.steps) <= without.steps / 10);
        assert!(with.rhs_evals < without.rhs_evals);
    }

    #[test]
    fn our_bdf_takes_about_as_many_steps() {
        for name in CLASSICS {
            let mut task = Task::new(name, None).unwrap();
            for tolerance in [1e-4, 1e-6, 1e-8] {
                let bdf = Contender::Ours(Bdf, SolverName::Auto, Supply::Jacobian);
                let [ours, theirs] = [bdf, cvode(SundialsSolver::Dense)]
                    .map(|one| task.solve(one, tolerance).unwrap().steps as f64);
                assert!(ours <= 1.3 * theirs, "{name} at {tolerance:e}: {ours} against {theirs}");
            }
        }
    }
}

#[cfg(feature = "diffsol")]
#[test]
fn diffsol_reaches_the_references() {
    use limm_bench::peers::{DiffsolSolver, Peer};
    let diffsol = |solver| Contender::Peer(Peer::Diffsol(solver), Supply::Jacobian);
    for name in CLASSICS.into_iter().chain(["rober-dae", "chemakzo"]) {
        assert_reaches_reference(name, diffsol(DiffsolSolver::Nalgebra));
        assert_reaches_reference(name, diffsol(DiffsolSolver::FaerDense));
    }
    assert_reaches_reference("brusselator:32", diffsol(DiffsolSolver::FaerSparse));
    for supply in [Supply::Jacobian, Supply::Rhs] {
        let sparse = Contender::Peer(Peer::Diffsol(DiffsolSolver::FaerSparse), supply);
        assert_follows_field("cavity", sparse);
    }
}

fn empty_folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::remove_dir_all(&folder).ok();
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

#[test]
fn a_reference_is_kept_until_the_problem_changes() {
    let (folder, mut task) = (empty_folder("references"), Task::new("hires", None).unwrap());
    let first = Reference::obtain(&mut task, &folder).unwrap();
    let published = task.problem.published.unwrap();
    assert!(task.error(&first.states[first.states.len() - published.len()..], published) < 1e-9);
    assert_eq!(Reference::obtain(&mut task, &folder).unwrap().path, first.path);

    std::fs::write(&first.path, "damaged").unwrap();
    assert_eq!(Reference::obtain(&mut task, &folder).unwrap().states, first.states);

    task.problem.model = Box::new(ode(|_, _, f| f.fill(1.0)).with_dense_jacobian(|_, _, _| ()));
    let changed = Reference::obtain(&mut task, &folder).unwrap();
    assert!((changed.states[1] - task.times[0]).abs() < 1e-9);
}

fn limm_bench(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_limm-bench"));
    command.current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

fn json(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn compare_brackets_every_error() {
    let report = json(&limm_bench(&empty_folder("compare"), "compare hires --quick --json"));
    let problem = &report["problems"][0];
    let solver = &problem["solvers"][0];
    let errors = solver["runs"].as_array().unwrap().iter().filter_map(|run| run["error"].as_f64());
    assert!(errors.clone().any(|error| error > 1e-4) && errors.clone().any(|error| error < 1e-6));
    assert_eq!(solver["times"][1]["status"], "reached");
    let has_peers = cfg!(any(feature = "diffsol", feature = "sundials"));
    assert_eq!(problem["comparisons"][0].is_object(), has_peers);
}

#[test]
fn compare_scales_the_field_and_sets_the_default_against_fixed_choices() {
    let arguments =
        "compare medakzo kuramoto ringmod --scale 0.125 --fixed --quick --json --only default,/lu";
    let report = json(&limm_bench(&empty_folder("compare-field"), arguments));
    let (problem, summary) = (&report["problems"][0], &report["summaries"][0]);
    assert_eq!(summary["problems"], serde_json::json!(["medakzo", "kuramoto"]));
    assert_eq!((&problem["n"], &problem["errors"][0]), (&25.into(), &1e-3.into()));
    let solvers = problem["solvers"].as_array().unwrap();
    let seconds = |name: &str| {
        let solver = solvers.iter().find(|solver| solver["name"] == name).unwrap();
        assert!(solver["work"][1]["rhs_evals"].as_u64() > solver["work"][1]["steps"].as_u64());
        solver["times"][1]["seconds"].as_f64().unwrap()
    };
    let ratio = seconds("limm/default") / seconds("limm/default-rhs");
    assert_eq!(problem["with_jacobian_over_without"][1]["value"], ratio);
    let rows: Vec<_> =
        problem["comparisons"].as_array().unwrap().iter().map(|one| &one["row"]).collect();
    assert_eq!(rows, ["rhs", "jacobian"]);
    assert_eq!(summary["columns"][0]["figure"], "default-over-fixed");
}

#[test]
fn work_precision_writes_its_files() {
    let folder = empty_folder("work-precision");
    let report = json(&limm_bench(&folder, "work-precision hires --quick --json --only /lu"));
    assert_eq!(report["problems"][0]["curves"].as_array().unwrap().len(), 7);
    let read = |end| std::fs::read(folder.join(format!("limm-results/hires-8-lu.{end}"))).unwrap();
    assert_eq!(String::from_utf8(read("csv")).unwrap().lines().count(), 1 + 7 * 5);
    assert_eq!(serde_json::from_slice::<Value>(&read("json")).unwrap(), report["problems"][0]);
    assert!(read("png").starts_with(b"\x89PNG"));
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_to_be_one_rank_of_several() {
    for (variable, value, is_rank) in [
        ("SLURM_STEP_NUM_TASKS", "2", true),
        ("PMIX_RANK", "0", true),
        ("SLURM_NTASKS", "2", false),
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_limm-bench"));
        let output = command.env(variable, value).args(["run", "hires"]).output().unwrap();
        let is_named = String::from_utf8_lossy(&output.stderr).contains(variable);
        assert_eq!((output.status.success(), is_named), (!is_rank, is_rank), "{variable}");
    }
}

#[test]
fn a_stored_checkpoint_of_two_ranks_resumes_on_one_process() {
    let (folder, run) = (empty_folder("split"), "run gray-scott --n 12 --json --out");
    for rank in 0..2 {
        let file = format!(
            "{}/../../tests/data/gray-scott-12-split.ckpt.{rank}",
            env!("CARGO_MANIFEST_DIR")
        );
        std::fs::copy(file, folder.join(format!("c.{rank}"))).unwrap();
    }
    let [resumed, whole] = ["y.npy --resume c", "y.npy"].map(|arguments| {
        json(&limm_bench(&folder, &format!("{run} {arguments}")));
        npy::read(&folder.join("y.npy"), &[288]).unwrap()
    });
    assert!(resumed != whole && resumed.iter().zip(whole).all(|(a, b)| (a - b).abs() < 2e-5));
}

#[test]
fn bad_requests_are_refused_by_name() {
    let folder = empty_folder("refusals");
    for (arguments, cause) in [
        ("run hires --method bdf --checkpoint c", "--checkpoint"),
        ("run hires --method rodas4 --as-published", "--as-published"),
        ("run hires --method sdirk4 --max-order 2", "--max-order"),
        ("run hires --method bdf --max-order 6", "order 6"),
        ("run hires --method bdf --t-end -1", "forward"),
        ("run hires --method bdf --max-steps 5", "step limit"),
        ("compare hires --rows transform", "row"),
        ("run transamp --method rkc2", "mass matrix"),
        ("compare hires --scale 4", "--scale"),
        ("compare hires --only nobody", "--only"),
        ("compare gray-scott:many", "no size"),
        ("work-precision hires --solver spectral", "transform"),
    ] {
        let output = limm_bench(&folder, arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(cause), "{arguments}: {message}");
    }
}

#[test]
fn every_way_to_a_gradient_reaches_the_reference() {
    let report =
        json(&limm_bench(&empty_folder("gradients"), "compare gradients --n 8 --quick --json"));
    for table in report["gradients"]["tables"].as_array().unwrap() {
        let rows = table["rows"].as_array().unwrap();
        assert!(rows[0]["seconds"][1].is_number(), "{table}");
        assert_eq!(table["ratios"][1].is_number(), cfg!(feature = "sundials"), "{table}");
    }
}

#[test]
fn the_estimate_is_mostly_within_a_factor_of_ten() {
    let report =
        json(&limm_bench(&empty_folder("estimates"), "compare classics daes --estimates --json"));
    let problems = report["estimates"]["problems"].as_array().unwrap();
    let runs = problems.iter().flat_map(|problem| problem["runs"].as_array().unwrap());
    let ratios =
        runs.map(|run| run["estimated"].as_f64().unwrap() / run["error"].as_f64().unwrap());
    assert!(ratios.filter(|ratio| (0.1..10.0).contains(ratio)).count() >= 44, "of 48");
}
