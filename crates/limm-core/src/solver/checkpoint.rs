//! What a checkpoint holds, and when it fits a solver.

use std::path::{Path, PathBuf};

use limm_linalg::kernels::{update, weighted_squares};
use serde::{Deserialize, Serialize};

use super::checkpoint_file::{self, Content, Draft, Limits};
use super::driver::{Driver, Piece};
use super::events::{Events, Watcher};
use super::pace::Pace;
use crate::host::Calls;
use crate::norm::{Rule, digest};
use crate::step::{Controller, NODES};
use crate::{Callback, CheckpointError, Error, Mass, Stats, Tolerance};

/// No history is interpolated over more steps than this, even where the rounding of `t` stretches one.
const LONGEST_PIECE: f64 = 1e9;

/// The header of format version 1. Its keys are the field names of the types in it, so a renamed
/// field needs a serde alias, and a new one a default.
///
/// The vectors that follow are the visible state, then `points`
/// states and `points` slopes of the history, newest first.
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

    pub(super) fn save(&mut self, host: &mut Calls<'_>, path: &Path) -> Result<(), Error> {
        let f_norm = host.description.mass.varies().then(|| {
            let start = self.piece.map_or(self.head, |piece| piece.start);
            let f = self.slope_at(host, [start, self.head], &self.stepper.history.y[0]);
            f.map_or(0.0, |f| plain_norm(host, &f))
        });
        let (path, history) = (own_path(host, path), &self.stepper.history);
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
        };
        let past = history.y[..points].iter().chain(&history.f[..points]);
        let vectors: Vec<&[f64]> =
            std::iter::once(self.state()).chain(past.map(|vector| &vector[..])).collect();
        let header = serde_json::to_vec(&header).map_err(|error| CheckpointError::Io(error.into()));
        let draft = header.and_then(|header| Draft::write(&path, &header, &vectors));
        // No rank replaces its old file unless all have a new one.
        let published =
            host.agree(draft, CheckpointError::OtherRank).and_then(|draft| draft.publish(&path));
        host.agree(published, CheckpointError::OtherRank)
            .map_err(|reason| Error::Checkpoint { path, reason })?;
        self.stepper.resume(host, Some(memory));
        self.pace = Pace::default();
        Ok(())
    }

    pub(super) fn restore(&mut self, host: &mut Calls<'_>, path: &Path) -> Result<(), Error> {
        let path = own_path(host, path);
        let (header, content) =
            self.admit(host, &path).map_err(|reason| Error::Checkpoint { path, reason })?;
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
        (self.t, self.head, self.piece, self.controller) =
            (header.t, header.head, header.piece, header.controller);
        // A stop or end that is new to this run may lie within the stored step.
        self.detached =
            header.detached || self.stops.precedes(self.stops.next_after(header.t), header.head);
        self.stops.seek(header.t, header.stops_reported);
        self.events.restore(header.watchers, header.searched, self.stops.direction);
        (host.stats, self.initial_correction) = (header.stats, None);
        (self.origin, self.pace) = (header.origin, Pace::default());
        if let Some(ChangedTolerances { rtol, atol, .. }) = header.changed {
            self.stepper.norm.rule = Rule::Tolerances { rtol, atol };
        }

        self.stepper.resume(host, serde_json::from_value(header.solver_hint).ok());
        Ok(())
    }

    /// Reads a file, and refuses it on every rank unless it fits on all.
    fn admit(
        &mut self,
        host: &mut Calls<'_>,
        path: &Path,
    ) -> Result<(Header, Content), CheckpointError> {
        let read = checkpoint_file::read(path, Limits::of(host.size, self.events.watchers.len()))
            .and_then(|content| {
                let header =
                    serde_json::from_slice(content.header()).or(Err(CheckpointError::Corrupted))?;
                self.check_identity(host, &header)?;
                self.is_sound(&header, &content)
                    .then_some((header, content))
                    .ok_or(CheckpointError::Corrupted)
            });
        let (header, content) = host.agree(read, CheckpointError::OtherRank)?;
        let moments = host.gather([header.t, header.stats.steps as f64]);
        if moments.chunks(2).any(|moment| moment != &moments[..2]) {
            return Err(CheckpointError::Mismatch { what: "time from rank to rank" });
        }
        if !header.detached && !self.has_same_slope(host, &header, &content) {
            return Err(CheckpointError::Mismatch { what: "equations or their parameters" });
        }
        Ok((header, content))
    }

    fn check_identity(&self, host: &Calls<'_>, header: &Header) -> Result<(), CheckpointError> {
        let (stored, own) = (&header.run, self.identity(host));
        let differences = [
            (stored.global_size != own.global_size, "number of unknowns"),
            ((stored.size, stored.offset) != (own.size, own.offset), "split over ranks"),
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
            && content.numbers().len() == (1 + 2 * points) * self.y.len()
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

fn own_path(host: &Calls<'_>, path: &Path) -> PathBuf {
    match host.description.ranks.filter(|_| host.is_distributed()) {
        Some(ranks) => checkpoint_file::with_suffix(path, ranks.rank),
        None => path.to_owned(),
    }
}
