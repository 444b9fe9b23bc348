//! Finding a sparse pattern whose unknowns come in any order.
//!
//! A round moves together the columns that are equal modulo a prime, and notes how each row responds to
//! each such class. Where a class holds only one column of a row, the response is the same number in
//! every round. Equal responses thus give that column's residues, and the Chinese remainder theorem
//! gives the column. Rows of `d` entries take about `3 d` calls a round, and four to six rounds.
//!
//! The row of a hub responds to every class. It is taken to mirror its column, and that is checked.

use limm_linalg::Pattern;

use super::prober::{Halt, Prober};

/// The classes of a round for each entry of a row.
const CLASSES_PER_ENTRY: usize = 3;

/// A response below this share of the row's largest may be rounding.
const ROUNDING: f64 = 1e-10;

/// The chance of an unseen entry that a finished row may be left with.
const DOUBT: f64 = 1e-6;

/// The columns for each unknown that one pass may try against the responses.
const TRIALS: usize = 40;

/// The calls that a matrix is expected to take, whose columns have this typical height.
pub(super) fn calls(size: usize, height: usize) -> f64 {
    let modulus = first_modulus(height);
    1.4 * (modulus * (digits(size, modulus) + 2)) as f64
}

fn first_modulus(height: usize) -> usize {
    prime_from(CLASSES_PER_ENTRY * height.max(4))
}

/// The residues that name a column.
fn digits(size: usize, modulus: usize) -> usize {
    size.ilog(modulus) as usize + 1
}

fn prime_from(least: usize) -> usize {
    (least..).find(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0)).unwrap_or(least)
}

/// The pattern, unless it takes more than `allowance` calls.
pub(super) fn search(
    prober: &mut Prober<'_, '_>,
    height: usize,
    allowance: usize,
) -> Result<Option<Pattern>, Halt> {
    let size = prober.size();
    let last_call = prober.calls() + allowance;
    let mut search = Search::new(size);
    let mut modulus = first_modulus(height);
    let first_rounds = digits(size, modulus) + 1;
    while prober.calls() + modulus <= last_call {
        search.rounds.push(Round::probe(prober, modulus, &search.is_open)?);
        modulus = prime_from(modulus + 1);
        if search.rounds.len() < first_rounds {
            continue;
        }
        search.decode();
        if 2 * search.open.len() <= modulus {
            return search.finish(prober).map(Some);
        }
        let wanted = CLASSES_PER_ENTRY * search.typical_open_row();
        modulus = prime_from(wanted.clamp(modulus, 2 * modulus));
    }
    Ok(None)
}

/// What moving one class has added to one row.
#[derive(Clone, Copy, Default)]
struct Response {
    class: u32,
    change: f64,
}

/// The responses of the open rows to the classes of one modulus.
struct Round {
    modulus: u32,
    /// The inverse of each residue, and zero for zero.
    inverses: Vec<u32>,
    /// Row `i` has `responses[starts[i]..starts[i + 1]]`, by rising class.
    starts: Vec<usize>,
    responses: Vec<Response>,
}

impl Round {
    fn probe(prober: &mut Prober<'_, '_>, modulus: usize, is_open: &[bool]) -> Result<Self, Halt> {
        let size = prober.size();
        let mut found = Vec::new();
        let mut starts = vec![0; size + 2];
        for class in 0..modulus {
            prober.respond((class..size).step_by(modulus))?;
            for &row in prober.changed().iter().filter(|&&row| is_open[row as usize]) {
                found.push((row, class as u32, prober.change(row as usize)));
                starts[row as usize + 2] += 1;
            }
        }
        (2..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let mut responses = vec![Response::default(); found.len()];
        for (row, class, change) in found {
            let next = &mut starts[row as usize + 1];
            responses[*next] = Response { class, change };
            *next += 1;
        }
        let mut inverses = vec![0, 1];
        for residue in 2..modulus {
            let inverse = (modulus - modulus / residue) * inverses[modulus % residue] as usize;
            inverses.push((inverse % modulus) as u32);
        }
        Ok(Self { modulus: modulus as u32, inverses, starts, responses })
    }

    fn of(&self, row: usize) -> &[Response] {
        &self.responses[self.starts[row]..self.starts[row + 1]]
    }

    /// Which of a row's responses is the one to the class of this column, if there is one.
    fn find(&self, row: usize, column: u32) -> Option<usize> {
        let class = column % self.modulus;
        self.of(row).binary_search_by_key(&class, |response| response.class).ok()
    }
}

/// The columns `first`, `first + step`, and so on.
#[derive(Clone, Copy)]
struct Progression {
    first: usize,
    step: usize,
}

impl Progression {
    /// Those of them below `size` that are in this class of a round.
    fn within(self, class: u32, round: &Round, size: usize) -> Self {
        let modulus = round.modulus as usize;
        let gap = (class as usize + modulus - self.first % modulus) % modulus;
        let steps = gap * round.inverses[self.step % modulus] as usize % modulus;
        let first = self.first.saturating_add(self.step.saturating_mul(steps)).min(size);
        // Once there is at most one, any longer step does.
        Self { first, step: if self.step < size { self.step * modulus } else { self.step } }
    }
}

/// A response of the row that is being decoded.
#[derive(Clone, Copy)]
struct Sighting {
    /// The bits of the change.
    change: u64,
    class: u32,
    round: u32,
}

struct Search {
    rounds: Vec<Round>,
    /// The columns that are known of each row.
    columns: Vec<Vec<u32>>,
    /// The rows whose responses those do not yet explain.
    open: Vec<usize>,
    is_open: Vec<bool>,
    /// Work space: the responses of a row, the columns in each of its classes, and
    /// each column's response.
    sorted: Vec<Sighting>,
    occupants: Vec<u32>,
    signatures: Vec<Option<f64>>,
}

impl Search {
    fn new(size: usize) -> Self {
        Self {
            rounds: Vec::new(),
            columns: vec![Vec::new(); size],
            open: (0..size).collect(),
            is_open: vec![true; size],
            sorted: Vec::new(),
            occupants: Vec::new(),
            signatures: Vec::new(),
        }
    }

    fn size(&self) -> usize {
        self.columns.len()
    }

    /// Whether the row has responded to this column's class in every round.
    fn admits(&self, row: usize, column: u32) -> bool {
        self.rounds.iter().all(|round| round.find(row, column).is_some())
    }

    fn add(&mut self, row: usize, column: u32) {
        if let Err(place) = self.columns[row].binary_search(&column) {
            self.columns[row].insert(place, column);
        }
    }

    /// The median number of the open rows' responses in the latest round.
    fn typical_open_row(&self) -> usize {
        let latest = &self.rounds[self.rounds.len() - 1];
        let mut counts: Vec<_> = self.open.iter().map(|&row| latest.of(row).len()).collect();
        *counts.select_nth_unstable(self.open.len() / 2).1
    }

    /// Finds what columns it can of the open rows, and closes those that are then explained.
    fn decode(&mut self) {
        let trials = TRIALS * self.size() / self.open.len();
        self.close_if(|search, row| {
            search.match_responses(row, trials);
            search.is_explained(row)
        });
        // Most patterns are symmetric.
        for row in 0..self.size() {
            for index in 0..self.columns[row].len() {
                let mirrored = self.columns[row][index] as usize;
                if self.is_open[mirrored] && self.admits(mirrored, row as u32) {
                    self.add(mirrored, row as u32);
                }
            }
        }
        self.close_if(Self::is_explained);
    }

    fn close_if(&mut self, mut is_done: impl FnMut(&mut Self, usize) -> bool) {
        let mut open = std::mem::take(&mut self.open);
        open.retain(|&row| {
            self.is_open[row] = !is_done(self, row);
            self.is_open[row]
        });
        self.open = open;
    }

    /// Adds each column that alone can be behind a set of equal responses, if at most `trials` columns
    /// have their residues.
    fn match_responses(&mut self, row: usize, trials: usize) {
        let mut sorted = std::mem::take(&mut self.sorted);
        sorted.clear();
        for (number, round) in self.rounds.iter().enumerate() {
            let sightings = round.of(row).iter().map(|response| Sighting {
                change: response.change.to_bits(),
                class: response.class,
                round: number as u32,
            });
            sorted.extend(sightings);
        }
        sorted.sort_unstable_by_key(|sighting| sighting.change);
        // Most responses that are seen only once are sums of those of known columns.
        for is_repeated in [true, false] {
            let sets = sorted.chunk_by(|a, b| a.change == b.change);
            for equal in sets.filter(|equal| (equal.len() > 1) == is_repeated) {
                if let Some(column) = self.new_column_behind(row, equal, trials) {
                    self.add(row, column);
                }
            }
        }
        self.sorted = sorted;
    }

    fn new_column_behind(&self, row: usize, equal: &[Sighting], trials: usize) -> Option<u32> {
        let size = self.size();
        let modulus = |sighting: &Sighting| self.rounds[sighting.round as usize].modulus;
        let is_behind = |column: &u32| equal.iter().all(|it| column % modulus(it) == it.class);
        if self.columns[row].iter().any(is_behind) {
            return None;
        }
        let all = Progression { first: 0, step: 1 };
        let columns = equal.iter().fold(all, |columns, it| {
            columns.within(it.class, &self.rounds[it.round as usize], size)
        });
        if size / columns.step > trials {
            return None;
        }
        let candidates = (columns.first..size).step_by(columns.step).map(|column| column as u32);
        let mut admitted = candidates.filter(|&column| self.admits(row, column));
        admitted.next().filter(|_| admitted.next().is_none())
    }

    /// The change of a row that may be rounding.
    fn rounding(&self, row: usize) -> f64 {
        let changes = self.rounds[0].of(row).iter().map(|response| response.change.abs());
        ROUNDING * changes.fold(0.0, f64::max)
    }

    /// Whether a known column is behind each response, and always has the same one when it is alone.
    /// A further entry could then hide only in classes that hold several columns.
    fn is_explained(&mut self, row: usize) -> bool {
        let rounding = self.rounding(row);
        let Self { rounds, columns, occupants, signatures, .. } = self;
        let columns = &columns[row];
        signatures.clear();
        signatures.resize(columns.len(), None);
        let mut doubt = 1.0;
        for round in rounds.iter() {
            const SEVERAL: u32 = u32::MAX - 1;
            const NONE: u32 = u32::MAX;
            occupants.clear();
            occupants.resize(round.of(row).len(), NONE);
            for (number, &column) in columns.iter().enumerate() {
                if let Some(at) = round.find(row, column) {
                    occupants[at] = if occupants[at] == NONE { number as u32 } else { SEVERAL };
                }
            }
            let mut crowded = 0;
            for (&occupant, &Response { change, .. }) in occupants.iter().zip(round.of(row)) {
                let expected = match occupant {
                    NONE => 0.0,
                    SEVERAL => change,
                    alone => *signatures[alone as usize].get_or_insert(change),
                };
                if (change - expected).abs() > rounding {
                    return false;
                }
                crowded += u32::from(occupant == SEVERAL);
            }
            doubt *= f64::from(crowded) / f64::from(round.modulus);
        }
        doubt <= DOUBT
    }

    /// Gives each of the last open rows all the columns that it admits, unless those are many and the
    /// row turns out to mirror its column.
    fn finish(mut self, prober: &mut Prober<'_, '_>) -> Result<Pattern, Halt> {
        let size = self.size();
        let mut hubs = Vec::new();
        for row in std::mem::take(&mut self.open) {
            let admitted: Vec<_> = (0..size as u32).filter(|&j| self.admits(row, j)).collect();
            if admitted.len() <= 2 * self.columns[row].len() + 8 {
                self.columns[row] = admitted;
                continue;
            }
            prober.column(row)?.iter().for_each(|&mirrored| self.add(row, mirrored));
            hubs.push((row, admitted));
        }
        for (row, admitted) in hubs {
            let known = &self.columns[row];
            prober.respond((0..size).filter(|&j| known.binary_search(&(j as u32)).is_err()))?;
            if prober.change(row).abs() > self.rounding(row) {
                self.columns[row] = admitted;
            }
        }
        let rows = self.columns.iter().enumerate();
        let entries = rows.flat_map(|(i, columns)| columns.iter().map(move |&j| (i, j as usize)));
        Ok(Pattern::from_entries(size, entries))
    }
}
