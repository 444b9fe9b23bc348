//! What a checkpoint holds, and when it fits a solver.

use std::path::Path;

use limm_linalg::kernels::{update, weighted_squares};
use serde::{Deserialize, Serialize};

use super::checkpoint_companions::Stored;
use super::checkpoint_file::Limits;
use super::checkpoint_set::{Content, Overlap, Part, Set};
use super::driver::{Driver, Piece};
use super::events::{Events, Watcher};
use super::pace::Pace;
use crate::host::{Calls, digest_at};
use crate::norm::{Rule, digest};
use crate::step::{Controller, NODES};
use crate::{Callback, CheckpointError, Error, Mass, Stats, Tolerance};

/// No history is interpolated over more steps than this, even where the rounding of `t` stretches one.
const LONGEST_PIECE: f64 = 1e9;

/// The header of format version 1. Its keys are the field names of the types in it, so a renamed
/// field needs a serde alias, and a new one a default.
///
/// The vectors that follow are the visible state, then `points`
/// states and `points` slopes of the history, newest first. The same follow for each
/// sensitivity, and then comes the estimated error if there is one.
#[derive(Serialize, Deserialize)]
struct Header {
    run: Identity,
    t: f64,
    head: f64,
    piece: Option<Piece>,
    detached: bool,
    controller: Controller,
    h: f64,
    nodes: Vec<f64>,
    known: usize,
    points: usize,
    stops_reported: usize,
    watchers: Vec<Watcher>,
    searched: f64,
    stats: Stats,
    /// The automatic solver's state. It affects only speed, so one that cannot be read is dropped.
    solver_hint: serde_json::Value,
    #[serde(default)]
    origin: f64,
    /// Present if the tolerances were changed in mid-run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    changed: Option<ChangedTolerances>,
    /// With a varying mass matrix the slopes are `y'`, so this norm of `f` identifies the equations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    f_norm: Option<f64>,
    #[serde(default)]
    part: Option<Part>,
    /// Digests of the first and the latest tolerances, which are the same for any split over ranks.
    #[serde(default)]
    whole_tolerances: Option<[u32; 2]>,
    #[serde(default, skip_serializing_if = "Stored::is_empty")]
    companions: Stored,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_error: bool,
}

/// What the ranks that wrote a checkpoint each had of their own, put together for this rank.
struct Merged {
    /// This rank's `rtol` and `atol` of each component, if they were changed anywhere in mid-run.
    changed: Option<[Vec<f64>; 2]>,
    watchers: Vec<Watcher>,
}

impl Merged {
    fn add(&mut self, header: Header, overlaps: &[Overlap], own: &Rule, size: usize) -> Option<()> {
        if self.watchers.is_empty() {
            self.watchers.clone_from(&header.watchers);
        }
        for (merged, watcher) in self.watchers.iter_mut().zip(header.watchers) {
            // A rank that has seen the crossing knows not to report that root again.
            if serde_json::to_value(watcher).ok()?["crossed_from"] != 0.0 {
                *merged = watcher;
            }
        }
        let (Some(changed), Rule::Tolerances { rtol, atol }) = (header.changed, own) else {
            return Some(());
        };
        Rule::new(header.run.size, changed.rtol.clone(), changed.atol.clone()).ok()?;
        let each = |tolerance: &Tolerance| (0..size).map(|i| tolerance.at(i)).collect();
        let [rtol, atol] = self.changed.get_or_insert_with(|| [rtol, atol].map(each));
        for (from, to) in overlaps.iter().flat_map(Overlap::pairs) {
            (rtol[to], atol[to]) = (changed.rtol.at(from), changed.atol.at(from));
        }
        Some(())
    }
}

#[derive(Serialize, Deserialize)]
struct ChangedTolerances {
    /// The digest of those that the run began with.
    first: u32,
    rtol: Tolerance,
    atol: Tolerance,
}

/// What must be equal in the run that wrote a checkpoint and the one that reads it.
#[derive(Serialize, Deserialize)]
struct Identity {
    size: usize,
    global_size: usize,
    offset: usize,
    methods: u64,
    tolerances: u32,
    backward: bool,
    has_mass: bool,
}

impl Driver {
    fn identity(&self, host: &Calls<'_>) -> Identity {
        Identity {
            size: host.size,
            global_size: host.global_size,
            offset: host.offset,
            methods: self.stepper.methods.fingerprint(),
            tolerances: self.stepper.norm.rule.digest(host.size),
            backward: self.stops.direction < 0.0,
            has_mass: !matches!(host.description.mass, Mass::Identity),
        }
    }

    fn limits(&self, host: &Calls<'_>) -> Limits {
        Limits::of(
            host.global_size,
            self.events.watchers.len(),
            self.columns().len(),
            host.description.integrals,
        )
    }

    fn latest_whole_digest(&self, host: &mut Calls<'_>) -> u32 {
        match &self.stepper.norm.rule {
            Rule::Tolerances { rtol, atol } => whole_digest(host, rtol, atol),
            Rule::Function(_) => host.digest(std::iter::empty()),
        }
    }

    /// Writes the run, with the estimate of its `error` if it has one.
    pub(super) fn save(
        &mut self,
        host: &mut Calls<'_>,
        path: &Path,
        error: Option<&[f64]>,
    ) -> Result<(), Error> {
        // A second transition at this time then takes its slope from a new start.
        if self.passage.take().is_some() {
            self.piece = None;
        }
        let f_norm = host.description.mass.varies().then(|| {
            let start = self.piece.map_or(self.head, |piece| piece.start);
            let f = self.slope_at(host, [start, self.head], &self.stepper.history.y[0]);
            f.map_or(0.0, |f| plain_norm(host, &f))
        });
        let limits = self.limits(host);
        let (set, history) = (Set::next(host, path, limits), &self.stepper.history);
        let whole_tolerances = [
            whole_digest(host, &self.options.rtol, &self.options.atol),
            self.latest_whole_digest(host),
        ];
        let first = digest(host.size, &self.options.rtol, &self.options.atol);
        let changed = match &self.stepper.norm.rule {
            rule @ Rule::Tolerances { rtol, atol } if rule.digest(host.size) != first => {
                Some(ChangedTolerances { first, rtol: rtol.clone(), atol: atol.clone() })
            }
            _ => None,
        };
        // Without a piece, the history may hold the remains of a failure.
        let points = if self.piece.is_some() { history.known.max(2) } else { 0 };
        let memory = self.stepper.linear.memory().clone();
        let (companions, further) = Stored::of(self.stepper.companions.as_deref(), points);
        let header = Header {
            run: self.identity(host),
            t: self.t,
            head: self.head,
            piece: self.piece,
            detached: self.detached,
            controller: self.controller,
            h: history.h,
            nodes: history.nodes[..points].to_vec(),
            known: history.known,
            points,
            stops_reported: self.stops.reported_at(self.t),
            watchers: self.events.watchers.clone(),
            searched: self.events.searched,
            stats: host.stats,
            solver_hint: serde_json::to_value(&memory).unwrap_or_default(),
            origin: self.origin,
            changed,
            f_norm,
            part: Some(set.part(host)),
            whole_tolerances: Some(whole_tolerances),
            companions,
            has_error: error.is_some(),
        };
        let past = history.y[..points].iter().chain(&history.f[..points]);
        let vectors: Vec<&[f64]> = std::iter::once(self.state())
            .chain(past.map(|vector| &vector[..]))
            .chain(further)
            .chain(error)
            .collect();
        set.write(host, &header, &vectors).map_err(|reason| set.refusal(host, reason))?;
        self.stepper.resume(host, Some(memory));
        self.pace = Pace::default();
        Ok(())
    }

    /// Goes on from a file, and returns the estimated error in it. That is empty if there is none.
    pub(super) fn restore(&mut self, host: &mut Calls<'_>, path: &Path) -> Result<Vec<f64>, Error> {
        let limits = self.limits(host);
        let set = Set::latest(host, path, limits);
        let (mut merged, size) = (Merged { changed: None, watchers: Vec::new() }, host.size);
        let content = set.read(host, |header, overlaps| {
            let header = serde_json::from_slice(header).ok();
            let added = header
                .and_then(|header| merged.add(header, overlaps, &self.stepper.norm.rule, size));
            added.ok_or(CheckpointError::Corrupted)
        })?;
        let header =
            self.admit(host, &content, merged).map_err(|reason| set.refusal(host, reason))?;
        let methods = self.options.methods_with(header.run.methods);
        if let Some(methods) = methods.filter(|methods| *methods != self.stepper.methods) {
            self.take_methods(host, methods)?;
        }
        self.stepper.history.reserve(header.points.saturating_sub(1));
        let (history, mut numbers) = (&mut self.stepper.history, content.numbers());
        let past = history.y[..header.points].iter_mut().chain(&mut history.f[..header.points]);
        for vector in std::iter::once(&mut self.y[..]).chain(past.map(|vector| &mut vector[..])) {
            vector.iter_mut().zip(&mut numbers).for_each(|(value, stored)| *value = stored);
        }
        history.nodes[..header.points].copy_from_slice(&header.nodes);
        (history.h, history.known) = (header.h, header.known);
        if let Some(companions) = &mut self.stepper.companions {
            header.companions.load(companions, history, header.points, &mut numbers);
        }
        (self.t, self.head, self.piece, self.controller) =
            (header.t, header.head, header.piece, header.controller);
        (self.detached, self.passage) = (header.detached, None);
        // A stop or end that is new to this run may lie within the stored step. An event function may
        // be local, and then has other values on the new ranks.
        if self.stops.precedes(self.stops.next_after(header.t), header.head)
            || (content.is_split_anew && !header.watchers.is_empty())
        {
            self.hold_companions();
            self.detached = true;
        }
        self.stops.seek(header.t, header.stops_reported);
        self.events.restore(header.watchers, header.searched, self.stops.direction);
        (host.stats, self.initial_correction) = (header.stats, None);
        (self.origin, self.pace) = (header.origin, Pace::default());
        if let Some(ChangedTolerances { rtol, atol, .. }) = header.changed {
            self.stepper.norm.rule = Rule::Tolerances { rtol, atol };
        }

        self.stepper.resume(host, serde_json::from_value(header.solver_hint).ok());
        Ok(numbers.collect())
    }

    /// Refuses the content on every rank unless it fits on all.
    fn admit(
        &mut self,
        host: &mut Calls<'_>,
        content: &Content,
        merged: Merged,
    ) -> Result<Header, CheckpointError> {
        let anew = content.is_split_anew.then(|| (merged, self.latest_whole_digest(host)));
        let header = serde_json::from_slice(content.header()).or(Err(CheckpointError::Corrupted));
        let header = header.and_then(|mut header| {
            if let Some((merged, digest)) = anew {
                self.make_own(host, &mut header, merged, digest)?;
            }
            self.check_identity(host, &header)?;
            self.is_sound(&header, content).then_some(header).ok_or(CheckpointError::Corrupted)
        });
        let header = host.agree(header, CheckpointError::OtherRank)?;
        let moments = host.gather([header.t, header.stats.steps as f64]);
        if moments.chunks(2).any(|moment| moment != &moments[..2]) {
            return Err(CheckpointError::Mismatch { what: "time from rank to rank" });
        }
        if !header.detached && !self.has_same_slope(host, &header, content) {
            return Err(CheckpointError::Mismatch { what: "equations or their parameters" });
        }
        Ok(header)
    }

    /// Turns the header of another split into the one that this rank would have written.
    fn make_own(
        &self,
        host: &Calls<'_>,
        header: &mut Header,
        merged: Merged,
        own_digest: u32,
    ) -> Result<(), CheckpointError> {
        let rule = &self.stepper.norm.rule;
        let agree = match (header.whole_tolerances, rule) {
            (Some(stored), _) => stored.contains(&own_digest),
            // The first releases have only a digest in the order of the whole state.
            (
                None,
                Rule::Tolerances { rtol: Tolerance::All(_), atol: Tolerance::All(_) }
                | Rule::Function(_),
            ) => {
                let first = header.changed.as_ref().map(|changed| changed.first);
                [Some(header.run.tolerances), first].contains(&Some(rule.digest(host.global_size)))
            }
            (None, _) => return Err(CheckpointError::Mismatch { what: "split over ranks" }),
        };
        agree.then_some(()).ok_or(CheckpointError::Mismatch { what: "tolerances" })?;
        let first = rule.digest(host.size);
        header.changed = merged.changed.map(|each| {
            let [rtol, atol] = each.map(|values| match values[..] {
                [one, ..] if values.iter().all(|&value| value == one) => Tolerance::All(one),
                _ => Tolerance::Each(values),
            });
            ChangedTolerances { first, rtol, atol }
        });
        (header.run.tolerances, header.watchers) = (first, merged.watchers);
        Ok(())
    }

    fn check_identity(&self, host: &Calls<'_>, header: &Header) -> Result<(), CheckpointError> {
        let (stored, own) = (&header.run, self.identity(host));
        let differences = [
            (self.options.methods_with(stored.methods).is_none(), "methods"),
            (header.controller.form() != self.options.form, "form of the algorithm"),
            (header.controller.order > self.stepper.max_order, "highest order"),
            (
                stored.tolerances != own.tolerances
                    && header
                        .changed
                        .as_ref()
                        .is_none_or(|changed| changed.first != own.tolerances),
                "tolerances",
            ),
            (stored.backward != own.backward, "direction of time"),
            (
                stored.has_mass != own.has_mass
                    || header.f_norm.is_some() != host.description.mass.varies(),
                "mass matrix",
            ),
            (header.watchers.len() != self.events.watchers.len(), "number of events"),
            (
                !header.companions.fits(self.stepper.companions.as_deref()),
                "sensitivities or integrals",
            ),
            (self.options.estimates_error && !header.has_error, "estimate of the error"),
            (self.stops.precedes(self.stops.end, header.t), "span, and has passed this one's end"),
        ];
        differences
            .into_iter()
            .find(|(differs, _)| *differs)
            .map_or(Ok(()), |(_, what)| Err(CheckpointError::Mismatch { what }))
    }

    /// Whether the content is one that a solver could have written.
    fn is_sound(&self, header: &Header, content: &Content) -> bool {
        let Header { t, head, points, controller, .. } = *header;
        let orders = 1..points.min(NODES);
        let attached = header.piece.is_some_and(|piece| {
            orders.contains(&piece.order)
                && orders.contains(&controller.order)
                && header.known.max(2) == points
                && header.h * self.stops.direction > 0.0
                && controller.size > 0.0
                && header.nodes.first() == Some(&0.0)
                && header.nodes.is_sorted_by(|a, b| a < b)
                && (head - piece.start).abs() <= LONGEST_PIECE * header.h.abs()
                && !self.stops.precedes(t, piece.start)
                && !self.stops.precedes(head, t)
                && (header.watchers.is_empty()
                    || header.detached
                    || (t.min(head)..=t.max(head)).contains(&header.searched))
        });
        (attached || (header.detached && header.piece.is_none()))
            && header.nodes.len() == points
            && points <= NODES
            && header.stats.is_plausible()
            && (header.detached || Events::are_sound(&header.watchers, t, header.searched))
            && header.changed.as_ref().is_none_or(|changed| {
                Rule::new(self.y.len(), changed.rtol.clone(), changed.atol.clone()).is_ok()
            })
            && header.companions.is_sound(points)
            && content.numbers().len()
                == ((1 + header.companions.count()) * (1 + 2 * points)
                    + usize::from(header.has_error))
                    * self.y.len()
            && content.numbers().all(f64::is_finite)
    }

    /// `f` at the end of a step, as that step saw it. The call is not counted.
    fn slope_at(
        &self,
        host: &mut Calls<'_>,
        [start, end]: [f64; 2],
        y: &[f64],
    ) -> Option<Vec<f64>> {
        let passes_a_stop = start != end && self.stops.precedes(self.stops.next_after(start), end);
        let [from, to] = if passes_a_stop { [start, end] } else { self.stops.window(start) };
        host.confine(from, to);
        let (stats, mut f) = (host.stats, vec![0.0; y.len()]);
        host.rhs(end, y, &mut f);
        host.inspect(Callback::Rhs, &f);
        let finite = host.checked([0.0]);
        host.stats = stats;
        finite.ok().map(|_| f)
    }

    /// Whether this system gives the stored `f` at the stored state, to what one step could notice.
    fn has_same_slope(&mut self, host: &mut Calls<'_>, header: &Header, content: &Content) -> bool {
        let size = host.size;
        let stored =
            |index: usize| content.numbers().skip(index * size).take(size).collect::<Vec<_>>();
        let (y, f) = (stored(1), stored(1 + header.points));
        let start = header.piece.map_or(header.head, |piece| piece.start);
        let Some(mut own) = self.slope_at(host, [start, header.head], &y) else { return false };
        if let Some(norm) = header.f_norm {
            return (plain_norm(host, &own) - norm).abs() <= 1e-6 * norm;
        }
        update(&mut own, [&f], |own, [stored]| own - stored);
        let stats = host.stats;
        let norms = self.stepper.norm.weigh(host, &y).and_then(|()| {
            host.checked(
                [&own, &f].map(|v| weighted_squares(v, &self.stepper.norm.weights).min(f64::MAX)),
            )
        });
        host.stats = stats;
        norms.is_ok_and(|[gap, whole]| gap.sqrt() <= 1e-9 * whole.sqrt() + 0.01 / header.h.abs())
    }
}

fn plain_norm(host: &mut Calls<'_>, v: &[f64]) -> f64 {
    host.gather([v.iter().map(|v| v.abs()).sum()]).iter().sum::<f64>().min(f64::MAX)
}

fn whole_digest(host: &mut Calls<'_>, rtol: &Tolerance, atol: &Tolerance) -> u32 {
    let places = host.placement().into_iter().flatten().enumerate();
    host.digest(places.map(|(i, place)| digest_at(place, [rtol.at(i), atol.at(i)])))
}
