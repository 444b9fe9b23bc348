//! Saving and restoring a run.

use std::path::Path;

use limm_bench::setup::{MethodName, Setup, SolverName};
use limm_core::{
    CheckpointError, Crossing, Error, Event, Family, Form, Options, Reached, Solver, System,
    SystemExt, ode,
};
use proptest::prelude::*;

use crate::support::*;

/// Goes on to the end, with a checkpoint at every seventh report.
fn finish(solver: &mut Solver<impl System>, folder: &Path, from: usize) -> usize {
    for report in from + 1.. {
        if solver.step().unwrap() == Reached::End {
            return report;
        }
        if report % 7 == 0 {
            solver.save_checkpoint(folder.join(report.to_string())).unwrap();
        }
    }
    unreachable!()
}

#[test]
fn a_resumed_run_ends_with_the_same_bits_for_every_solver() {
    use SolverName::*;
    let folder = folder("resume");
    let every = [Auto, Lu, Gmres, Spectral, DirectLu, Krylov, BlockJacobi, Ilu, Multigrid];
    let cases = every.map(|solver| ("gray-scott", Some(20), solver)).into_iter().chain([
        ("brusselator", Some(24), Auto),
        ("chemakzo", None, Auto),
        ("chemakzo", None, Gmres),
    ]);
    for (name, n, solver) in cases {
        for (method, form) in [
            (MethodName::Limm, Form::Robust),
            (MethodName::LimmW, Form::Robust),
            (MethodName::Limm, Form::AsPublished),
        ] {
            let setup = Setup { form, ..Setup::new(method, solver, 1e-4) };
            let run = |from: usize| {
                let mut problem = problem(name, n);
                let (y0, span) = (problem.y0.clone(), [0.0, problem.t_end]);
                let mut solver =
                    Solver::new(setup.system(&mut problem).unwrap(), span, &y0, setup.options())
                        .unwrap();
                if from > 0 {
                    solver.restore_checkpoint(folder.join(from.to_string())).unwrap();
                }
                (finish(&mut solver, &folder, from), solver.y().to_vec(), solver.stats().steps)
            };
            let whole = run(0);
            assert!(run(whole.0 / 14 * 7) == whole, "{name} {setup:?}");
        }
    }
}

#[test]
fn a_resumed_run_uses_its_own_linear_solver() {
    use SolverName::*;
    let path = folder("other-solver").join("auto.ckpt");
    for saved_at in [1e-5, 1.0] {
        for choice in [Auto, Spectral, Gmres, Lu, Krylov, Ilu] {
            let (mut problem, setup) =
                (problem("gray-scott", Some(32)), Setup::new(MethodName::LimmW, choice, 1e-6));
            let y0 = problem.y0.clone();
            let mut solver =
                Solver::new(setup.system(&mut problem).unwrap(), [0.0, 2.0], &y0, setup.options())
                    .unwrap();
            if choice == Auto {
                solver.advance_to(saved_at).unwrap();
                solver.save_checkpoint(&path).unwrap();
            }
            solver.restore_checkpoint(&path).unwrap();
            let before = *solver.stats();
            solver.solve().unwrap();
            assert_within(solver.y(), &reference("gray-scott", 32), 2e-5, 2e-5);
            let formed_a_matrix = solver.stats().jacobian_evals > before.jacobian_evals;
            assert!(choice == Auto || formed_a_matrix == matches!(choice, Lu | Ilu), "{choice:?}");
        }
    }
}

/// The run of the fixture: a spring that is reflected at `x = 0`, with a jump in its rest position.
fn spring(stiffness: f64, options: Options) -> Solver<impl System> {
    let system =
        ode(move |t, y, f| f.copy_from_slice(&[y[1], -stiffness * y[0] + f64::from(t > 9.0)]))
            .with_reset_event(Event::on(Crossing::Falling), |_, y| y[0], |_, y| y[1] = -y[1])
            .with_discontinuities([9.0]);
    Solver::new(system, [0.0, 10.0], &[1.0, 0.0], options.stops([2.0, 2.0])).unwrap()
}

fn spring_options() -> Options {
    // The default methods: a change of default must still open the files that the old one wrote.
    Options::new().tolerances(1e-8, 1e-8)
}

#[test]
fn a_checkpoint_can_be_taken_at_any_output_event_or_stop() {
    let path = folder("anywhere").join("spring.ckpt");
    let (mut whole, mut relay) = (spring(1.0, spring_options()), spring(1.0, spring_options()));
    for turn in 0.. {
        let target = (whole.t() + 0.01).min(10.0);
        let reached = [&mut whole, &mut relay].map(|solver| {
            if turn % 3 == 0 { solver.advance_to(target) } else { solver.step() }.unwrap()
        });
        assert_eq!((reached[0], whole.y()), (reached[1], relay.y()));
        if reached[0] == Reached::End {
            break;
        }
        whole.save_checkpoint(&path).unwrap();
        relay = spring(1.0, spring_options());
        relay.restore_checkpoint(&path).unwrap();
    }
}

#[test]
fn a_version_1_file_still_opens() {
    let mut solver = spring(1.0, spring_options());
    solver.restore_checkpoint(data("spring-v1.ckpt")).unwrap();
    assert_eq!(solver.t(), 3.0);
    let starts = solver.stats().starts;
    solver.advance_to(4.0).unwrap();
    assert_within(solver.y(), &[-4f64.cos(), 4f64.sin()], 0.0, 1e-6);
    assert!(solver.order() >= 5 && solver.stats().starts == starts);
}

fn refusal(solver: &mut Solver<impl System>, path: &Path) -> CheckpointError {
    let Err(Error::Checkpoint { reason, .. }) = solver.restore_checkpoint(path) else {
        panic!("it was accepted")
    };
    assert_eq!((solver.t(), solver.stats().steps), (0.0, 0));
    reason
}

#[test]
fn a_file_of_another_run_is_refused_by_cause() {
    let path = data("spring-v1.ckpt");
    let differs = |reason, expected| {
        assert!(
            matches!(reason, CheckpointError::Mismatch { what, .. } if what == expected),
            "{reason}"
        )
    };
    differs(refusal(&mut spring(1.1, spring_options()), &path), "equations or their parameters");
    differs(
        refusal(&mut spring(1.0, spring_options().tolerances(1e-9, 1e-8)), &path),
        "tolerances",
    );
    differs(refusal(&mut spring(1.0, spring_options().family(Family::LimmW)), &path), "methods");
    differs(refusal(&mut spring(1.0, spring_options().max_order(2)), &path), "highest order");
    differs(
        refusal(
            &mut Solver::new(ode(|_, _, f| f[0] = 0.0), [0.0, 9.0], &[1.0], spring_options())
                .unwrap(),
            &path,
        ),
        "number of unknowns",
    );
    assert!(matches!(
        refusal(&mut spring(1.0, spring_options()), &data("qg-31.npy")),
        CheckpointError::NotACheckpoint
    ));
    assert!(matches!(
        refusal(&mut spring(1.0, spring_options()), &data("absent")),
        CheckpointError::Io(_)
    ));
}

/// A file with valid checksums around any version and header.
fn sealed(version: u32, header: &[u8], vectors: &[u8]) -> Vec<u8> {
    let lengths = [header.len() as u64, vectors.len() as u64].map(u64::to_le_bytes);
    let seal = |bytes: Vec<u8>| [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat();
    [
        seal([b"LIMMCKPT", &version.to_le_bytes()[..], lengths.as_flattened()].concat()),
        seal([header, vectors].concat()),
    ]
    .concat()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_file_is_refused(place: prop::sample::Index, flip in 1..=255u8) {
        let (path, mut bytes) = (folder("damaged").join("file"), std::fs::read(data("spring-v1.ckpt")).unwrap());
        let (place, mut solver) = (place.index(bytes.len()), spring(1.0, spring_options()));
        let mut refuse = |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            refusal(&mut solver, &path)
        };
        prop_assert!(matches!(refuse(&bytes[..place]), CheckpointError::Truncated));
        prop_assert!(matches!(refuse(&sealed(2, b"", b"")), CheckpointError::Version { found: 2, .. }), "version");
        bytes[place] ^= flip;
        prop_assert!(matches!(refuse(&bytes), CheckpointError::Corrupted | CheckpointError::NotACheckpoint));
    }

    #[test]
    fn a_wrong_header_behind_good_checksums_causes_no_panic(
        place: prop::sample::Index,
        number in prop::sample::select(&["0", "1", "7", "-1", "1e308", "1e-320", "18446744073709551615"]),
    ) {
        let (path, bytes) = (folder("forged").join("file"), std::fs::read(data("spring-v1.ckpt")).unwrap());
        let (header, vectors) = bytes[32..bytes.len() - 4].split_at(usize::from(u16::from_le_bytes([bytes[12], bytes[13]])));
        let mut header = String::from_utf8(header.to_vec()).unwrap();
        let starts: Vec<usize> = header.match_indices([':', '[']).map(|(at, _)| at + 1).collect();
        let start = *place.get(&starts);
        header.replace_range(start..start + header[start..].find([',', '}', ']']).unwrap(), number);
        std::fs::write(&path, sealed(1, header.as_bytes(), vectors)).unwrap();
        let mut solver = spring(1.0, spring_options().max_steps(2000));
        _ = solver.restore_checkpoint(&path).and_then(|()| solver.solve());
        prop_assert!(solver.t().is_finite() && solver.y().iter().all(|y| y.is_finite()));
    }

    #[test]
    fn a_mutated_file_is_refused_or_resumed_in_little_memory(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..40usize, prop::sample::select(&FRAGMENTS)), 1..4),
        repeats in prop::sample::select(&[1, 1, 1, 200, 3_000_000]),
    ) {
        let path = folder("mutated").join("file");
        let mut solver = spring(1.0, spring_options().max_steps(2000));
        solver.set_tolerances(1e-7, [1e-7, 1e-8]).unwrap();
        solver.advance_to(1.55).unwrap();
        solver.save_checkpoint(&path).unwrap();
        let bytes = std::fs::read(&path).unwrap();
        let (header, vectors) = bytes[32..bytes.len() - 4].split_at(usize::from(u16::from_le_bytes([bytes[12], bytes[13]])));
        let mut header = header.to_vec();
        for (place, length, fragment) in edits {
            // Most edits replace a whole value, so that the header stays JSON.
            let values: Vec<usize> = (1..header.len().min(5000)).filter(|&at| header[at - 1] == b':').collect();
            let Some(&start) = values.get(place.index(values.len().max(1))) else { break };
            let value = header[start..].iter().position(|byte| b",}]".contains(byte)).unwrap_or(0);
            let end = (start + if length < 35 { value } else { length }).min(header.len());
            header.splice(start..end, fragment.repeat(if fragment == "[" { repeats } else { 1 }).into_bytes());
        }
        std::fs::write(&path, sealed(1, &header, vectors)).unwrap();
        let mut solver = spring(1.0, spring_options().max_steps(2000));
        let memory = allocation_counter::measure(|| _ = solver.restore_checkpoint(&path).and_then(|()| solver.solve()));
        prop_assert!(memory.bytes_max < 20_000_000 && solver.stats().steps < 1 << 61);
        prop_assert!(solver.t().is_finite() && solver.y().iter().all(|y| y.is_finite()));
    }
}

const FRAGMENTS: [&str; 12] =
    ["0", "1", "6", "-1", "1e308", "-1e308", "1e-320", "4294967295", "null", "true", "[", "\"lu\""];
