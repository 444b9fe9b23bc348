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

/// A row may be given this many columns that it may not have, to save two calls.
const FEW_COLUMNS: usize = 2;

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
    /// That of each column.
    classes: Vec<u32>,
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
        let classes = (0..modulus as u32).cycle().take(size).collect();
        let mut inverses = vec![0, 1];
        for residue in 2..modulus {
            let inverse = (modulus - modulus / residue) * inverses[modulus % residue] as usize;
            inverses.push((inverse % modulus) as u32);
        }
        Ok(Self { modulus: modulus as u32, classes, inverses, starts, responses })
    }

    fn of(&self, row: usize) -> &[Response] {
        &self.responses[self.starts[row]..self.starts[row + 1]]
    }
}

/// The columns `first`, `first + step`, and so on.
#[derive(Clone, Copy)]
struct Progression {
    first: usize,
    step: usize,
}

impl Progression {
    /// Those of them that are in this class of a round. They may all lie beyond the last column.
    fn within(self, class: u32, round: &Round) -> Self {
        let modulus = round.modulus;
        let gap = class + modulus - round.classes.get(self.first).map_or(0, |&own| own);
        let inverse = round.inverses[round.classes[self.step] as usize];
        let steps = u64::from(gap) * u64::from(inverse) % u64::from(modulus);
        Self { first: self.first + self.step * steps as usize, step: self.step * modulus as usize }
    }
}

/// The responses of one row in all rounds, with the known columns that are behind each.
#[derive(Default)]
struct Ledger {
    /// For each round, where its classes begin in `places`.
    first_classes: Vec<usize>,
    /// For each class, the place of its response, if there is one.
    places: Vec<Option<u32>>,
    lines: Vec<Line>,
}

#[derive(Clone, Copy)]
struct Line {
    round: u32,
    response: Response,
    /// The known columns in its class.
    occupants: u32,
}

impl Ledger {
    /// Turns to this row, of which no column is known yet.
    fn open(&mut self, rounds: &[Round], row: usize) {
        for line in self.lines.drain(..) {
            self.places[self.first_classes[line.round as usize] + line.response.class as usize] =
                None;
        }
        for round in &rounds[self.first_classes.len()..] {
            self.first_classes.push(self.places.len());
            self.places.resize(self.places.len() + round.modulus as usize, None);
        }
        for (number, round) in rounds.iter().enumerate() {
            for &response in round.of(row) {
                let place = &mut self.places[self.first_classes[number] + response.class as usize];
                *place = Some(self.lines.len() as u32);
                self.lines.push(Line { round: number as u32, response, occupants: 0 });
            }
        }
    }

    /// The place of the response to this column's class in a round, if there is one.
    fn place(&self, rounds: &[Round], number: usize, column: u32) -> Option<usize> {
        let class = rounds[number].classes[column as usize] as usize;
        self.places[self.first_classes[number] + class].map(|place| place as usize)
    }

    /// Whether the row has responded to this column's class in every round.
    fn admits(&self, rounds: &[Round], column: u32) -> bool {
        (0..rounds.len()).all(|number| self.place(rounds, number, column).is_some())
    }

    fn enter(&mut self, rounds: &[Round], column: u32) {
        for number in 0..rounds.len() {
            if let Some(place) = self.place(rounds, number, column) {
                self.lines[place].occupants += 1;
            }
        }
    }

    /// The column that alone can be behind this response and the later ones that equal it, if at most
    /// `trials` columns have their residues.
    fn column_behind(&self, rounds: &[Round], place: usize, trials: usize) -> Option<u32> {
        let size = rounds[0].classes.len();
        let Line { round, response, .. } = self.lines[place];
        let step = rounds[round as usize].modulus as usize;
        let mut columns = Progression { first: response.class as usize, step };
        for line in &self.lines[place + 1..] {
            if line.response.change == response.change {
                columns = columns.within(line.response.class, &rounds[line.round as usize]);
                if columns.step >= size {
                    break;
                }
            }
        }
        if size > trials.saturating_mul(columns.step) {
            return None;
        }
        let candidates = (columns.first..size).step_by(columns.step).map(|column| column as u32);
        let mut admitted = candidates.filter(|&column| self.admits(rounds, column));
        admitted.next().filter(|_| admitted.next().is_none())
    }

    /// The change of the row that may be rounding.
    fn rounding(&self) -> f64 {
        ROUNDING * self.lines.iter().fold(0.0, |top, line| line.response.change.abs().max(top))
    }

    /// Whether one of these columns is behind each response, and always has the same one when it is
    /// alone. A further entry could then hide only in classes that hold several columns.
    fn is_explained(&self, rounds: &[Round], columns: &[u32]) -> bool {
        let rounding = self.rounding();
        let mut doubt = 1.0;
        for lines in self.lines.chunk_by(|a, b| a.round == b.round) {
            if lines.iter().any(|it| it.occupants == 0 && it.response.change.abs() > rounding) {
                return false;
            }
            let crowded = lines.iter().filter(|line| line.occupants > 1).count();
            doubt *= crowded as f64 / f64::from(rounds[lines[0].round as usize].modulus);
        }
        let is_consistent = |&column: &u32| {
            let places = (0..rounds.len()).filter_map(|number| self.place(rounds, number, column));
            let mut alone = places.map(|place| &self.lines[place]).filter(|it| it.occupants == 1);
            let first = alone.next().map_or(0.0, |line| line.response.change);
            alone.all(|line| (line.response.change - first).abs() <= rounding)
        };
        (doubt <= DOUBT || self.lines.is_empty()) && columns.iter().all(is_consistent)
    }
}

struct Search {
    rounds: Vec<Round>,
    /// The columns that are known of each row.
    columns: Vec<Vec<u32>>,
    /// The rows whose responses those do not yet explain.
    open: Vec<usize>,
    is_open: Vec<bool>,
    ledger: Ledger,
}

impl Search {
    fn new(size: usize) -> Self {
        Self {
            rounds: Vec::new(),
            columns: vec![Vec::new(); size],
            open: (0..size).collect(),
            is_open: vec![true; size],
            ledger: Ledger::default(),
        }
    }

    fn size(&self) -> usize {
        self.columns.len()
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
        self.close_explained(|search, row| search.match_responses(row, trials));
        // Most patterns are symmetric.
        let mut mirrored = Vec::new();
        for (row, columns) in self.columns.iter().enumerate() {
            let open = columns.iter().filter(|&&column| self.is_open[column as usize]);
            mirrored.extend(open.map(|&column| (column as usize, row as u32)));
        }
        mirrored.sort_unstable();
        let mut left = &mirrored[..];
        self.close_explained(|search, row| {
            let own = left.split_off(..left.partition_point(|it| it.0 == row)).unwrap_or_default();
            own.iter().for_each(|&(_, column)| search.add(row, column));
        });
    }

    /// Lets `extend` add columns to each open row in turn, to which the ledger has been opened.
    fn close_explained(&mut self, mut extend: impl FnMut(&mut Self, usize)) {
        let mut open = std::mem::take(&mut self.open);
        open.retain(|&row| {
            self.ledger.open(&self.rounds, row);
            self.columns[row].iter().for_each(|&column| self.ledger.enter(&self.rounds, column));
            extend(self, row);
            self.is_open[row] = !self.ledger.is_explained(&self.rounds, &self.columns[row]);
            self.is_open[row]
        });
        self.open = open;
    }

    /// Adds a column to the row of the ledger, if that admits it.
    fn add(&mut self, row: usize, column: u32) {
        if let Err(place) = self.columns[row].binary_search(&column)
            && self.ledger.admits(&self.rounds, column)
        {
            self.columns[row].insert(place, column);
            self.ledger.enter(&self.rounds, column);
        }
    }

    fn match_responses(&mut self, row: usize, trials: usize) {
        let expected = self.rounds[0].of(row).len() + 2;
        self.columns[row].reserve(expected);
        // A response that recurs names its column at once. The others are mostly sums of those.
        for trials in [1, trials] {
            for place in 0..self.ledger.lines.len() {
                if self.ledger.lines[place].occupants == 0
                    && let Some(column) = self.ledger.column_behind(&self.rounds, place, trials)
                {
                    self.add(row, column);
                }
            }
        }
    }

    /// Gives each of the last open rows all the columns that it admits, unless those are many and the
    /// row turns out to mirror its column.
    fn finish(mut self, prober: &mut Prober<'_, '_>) -> Result<Pattern, Halt> {
        let size = self.size();
        for row in std::mem::take(&mut self.open) {
            self.ledger.open(&self.rounds, row);
            let admitted = (0..size as u32).filter(|&j| self.ledger.admits(&self.rounds, j));
            let admitted: Vec<_> = admitted.collect();
            if admitted.len() > self.columns[row].len() + FEW_COLUMNS {
                prober.column(row)?.iter().for_each(|&mirrored| self.add(row, mirrored));
                let known = &self.columns[row];
                prober.respond((0..size).filter(|&j| known.binary_search(&(j as u32)).is_err()))?;
                if prober.change(row).abs() <= self.ledger.rounding() {
                    continue;
                }
            }
            self.columns[row] = admitted;
        }
        let rows = self.columns.iter().enumerate();
        let entries = rows.flat_map(|(i, columns)| columns.iter().map(move |&j| (i, j as usize)));
        Ok(Pattern::from_entries(size, entries))
    }
}
