//! Turning a run into a header and vectors.

use std::path::Path;

use serde::Serialize;

use super::frozen::Frozen;
use super::generation::{Generation, Part};
use super::header::{ChangedTolerances, Companions, Header, Label};
use super::hints::{Learnt, LearntHint, SolverHint};
use super::identity::{Equations, digest, identity, limits, whole_digest};
use crate::Error;
use crate::driver::{Driver, Snapshot};
use crate::host::Calls;
use crate::integrator::Memory;
use crate::model::Slopes;

/// The one object that a file holds.
#[derive(Serialize)]
struct Keys {
    #[serde(flatten)]
    header: Header,
    #[serde(flatten)]
    solver: SolverHint,
    #[serde(flatten)]
    learnt: LearntHint,
}

/// Writes a run that has just met [`Change::Save`](crate::driver::Change::Save), with the estimate of its
/// `error` if it has one.
pub(crate) fn save(
    host: &mut Calls<'_>,
    driver: &mut Driver,
    path: &Path,
    error: Option<&[f64]>,
) -> Result<(), Error> {
    let snapshot = driver.snapshot(host);
    host.uncounted(|host| {
        let limits = limits(host, driver);
        let generation = Generation::next(host, path, limits);
        let part = generation.part(host);
        let header = header(host, driver, &snapshot, part, error.is_some());
        let (solver, learnt) = hints(&snapshot.memory);
        let tracks = driver.integrator().stepper().tracks();
        let distributed = std::iter::once(tracks.state()).chain(tracks.sensitivities());
        let vectors: Vec<_> =
            distributed.flat_map(|track| track.vectors(snapshot.points())).chain(error).collect();
        let written = generation.write(host, &Keys { header, solver, learnt }, &vectors);
        written.map_err(|reason| generation.refusal(host, reason))
    })
}

fn header(
    host: &mut Calls<'_>,
    driver: &mut Driver,
    snapshot: &Snapshot,
    part: Part,
    has_error: bool,
) -> Header {
    let Snapshot { position, memory, .. } = snapshot;
    let grid = &memory.stepper.grid;
    let points = snapshot.points();
    let Signatures { f_norm, mass_signature } = signatures(host, driver);
    let settings = driver.settings();
    let first = Some((&settings.rtol, &settings.atol));
    Header {
        run: identity(host, driver),
        t: position.t,
        head: position.head,
        piece: Frozen::freeze(&position.piece),
        detached: position.is_detached,
        controller: Frozen::freeze(&memory.controller),
        h: grid.h(),
        nodes: grid.nodes()[..points].to_vec(),
        known: grid.known(),
        points,
        stops_reported: snapshot.stops_reported,
        watchers: Frozen::freeze(&snapshot.watchers),
        searched: snapshot.searched,
        stats: Frozen::freeze(&snapshot.stats),
        origin: position.origin,
        changed: changed_tolerances(host.size(), driver),
        tightening: Some(position.tightening).filter(|&factor| factor != 1.0),
        f_norm,
        mass_signature,
        part: Some(part),
        whole_tolerances: Some(
            [first, driver.rule().tolerances()].map(|it| whole_digest(host, it)),
        ),
        companions: companions(driver, points),
        has_error,
    }
}

/// What identifies the equations where the slopes do not.
#[derive(Default)]
struct Signatures {
    f_norm: Option<f64>,
    mass_signature: Option<f64>,
}

fn signatures(host: &mut Calls<'_>, driver: &mut Driver) -> Signatures {
    let slopes = driver.integrator().model().slopes();
    if slopes == Slopes::OfOde {
        return Signatures::default();
    }
    let position = *driver.position();
    let history = driver.integrator().stepper().tracks().state().history();
    let [y, slope] = [history.newest(), history.newest_slope()].map(<[f64]>::to_vec);
    // A run that is about to start again need not have the same equations as its history.
    let mut equations = match position.is_detached {
        true => None,
        false => Equations::at(host, driver, &position, &y, &slope),
    };
    let f_norm = equations.as_mut().map_or(0.0, Equations::f_norm);
    Signatures {
        f_norm: (slopes == Slopes::OfState).then_some(f_norm),
        mass_signature: equations.as_mut().and_then(Equations::mass_signature),
    }
}

fn changed_tolerances(size: usize, driver: &Driver) -> Option<ChangedTolerances> {
    let (rtol, atol) = driver.rule().tolerances()?;
    let first = digest(size, &driver.settings().rtol, &driver.settings().atol);
    (digest(size, rtol, atol) != first).then(|| ChangedTolerances {
        first,
        rtol: Frozen::freeze(rtol),
        atol: Frozen::freeze(atol),
    })
}

fn companions(driver: &Driver, points: usize) -> Companions {
    let stepper = driver.integrator().stepper();
    let columns = stepper.columns().iter();
    let integrals = stepper.tracks().integrals();
    Companions {
        sensitivities: columns
            .map(|it| Label { parameter: it.parameter, scale: it.scale })
            .collect(),
        integrals: integrals.first().map_or(0, |track| track.present().len()),
        integral_values: integrals
            .iter()
            .flat_map(|it| it.vectors(points))
            .flatten()
            .copied()
            .collect(),
    }
}

fn hints(Memory { stepper, monitor, model, linear, .. }: &Memory) -> (SolverHint, LearntHint) {
    let learnt = Learnt {
        monitor: Frozen::freeze(monitor),
        model: Frozen::freeze(model),
        layout: Frozen::freeze(&linear.layout),
        products: Frozen::freeze(&linear.products),
        careful_steps: linear.careful_steps,
        keeps_signs: stepper.keeps_signs,
        step_sizes: [stepper.sizes.usual, stepper.sizes.longest],
    };
    (
        SolverHint { solver_hint: Frozen::freeze(&linear.planner) },
        LearntHint { learnt: Some(learnt) },
    )
}
