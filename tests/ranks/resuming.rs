//! A run that goes on from one set of ranks to the next.

use limm_core::mpi::topology::{Color, SimpleCommunicator};
use limm_core::mpi::traits::{Communicator, CommunicatorCollectives};
use limm_core::{
    CheckpointError, Crossing, Error, Event, Options, Reached, Solver, System, SystemExt, ode,
};
use limm_pde::{Axis, GrayScott, Grid, ReactionDiffusion};

use crate::released_split;
use crate::support::*;

const SIZE: usize = 11;

/// Runs `work` on the first `count` ranks, while the others wait.
fn on_first(world: &SimpleCommunicator, count: i32, work: impl FnOnce(&SimpleCommunicator)) {
    let color = if world.rank() < count { Color::with_value(0) } else { Color::undefined() };
    world.split_by_color(color).iter().take(1).zip([work]).for_each(|(some, work)| work(some));
    world.barrier();
}

/// The components are dealt out in turn, from the last one down.
fn dealt(ranks: &SimpleCommunicator) -> Vec<usize> {
    (0..SIZE).rev().skip(ranks.rank() as usize).step_by(ranks.size() as usize).collect()
}

fn atol(ranks: &SimpleCommunicator, unit: f64) -> Vec<f64> {
    dealt(ranks).iter().map(|&i| unit * (i + 1) as f64).collect()
}

/// Component `i` is `exp(-i t / 4)`. Only the rank that holds component 4 sees it pass one half.
fn decays(ranks: &SimpleCommunicator, unit: f64) -> Solver<impl System> {
    let (own, places) = (dealt(ranks), dealt(ranks).into_iter().map(|i| i..i + 1));
    let (y0, watched) = (vec![1.0; own.len()], own.iter().position(|&i| i == 4));
    let system = ode(move |_, y, f| (0..y.len()).for_each(|k| f[k] = -0.25 * own[k] as f64 * y[k]))
        .with_event(Event::on(Crossing::Falling).terminal(), move |_, y| {
            watched.map_or(1.0, |k| y[k] - 0.5)
        })
        .with_placement(places)
        .across(ranks);
    Solver::new(system, [0.0, 9.0], &y0, Options::new().tolerances(1e-8, atol(ranks, unit)))
        .unwrap()
}

pub fn scenarios(world: &SimpleCommunicator) {
    let (path, all) = (format!("scenarios/relay-{}", world.size()), world.size());
    let legs = [
        (all, 0.3, Reached::Time),
        (1, 0.5, Reached::Time),
        (2, 2f64.ln(), Reached::Event(0)),
        (all, 1.0, Reached::Time),
        (2, 1.5, Reached::Time),
        (1, 2.0, Reached::Time),
    ];
    let mut start = 0.0;
    for (count, end, reached) in legs {
        on_first(world, count, |ranks| {
            let mut solver = decays(ranks, 1e-9);
            if start == 0.0 {
                solver.set_tolerances(1e-8, atol(ranks, 1e-10)).unwrap();
            } else {
                let refusal = decays(ranks, 1e-7).restore_checkpoint(&path);
                let Err(Error::Checkpoint { reason, .. }) = refusal else {
                    panic!("it was accepted")
                };
                assert!(matches!(reason, CheckpointError::Mismatch { what: "tolerances", .. }));
                // The changed tolerances have come through every leg.
                decays(ranks, 1e-10).restore_checkpoint(&path).unwrap();
                solver.restore_checkpoint(&path).unwrap();
            }
            assert_close(&[solver.t()], &[start]);
            let target = if reached == Reached::Time { end } else { 9.0 };
            assert_eq!(solver.advance_to(target).unwrap(), reached);
            let exact: Vec<_> =
                dealt(ranks).iter().map(|&i| (-0.25 * i as f64 * end).exp()).collect();
            assert_within(solver.y(), &exact, 1e-6, 1e-7);
            solver.save_checkpoint(&path).unwrap();
        });
        start = end;
    }
    interrupted_renames(world);
    files_of_the_first_releases(world);
    released_files_of_three_ranks(world);
}

/// Three ranks hold the components that they held when they saved, and two hold others.
fn released_files_of_three_ranks(world: &SimpleCommunicator) {
    for count in [3, 2] {
        on_first(world, count, |ranks| {
            let own: Vec<usize> =
                (ranks.rank() as usize..released_split::SIZE).step_by(count as usize).collect();
            let places = own.iter().map(|&i| i..i + 1);
            let system = released_split::decays(&own).with_placement(places).across(ranks);
            released_split::restore_and_finish(system, &own);
        });
    }
}

/// The files as a kill leaves them after rank 0 has renamed its draft, and before rank 1 has.
fn interrupted_renames(world: &SimpleCommunicator) {
    let path = format!("scenarios/torn-{}", world.size());
    let grid = Grid::new([Axis::periodic(6, 1.0); 2]).unwrap();
    let model =
        ReactionDiffusion::from_reaction(grid, [0.2, 0.1], GrayScott { feed: 0.04, kill: 0.06 })
            .unwrap();
    let y0 = model.state(|[x, y, _]| [x, y * y]).unwrap();
    let share = model.clone().distribute(world);
    let part = share.part_of(&y0).unwrap();
    let mut split = Solver::new(share, [0.0, 1.0], &part, Options::new()).unwrap();
    for t in [0.1, 0.2] {
        split.advance_to(t).unwrap();
        split.save_checkpoint(&path).unwrap();
    }
    if let Some(expected) = split.system().gather(split.y()).unwrap() {
        let bytes =
            String::from_utf8_lossy(&std::fs::read(format!("{path}.0")).unwrap()).into_owned();
        let tag: u64 =
            bytes.split("\"tag\":").nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
        let (own, draft) = (format!("{path}.1"), format!("{path}.1.{tag:013x}.partial"));
        std::fs::rename(&own, &draft).unwrap();
        std::fs::copy(format!("{own}.previous"), &own).unwrap();
        let mut whole = Solver::new(model, [0.0, 1.0], &y0, Options::new()).unwrap();
        whole.restore_checkpoint(&path).unwrap();
        assert_eq!((whole.t(), whole.y()), (0.2, &expected[..]));
        std::fs::remove_file(draft).unwrap();
        assert!(whole.restore_checkpoint(&path).is_err(), "two generations were mixed");
    }
    world.barrier();
}

/// Their headers do not say where a slice lies, so only the same ranks can read them.
fn files_of_the_first_releases(world: &SimpleCommunicator) {
    let path = format!("scenarios/old-{}", world.size());
    let (mut first, mut second) = (decays(world, 1e-9), decays(world, 1e-9));
    first.advance_to(0.3).unwrap();
    first.save_checkpoint(&path).unwrap();
    let own = format!("{path}.{}", world.rank());
    let bytes = std::fs::read(&own).unwrap();
    let (header, vectors) = bytes[32..bytes.len() - 4]
        .split_at(usize::from(u16::from_le_bytes([bytes[12], bytes[13]])));
    let mut header: serde_json::Map<_, _> = serde_json::from_slice(header).unwrap();
    assert!(["part", "whole_tolerances"].iter().all(|key| header.remove(*key).is_some()));
    let header = serde_json::to_vec(&header).unwrap();
    let preamble = [&bytes[..12], &(header.len() as u64).to_le_bytes(), &bytes[20..28]].concat();
    let seal = |bytes: Vec<u8>| [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat();
    std::fs::write(own, [seal(preamble), seal([&header[..], vectors].concat())].concat()).unwrap();
    world.barrier();
    second.restore_checkpoint(&path).unwrap();
    assert_eq!(
        (first.advance_to(0.6).unwrap(), first.y()),
        (second.advance_to(0.6).unwrap(), second.y())
    );
    on_first(world, 2, |ranks| {
        let refusal = decays(ranks, 1e-9).restore_checkpoint(&path);
        let Err(Error::Checkpoint { reason, .. }) = refusal else { panic!("it was accepted") };
        assert!(matches!(reason, CheckpointError::Mismatch { what: "split over ranks", .. }));
    });
}
