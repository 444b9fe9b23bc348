//! Colours that all ranks share. A coupling is an entry of a rank's rows in another rank's column.

use limm_linalg::{Coloring, SparseMatrix};

use crate::host::{Calls, Route};

/// The colour of a column that has none yet.
const NO_COLOR: u32 = u32::MAX;

/// Other ranks' unknowns, and the messages that fetch a number for each.
#[derive(Debug)]
pub(super) struct Ghosts {
    /// Their global numbers, rising.
    numbers: Vec<usize>,
    /// The unknowns of this rank that the others ask for.
    wanted: Vec<usize>,
    routes: [Route; 2],
    outgoing: Vec<f64>,
    incoming: Vec<f64>,
}

impl Ghosts {
    fn new(host: &Calls<'_>, mut numbers: Vec<usize>, owner: impl Fn(usize) -> usize) -> Self {
        numbers.sort_unstable();
        numbers.dedup();
        let mut requests = vec![Vec::new(); host.ranks()];
        numbers.iter().for_each(|&number| requests[owner(number)].push(number));
        let (asked, to) = host.exchange_lists(&requests);
        Self {
            routes: [to, Route::new(requests.iter().map(Vec::len))],
            outgoing: vec![0.0; asked.len()],
            incoming: vec![0.0; numbers.len()],
            wanted: asked.into_iter().map(|number| number - host.offset()).collect(),
            numbers,
        }
    }

    /// The position of a global column among the ghosts.
    pub(super) fn find(&self, column: usize) -> usize {
        self.numbers.partition_point(|&number| number < column)
    }

    /// The `value` of each ghost on its own rank. All ranks must call it together.
    pub(super) fn fetch(&mut self, host: &Calls<'_>, value: impl Fn(usize) -> f64) -> &[f64] {
        self.outgoing.iter_mut().zip(&self.wanted).for_each(|(out, &own)| *out = value(own));
        host.exchange(self.routes.each_ref(), &self.outgoing, &mut self.incoming);
        &self.incoming
    }
}

/// A colouring in which no row of any rank holds a colour twice.
pub(super) struct SharedColoring {
    pub(super) count: usize,
    pub(super) colors: Vec<u32>,
    pub(super) ghosts: Ghosts,
    pub(super) ghost_colors: Vec<u32>,
}

impl SharedColoring {
    /// Each rank colours its columns greedily, once the ranks that it must wait for are done.
    pub(super) fn new(
        host: &mut Calls<'_>,
        block: &SparseMatrix,
        couplings: &[(usize, usize)],
    ) -> Self {
        let size = host.size();
        let offset = host.offset();
        let rank = host.rank();
        let offsets = host.gather([offset as f64]);
        let owner = |column: usize| offsets.partition_point(|&first| first <= column as f64) - 1;
        let (coupled, shared) = shared_rows(host, block, couplings, owner);
        let is_own = |column: &usize| (offset..offset + size).contains(column);
        let others = shared.iter().flatten().copied().filter(|column| !is_own(column));
        let mut ghosts = Ghosts::new(host, others.collect(), owner);
        let local =
            |j: &usize| (if is_own(j) { j - offset } else { size + ghosts.find(*j) }) as u32;
        let shared: Vec<Vec<u32>> =
            shared.iter().map(|row| row.iter().map(local).collect()).collect();
        let row = |i: usize| match i.checked_sub(size) {
            Some(extra) => &shared[extra][..],
            None if coupled[i] => &[],
            None => &block.columns()[block.row(i)],
        };

        // In this order a chain of ranks takes only as many rounds as its length has bits.
        let goes_first = |column: usize| owner(column).reverse_bits() < rank.reverse_bits();
        let mut coloring = None;
        let mut ghost_colors = vec![NO_COLOR; ghosts.numbers.len()];
        while host.any(coloring.is_none()) {
            let mut known = ghosts.numbers.iter().zip(&ghost_colors);
            if coloring.is_none() && !known.any(|(&j, &color)| color == NO_COLOR && goes_first(j)) {
                coloring = Some(Coloring::around(size + shared.len(), size, &ghost_colors, row));
            }
            let color = |j: usize| coloring.as_ref().map_or(NO_COLOR, |own| own.colors()[j]);
            let fetched = ghosts.fetch(host, |j| f64::from(color(j)));
            ghost_colors = fetched.iter().map(|&color| color as u32).collect();
        }
        let (count, colors) =
            coloring.map(|own| (own.count(), own.colors().to_vec())).unwrap_or_default();
        Self { count: host.largest(count as f64) as usize, colors, ghosts, ghost_colors }
    }
}

/// Whether each row of this rank has couplings, and the global columns of all rows, of any rank,
/// that tie this rank to another.
fn shared_rows(
    host: &Calls<'_>,
    block: &SparseMatrix,
    couplings: &[(usize, usize)],
    owner: impl Fn(usize) -> usize,
) -> (Vec<bool>, Vec<Vec<usize>>) {
    let mut coupled = vec![false; host.size()];
    let mut rows = Vec::new();
    let mut messages = vec![Vec::new(); host.ranks()];
    for entries in couplings.chunk_by(|a, b| a.0 == b.0) {
        let own =
            block.columns()[block.row(entries[0].0)].iter().map(|&j| host.offset() + j as usize);
        let row: Vec<usize> = own.chain(entries.iter().map(|entry| entry.1)).collect();
        for of_one_rank in entries.chunk_by(|a, b| owner(a.1) == owner(b.1)) {
            messages[owner(of_one_rank[0].1)].extend([row.len()].iter().chain(&row));
        }
        coupled[entries[0].0] = true;
        rows.push(row);
    }
    let (received, _) = host.exchange_lists(&messages);
    let mut rest = &received[..];
    while let [length, tail @ ..] = rest {
        rows.push(tail[..*length].to_vec());
        rest = &tail[*length..];
    }
    (coupled, rows)
}
