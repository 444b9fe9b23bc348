//! Checking that a file fits a run, and turning it into a change of that run.

use std::path::Path;

use super::frozen::Frozen;
use super::generation::{Content, Generation, Overlap};
use super::header::{ChangedTolerances, Header, WatcherV1};
use super::hints::{LearntHint, SolverHint};
use super::identity::{Equations, identity, limits, rule_digest, whole_digest};
use crate::driver::{Change, Driver, Position, Restoration, Root, Snapshot, Watcher};
use crate::host::Calls;
use crate::integrator::Memory;
use crate::linear::{Layout, LinearMemory};
use crate::model::{ModelMemory, Slopes};
use crate::norm::Rule;
use crate::step::{Grid, NODES, StepSizes, StepperMemory};
use crate::{CheckpointError, Error, MethodSet, Tolerance};

/// No history is interpolated over more steps than this, even where the rounding of `t` stretches one.
const LONGEST_PIECE: f64 = 1e9;

/// Goes on from a file, and returns the estimated error in it. That is empty if there is none.
pub(crate) fn restore(
    host: &mut Calls<'_>,
    driver: &mut Driver,
    path: &Path,
) -> Result<Vec<f64>, Error> {
    // The file is held against the system as it is now.
    host.uncounted(|host| driver.reread(host))?;
    let limits = limits(host, driver);
    let generation = Generation::latest(host, path, limits);
    let mut merged = Merged::default();
    let size = host.size();
    let content = host.uncounted(|host| {
        generation.read(host, |header, overlaps| {
            merged.add(parse(header)?, overlaps, driver.rule(), size)
        })
    })?;
    let admitted = host.uncounted(|host| admit(host, driver, &content, merged));
    let (header, methods) = admitted.map_err(|reason| generation.refusal(host, reason))?;

    let stored_numbers = content.numbers().len() - if header.has_error { size } else { 0 };
    let (tracks, error) = content.numbers().split_at(stored_numbers);
    let snapshot = snapshot(host, &header, &content);
    // An event function may be local, and only a start finds the new ranks' unknowns of index 2.
    let rests_on_split = !header.watchers.is_empty() || snapshot.memory.model.index_two.exists;
    let restoration = Restoration {
        snapshot,
        methods,
        rule: header.changed.as_ref().and_then(|changed| changed_rule(changed, size)),
        numbers: &mut tracks.iter().chain(&header.companions.integral_values).copied(),
        history_serves: !(rests_on_split && content.is_split_anew()),
    };
    driver.apply(host, Change::Restore(Box::new(restoration)))?;
    Ok(error.to_vec())
}

fn parse(header: &[u8]) -> Result<Header, CheckpointError> {
    serde_json::from_slice(header).or(Err(CheckpointError::Corrupted))
}

fn changed_rule(changed: &ChangedTolerances, size: usize) -> Option<Rule> {
    Rule::new(size, changed.rtol.clone().thaw(), changed.atol.clone().thaw()).ok()
}

fn position(header: &Header) -> Position {
    let Header { t, head, origin, detached, .. } = *header;
    Position {
        t,
        head,
        piece: header.piece.clone().thaw(),
        tightening: header.tightening.unwrap_or(1.0),
        origin,
        is_detached: detached,
    }
}

fn watchers(header: &Header) -> Vec<Watcher> {
    let mut watchers = header.watchers.clone().thaw();
    // Files from before roots were located ahead have each at the searched time.
    for watcher in watchers.iter_mut().filter(|it| it.crossed_from != 0.0 || it.unreported) {
        watcher.root.get_or_insert(Root { t: header.searched, value: watcher.value });
    }
    watchers
}

fn snapshot(host: &mut Calls<'_>, header: &Header, content: &Content) -> Snapshot {
    let stepper = StepperMemory {
        grid: Grid::from_points(header.h, &header.nodes, header.known),
        scales: header.companions.sensitivities.iter().map(|label| label.scale).collect(),
        keeps_signs: false,
        sizes: StepSizes::default(),
    };
    let mut memory = Memory {
        stepper,
        controller: header.controller.clone().thaw(),
        monitor: None,
        model: ModelMemory::default(),
        linear: LinearMemory::default(),
    };
    add_hints(host, content, &mut memory);
    Snapshot {
        position: position(header),
        stops_reported: header.stops_reported,
        watchers: watchers(header),
        searched: header.searched,
        stats: header.stats.clone().thaw(),
        memory,
    }
}

/// Takes in the hints that every rank can read.
fn add_hints(host: &mut Calls<'_>, content: &Content, memory: &mut Memory) {
    let solver =
        serde_json::from_slice(content.header()).ok().and_then(|it: SolverHint| it.solver_hint);
    if !host.any(solver.is_none()) {
        memory.linear.planner = solver.thaw();
    }
    let learnt = serde_json::from_slice(content.header()).ok().and_then(|it: LearntHint| it.learnt);
    let is_missing = host.any(learnt.is_none());
    let Some(learnt) = learnt.filter(|_| !is_missing) else { return };
    memory.monitor = learnt.monitor.thaw();
    memory.model = learnt.model.thaw();
    memory.linear.layout = learnt.layout.thaw();
    memory.linear.products = learnt.products.thaw();
    memory.linear.careful_steps = learnt.careful_steps;
    memory.stepper.keeps_signs = learnt.keeps_signs;
    let [usual, longest] = learnt.step_sizes.map(f64::abs);
    memory.stepper.sizes = StepSizes { usual, longest };
    // Patterns and limits count the unknowns of the rank that wrote them.
    if content.is_split_anew() {
        memory.model.mass_pattern = None;
        memory.linear.layout = Layout::default();
    }
}

/// What the ranks that wrote a checkpoint each had of their own, put together for this rank.
#[derive(Default)]
struct Merged {
    /// This rank's `rtol` and `atol` of each component, if they were changed anywhere in mid-run.
    changed: Option<[Vec<f64>; 2]>,
    watchers: Vec<WatcherV1>,
}

impl Merged {
    fn add(
        &mut self,
        header: Header,
        overlaps: &[Overlap],
        own: &Rule,
        size: usize,
    ) -> Result<(), CheckpointError> {
        if self.watchers.is_empty() {
            self.watchers.clone_from(&header.watchers);
        }
        for (merged, watcher) in self.watchers.iter_mut().zip(header.watchers) {
            // A rank that has seen the crossing knows not to report that root again.
            if watcher.clone().thaw().crossed_from != 0.0 {
                *merged = watcher;
            }
        }
        let (Some(changed), Some((own_rtol, own_atol))) = (header.changed, own.tolerances()) else {
            return Ok(());
        };
        let Some(Rule::Tolerances { rtol, atol }) = changed_rule(&changed, header.run.size) else {
            return Err(CheckpointError::Corrupted);
        };
        let each = |tolerance: &Tolerance| (0..size).map(|i| tolerance.at(i)).collect();
        let [rtols, atols] = self.changed.get_or_insert_with(|| [own_rtol, own_atol].map(each));
        for (from, to) in overlaps.iter().flat_map(Overlap::pairs) {
            rtols[to] = rtol.at(from);
            atols[to] = atol.at(from);
        }
        Ok(())
    }

    /// Turns the header of another split into the one that this rank would have written.
    fn make_own(
        self,
        host: &Calls<'_>,
        rule: &Rule,
        own_digest: u32,
        header: &mut Header,
    ) -> Result<(), CheckpointError> {
        let agree = match (header.whole_tolerances, rule.tolerances()) {
            (Some(stored), _) => stored.contains(&own_digest),
            // The first releases have only a digest in the order of the whole state.
            (None, Some((Tolerance::All(_), Tolerance::All(_))) | None) => {
                let own = rule_digest(host.global_size(), rule);
                header.run.tolerances == own
                    || header.changed.as_ref().is_some_and(|it| it.first == own)
            }
            (None, _) => return Err(CheckpointError::Mismatch { what: "split over ranks" }),
        };
        agree.then_some(()).ok_or(CheckpointError::Mismatch { what: "tolerances" })?;
        let first = rule_digest(host.size(), rule);
        header.changed = self.changed.map(|each| {
            let [rtol, atol] = each.map(|values| match values[..] {
                [one, ..] if values.iter().all(|&value| value == one) => Tolerance::All(one),
                _ => Tolerance::Each(values),
            });
            ChangedTolerances { first, rtol: Frozen::freeze(&rtol), atol: Frozen::freeze(&atol) }
        });
        header.run.tolerances = first;
        header.watchers = self.watchers;
        Ok(())
    }
}

/// Refuses the content on every rank unless it fits on all. Returns its header, and its methods.
fn admit(
    host: &mut Calls<'_>,
    driver: &mut Driver,
    content: &Content,
    merged: Merged,
) -> Result<(Header, MethodSet), CheckpointError> {
    let own_digest =
        content.is_split_anew().then(|| whole_digest(host, driver.rule().tolerances()));
    let checked = parse(content.header()).and_then(|mut header| {
        if let Some(own_digest) = own_digest {
            merged.make_own(host, driver.rule(), own_digest, &mut header)?;
        }
        let methods = driver.settings().methods_with(header.run.methods);
        let methods = methods.ok_or(CheckpointError::Mismatch { what: "methods" })?;
        if let Some(what) = first_difference(host, driver, &header) {
            return Err(CheckpointError::Mismatch { what });
        }
        let is_sound = is_sound(host.size(), driver, &header, content.numbers());
        is_sound.then_some((header, methods)).ok_or(CheckpointError::Corrupted)
    });
    let (header, methods) = host.agree(checked, CheckpointError::OtherRank)?;
    let moments = host.gather([header.t, header.stats.clone().thaw().steps as f64]);
    if moments.chunks(2).any(|moment| moment != &moments[..2]) {
        return Err(CheckpointError::Mismatch { what: "time from rank to rank" });
    }
    if !header.detached {
        check_equations(host, driver, &header, content.numbers())?;
    }
    Ok((header, methods))
}

/// Refuses a system whose `f` or `M` at the newest stored point is not the stored one.
fn check_equations(
    host: &mut Calls<'_>,
    driver: &mut Driver,
    header: &Header,
    numbers: &[f64],
) -> Result<(), CheckpointError> {
    let size = host.size();
    let y = &numbers[size..][..size];
    let slope = &numbers[(1 + header.points) * size..][..size];
    let mut equations = Equations::at(host, driver, &position(header), y, slope);
    let Some(equations) =
        equations.as_mut().and_then(|it| it.has_f_of(header, slope).then_some(it))
    else {
        return Err(CheckpointError::Mismatch { what: "equations or their parameters" });
    };
    let has_same_mass = equations.has_mass_of(header, slope);
    has_same_mass.then_some(()).ok_or(CheckpointError::Mismatch { what: "mass matrix" })
}

/// The first thing in which the stored run differs from this one.
fn first_difference(host: &Calls<'_>, driver: &Driver, header: &Header) -> Option<&'static str> {
    let stored = &header.run;
    let own = identity(host, driver);
    let settings = driver.settings();
    let stepper = driver.integrator().stepper();
    let controller = header.controller.clone().thaw();
    let began_alike =
        header.changed.as_ref().is_some_and(|changed| changed.first == own.tolerances);
    let mass_varies = driver.integrator().model().slopes() == Slopes::OfState;
    let stored_parameters = header.companions.sensitivities.iter().map(|label| label.parameter);
    let has_same_tracks = stored_parameters.eq(stepper.columns().iter().map(|it| it.parameter))
        && header.companions.integrals == host.description().integrals;
    let differences = [
        (controller.form != settings.form, "form of the algorithm"),
        (controller.order > stepper.max_order(), "highest order"),
        (stored.tolerances != own.tolerances && !began_alike, "tolerances"),
        (stored.backward != own.backward, "direction of time"),
        (stored.form != own.form, "form of the equations"),
        (stored.has_mass != own.has_mass || header.f_norm.is_some() != mass_varies, "mass matrix"),
        (header.watchers.len() != host.description().events.len(), "number of events"),
        (!has_same_tracks, "sensitivities or integrals"),
        (settings.estimates_error && !header.has_error, "estimate of the error"),
        (
            driver.stops().precedes(driver.stops().end(), header.t),
            "span, and has passed this one's end",
        ),
    ];
    differences.into_iter().find(|(differs, _)| *differs).map(|(_, what)| what)
}

/// Whether a run of `size` local unknowns could have written this, once it fits.
fn is_sound(size: usize, driver: &Driver, header: &Header, numbers: &[f64]) -> bool {
    let Header { points, companions, .. } = header;
    if *points > NODES || header.nodes.len() != *points {
        return false;
    }
    let vectors = (1 + companions.sensitivities.len()) * (1 + 2 * points);
    let distributed = driver.integrator().stepper().tracks().count_vectors(*points);
    let error = if header.has_error { size } else { 0 };
    has_sound_position(driver, header)
        && header.changed.as_ref().is_none_or(|changed| changed_rule(changed, size).is_some())
        && companions.sensitivities.iter().all(|label| label.scale.is_normal())
        && companions.integral_values.len() == vectors * companions.integrals
        && numbers.len() == distributed * size + error
        && numbers.iter().all(|number| number.is_finite())
}

fn has_sound_position(driver: &Driver, header: &Header) -> bool {
    let Header { t, head, h, searched, points, detached, .. } = *header;
    let Some(piece) = header.piece.clone().thaw() else { return detached && points == 0 };
    let controller = header.controller.clone().thaw();
    let stops = driver.stops();
    let orders = 1..points;
    let has_sound_grid = orders.contains(&piece.order)
        && orders.contains(&controller.order)
        && header.known.max(2) == points
        && h * stops.direction() > 0.0
        && controller.size > 0.0
        && header.nodes.first() == Some(&0.0)
        && header.nodes.is_sorted_by(|a, b| a < b);
    let is_within_step = (head - piece.start).abs() <= LONGEST_PIECE * h.abs()
        && !stops.precedes(t, piece.start)
        && !stops.precedes(head, t);
    let lies_before = |time: f64, end: f64| (t.min(end)..=t.max(end)).contains(&time);
    let watchers = watchers(header);
    let mut pending = watchers.iter().filter(|it| it.unreported).flat_map(|it| it.root);
    let has_sound_search = (watchers.is_empty() || lies_before(searched, head))
        && pending.all(|root| lies_before(root.t, searched));
    has_sound_grid && is_within_step && (detached || has_sound_search)
}
