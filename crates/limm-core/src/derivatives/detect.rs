//! Finding a pattern for the solves, in the cheapest way that suits it, and only if it is worth that.
//!
//! A few single columns show about how full the matrix is. What a search would take follows from that,
//! and is known before it begins. Single columns bound it at two calls of `f` for each unknown.

use limm_linalg::Pattern;

use super::halving::{Budget, find_pattern};
use super::probe::{Probe, random_column};
use super::prober::{Halt, Prober};
use super::{residues, stencil};
use crate::Cause;
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Point;

/// The columns from which the others are judged.
const SAMPLES: usize = 5;

/// A search goes on while it takes at most this many times what was expected.
const SLACK: f64 = 4.0;

/// What it takes to find a pattern, and how large that is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Effort {
    pub(crate) calls: f64,
    pub(crate) entries: f64,
}

impl Effort {
    /// What is expected before anything is known: a stencil in up to three dimensions.
    pub(crate) fn usual(size: f64) -> Self {
        Self::of_stencil(size, size.min(7.0))
    }

    fn of_stencil(size: f64, height: f64) -> Self {
        Self { calls: stencil::calls(height).min(size), entries: height * size }
    }

    fn is_far_above(self, expected: Self) -> bool {
        self.calls > SLACK * expected.calls || self.entries > SLACK * expected.entries
    }
}

/// The outcome of a search.
pub(crate) enum Detection {
    /// It may lack an entry that is zero near the point, or a rare one off a stencil's diagonals.
    Found(Pattern),
    /// It would take this, which is far more than was expected.
    NotYet(Effort),
}

/// Seeks the pattern near `point`. An entry that an earlier search has `missed` rules out the ways
/// that miss it again.
pub(crate) fn detect(
    host: &mut Calls<'_>,
    constraints: &Constraints,
    point: &Point<'_>,
    expected: Effort,
    missed: Option<(usize, usize)>,
) -> Result<Detection, Cause> {
    let probes = Probe::near(constraints, point.place(), |i| point.norm.tolerance(i));
    match Prober::new(host, &probes[1]).and_then(|mut it| search(&mut it, expected, missed)) {
        Ok(detection) => Ok(detection),
        Err(Halt::Failed(cause)) => Err(cause),
        Err(Halt::Refused) => halve(host, &probes, expected),
    }
}

fn search(
    prober: &mut Prober<'_, '_>,
    expected: Effort,
    missed: Option<(usize, usize)>,
) -> Result<Detection, Halt> {
    let size = prober.size();
    let height = typical_height(prober)?;
    let unless_costly = |effort: Effort| effort.is_far_above(expected).then_some(effort);
    let n = size as f64;
    if 2 * height > size {
        let effort = unless_costly(Effort { calls: SAMPLES as f64, entries: n * n });
        return Ok(effort.map_or_else(|| Detection::Found(Pattern::dense(size)), Detection::NotYet));
    }
    let as_stencil = Effort::of_stencil(n, height as f64);
    if let Some(effort) = unless_costly(as_stencil) {
        return Ok(Detection::NotYet(effort));
    }
    let is_complete = |found: &Pattern| missed.is_none_or(|at| found.entries().any(|it| it == at));
    if as_stencil.calls < n
        && let Some(found) = stencil::guess(prober, height)?.filter(is_complete)
    {
        return Ok(Detection::Found(found));
    }
    let calls = residues::calls(size, height);
    if calls < n {
        if let Some(effort) = unless_costly(Effort { calls, ..as_stencil }) {
            return Ok(Detection::NotYet(effort));
        }
        let allowance = n.min(SLACK * calls.max(expected.calls));
        if let Some(found) = residues::search(prober, height, allowance as usize)? {
            return Ok(Detection::Found(found));
        }
        if allowance < n {
            return Ok(Detection::NotYet(Effort { calls: allowance, ..as_stencil }));
        }
    } else if let Some(effort) = unless_costly(Effort { calls: n, ..as_stencil }) {
        return Ok(Detection::NotYet(effort));
    }
    column_by_column(prober).map(Detection::Found)
}

/// The median number of entries in a column.
fn typical_height(prober: &mut Prober<'_, '_>) -> Result<usize, Halt> {
    let mut heights = [0; SAMPLES];
    for (draw, height) in heights.iter_mut().enumerate() {
        *height = prober.column(random_column(draw, 10, prober.size()))?.len();
    }
    heights.sort_unstable();
    Ok(heights[SAMPLES / 2].max(1))
}

fn column_by_column(prober: &mut Prober<'_, '_>) -> Result<Pattern, Halt> {
    let size = prober.size();
    let mut entries = Vec::new();
    for column in 0..size {
        entries.extend(prober.column(column)?.iter().map(|&row| (row as usize, column)));
    }
    Ok(Pattern::from_entries(size, entries))
}

/// The slow search, which copes with an `f` that refuses some of the states.
fn halve(host: &mut Calls<'_>, probes: &[Probe], expected: Effort) -> Result<Detection, Cause> {
    let size = host.size();
    let entries = SLACK * expected.entries;
    if entries >= (size as f64).powi(2) {
        return Ok(Detection::Found(Pattern::dense(size)));
    }
    let budget = Budget { entries: entries as usize, colors: (SLACK * expected.calls) as usize };
    match find_pattern(host, probes, budget, &mut Calls::rhs) {
        Err(Cause::MatrixTooLarge) => {
            Ok(Detection::NotYet(Effort { calls: SLACK * expected.calls, entries }))
        }
        found => found.map(Detection::Found),
    }
}
