//! The files of a checkpoint: `NAME` from one process, or `NAME.RANK` from each of several.
//!
//! All ranks first write drafts that carry one random tag. The moment at which rank 0 renames its
//! draft makes that generation the checkpoint. The others rename theirs afterwards, and until then
//! a reader finds them by the tag in `NAME.0`.

use std::fs;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::file::{self, Limits, Reader};
use crate::draft::{Draft, new_tag, remove_abandoned, with_suffix};
use crate::host::Calls;
use crate::{CheckpointError, Error};

/// What a file says of its place among the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Part {
    /// The ranks that wrote the checkpoint.
    ranks: usize,
    /// The tag of their drafts; zero for one process.
    tag: u64,
    /// Where there are both `NAME` and `NAME.0`, it is higher in the later.
    succession: u32,
    placement: Vec<Range<usize>>,
}

/// The keys of a header that say which unknowns a file holds.
#[derive(Deserialize)]
struct Label {
    run: Slice,
    /// Absent in the files of the first releases.
    part: Option<Part>,
}

#[derive(Deserialize)]
struct Slice {
    size: usize,
    global_size: usize,
    offset: usize,
}

impl Label {
    fn of(reader: &Reader) -> Option<Self> {
        serde_json::from_slice(reader.header()).ok()
    }

    fn peek(path: &Path, limits: Limits) -> Option<Self> {
        Self::of(&path.is_file().then(|| Reader::open(path, limits).ok())??)
    }

    fn is_one_of_several(&self) -> bool {
        self.part.as_ref().map_or(self.run.size != self.run.global_size, |part| part.ranks > 1)
    }

    fn succession(&self) -> u32 {
        self.part.as_ref().map_or(0, |part| part.succession)
    }

    fn is_slice_of(&self, host: &Calls<'_>) -> bool {
        (self.run.size, self.run.offset) == (host.size(), host.offset())
            && self.part.as_ref().is_none_or(|part| part.placement == host.placement())
    }
}

/// One generation of a checkpoint.
pub(super) struct Generation<'a> {
    name: &'a Path,
    /// Whether its files are `NAME.RANK`.
    is_split: bool,
    ranks: usize,
    tag: u64,
    succession: u32,
    limits: Limits,
}

/// The first of the files `NAME.RANK`, unless that name belongs to something else.
fn first_part(name: &Path, limits: Limits) -> Option<Label> {
    Label::peek(&with_suffix(name, 0), limits).filter(Label::is_one_of_several)
}

/// What rank 0 finds out, on every rank. The others need not see its files.
fn from_first_rank<const N: usize>(
    host: &mut Calls<'_>,
    find: impl FnOnce() -> [u64; N],
) -> [u64; N] {
    let found = if host.rank() == 0 { find() } else { [0; N] };
    let all = host.gather(found.map(|number| number as f64));
    std::array::from_fn(|k| all[k] as u64)
}

impl<'a> Generation<'a> {
    /// The generation that these ranks are about to write.
    pub(super) fn next(host: &mut Calls<'_>, name: &'a Path, limits: Limits) -> Self {
        let is_split = host.is_distributed();
        let ranks = host.ranks();
        let [tag, succession] = from_first_rank(host, || {
            let other = if is_split { Label::peek(name, limits) } else { first_part(name, limits) };
            [new_tag(), other.map_or(0, |other| other.succession().saturating_add(1).into())]
        });
        Self { name, is_split, ranks, tag, succession: succession as u32, limits }
    }

    /// The latest generation. With none, it has the files that these ranks would write.
    pub(super) fn latest(host: &mut Calls<'_>, name: &'a Path, limits: Limits) -> Self {
        let is_distributed = host.is_distributed();
        let count = host.ranks();
        let [is_split, ranks, tag] = from_first_rank(host, || {
            let first = first_part(name, limits);
            let whole =
                (is_distributed || first.is_some()).then(|| Label::peek(name, limits)).flatten();
            // A damaged file of these ranks' own kind is reported, and not passed over.
            let is_split = match (&whole, &first) {
                (Some(whole), Some(first))
                    if whole.run.global_size == first.run.global_size
                        && whole.succession() != first.succession() =>
                {
                    first.succession() > whole.succession()
                }
                (Some(_), None) => is_distributed && with_suffix(name, 0).exists(),
                (None, Some(_)) => is_distributed || !name.exists(),
                _ => is_distributed,
            };
            match first.and_then(|first| first.part) {
                _ if !is_split => [0, 1, 0],
                Some(part) => [1, part.ranks as u64, part.tag],
                None => [1, count as u64, 0],
            }
        });
        Self { name, is_split: is_split == 1, ranks: ranks as usize, tag, succession: 0, limits }
    }

    fn path(&self, rank: usize) -> PathBuf {
        if self.is_split { with_suffix(self.name, rank) } else { self.name.to_owned() }
    }

    /// A failure that is reported with the file of this rank's number, or else the first.
    pub(super) fn refusal(&self, host: &Calls<'_>, reason: CheckpointError) -> Error {
        let rank = Some(host.rank()).filter(|&rank| rank < self.ranks);
        Error::Checkpoint { path: self.path(rank.unwrap_or(0)), reason }
    }

    /// For this rank's header.
    pub(super) fn part(&self, host: &Calls<'_>) -> Part {
        let Self { ranks, tag, succession, is_split, .. } = *self;
        Part { ranks, tag: if is_split { tag } else { 0 }, succession, placement: host.placement() }
    }

    /// Writes this rank's file. Unless all succeed in that, the old generation stands.
    pub(super) fn write(
        &self,
        host: &mut Calls<'_>,
        header: &impl Serialize,
        vectors: &[&[f64]],
    ) -> Result<(), CheckpointError> {
        let rank = host.rank();
        let path = self.path(rank);
        let draft = Draft::create(&path, self.tag).and_then(|draft| {
            file::write(draft.file(), &serde_json::to_vec(header)?, vectors)?;
            draft.sync().map(|()| draft)
        });
        let mut draft = agree(host, draft)?;
        let older = (rank == 0 && self.is_split).then(|| first_part(self.name, self.limits)?.part);
        agree(host, if rank == 0 { publish(&draft, &path) } else { Ok(()) })?;
        draft.keep();
        agree(host, if rank == 0 { Ok(()) } else { publish(&draft, &path) })?;
        if rank == 0 {
            let surplus = self.ranks..older.flatten().map_or(0, |older| older.ranks);
            _ = surplus
                .map(|rank| self.path(rank))
                .try_for_each(|path| fs::rename(&path, with_suffix(&path, "previous")));
            remove_abandoned(self.name);
        }
        Ok(())
    }

    /// Opens the file of one rank, which may still be a draft, and checks that it belongs here.
    fn open(&self, host: &Calls<'_>, rank: usize) -> Result<(Reader, Label), CheckpointError> {
        let path = self.path(rank);
        let draft = self.is_split.then(|| Reader::open(&Draft::name(&path, self.tag), self.limits));
        let mut reader = match draft {
            Some(Err(CheckpointError::Io(error))) if error.kind() == ErrorKind::NotFound => None,
            draft => draft,
        }
        .unwrap_or_else(|| Reader::open(&path, self.limits))?;
        let what = match Label::of(&reader) {
            None => return reader.finish(drop).and(Err(CheckpointError::Corrupted)),
            Some(label) if label.run.global_size != host.global_size() => "number of unknowns",
            Some(label) if !self.is_split && label.is_one_of_several() => "split over ranks",
            Some(label) if label.part.as_ref().map_or(0, |part| part.tag) != self.tag => {
                "time from rank to rank"
            }
            Some(label) => return Ok((reader, label)),
        };
        reader.finish(drop).and(Err(CheckpointError::Mismatch { what }))
    }

    /// Reads this rank's share, or fails on every rank. If the split has changed, `visit` sees the
    /// header of each file in turn, with the unknowns that come from there.
    pub(super) fn read(
        &self,
        host: &mut Calls<'_>,
        visit: impl FnMut(&[u8], &[Overlap]) -> Result<(), CheckpointError>,
    ) -> Result<Content, Error> {
        let own = (self.ranks == host.ranks()).then(|| self.open(host, host.rank())).transpose();
        let own = agree(host, own).map_err(|reason| self.refusal(host, reason))?;
        let own = own.filter(|(_, label)| label.is_slice_of(host));
        let is_split_anew = host.any(own.is_none());
        let read = match own.filter(|_| !is_split_anew) {
            Some((mut reader, _)) => {
                let mut numbers = Vec::new();
                let read = reader.finish(|number| numbers.push(number));
                read.map(|()| Content { header: reader.into_header(), numbers, is_split_anew })
                    .map_err(|reason| self.refusal(host, reason))
            }
            None => self.collect(host, visit),
        };
        let elsewhere = self.refusal(host, CheckpointError::OtherRank);
        host.agree(read, elsewhere)
    }

    /// Picks this rank's unknowns from all files. Of one that holds none, only the header is read.
    fn collect(
        &self,
        host: &Calls<'_>,
        mut visit: impl FnMut(&[u8], &[Overlap]) -> Result<(), CheckpointError>,
    ) -> Result<Content, Error> {
        let mut content = Content { header: Vec::new(), numbers: Vec::new(), is_split_anew: true };
        let wanted = runs(&host.placement());
        let mut found = 0;
        let mut take_from = |rank: usize| {
            let (mut reader, label) = self.open(host, rank)?;
            let overlaps = match shared_unknowns(&label, &wanted) {
                Ok(overlaps) => overlaps,
                Err(reason) => return reader.finish(drop).and(Err(reason)),
            };
            if !overlaps.is_empty() || rank == 0 {
                content.take(&mut reader, label.run.size, host, &overlaps)?;
            }
            found += overlaps.iter().map(|overlap| overlap.length).sum::<usize>();
            visit(reader.header(), &overlaps)?;
            if rank == 0 {
                content.header = reader.into_header();
            }
            Ok(())
        };
        for rank in 0..self.ranks {
            take_from(rank)
                .map_err(|reason| Error::Checkpoint { path: self.path(rank), reason })?;
        }
        let corrupted = || self.refusal(host, CheckpointError::Corrupted);
        (found == host.size()).then_some(content).ok_or_else(corrupted)
    }
}

fn agree<T>(
    host: &mut Calls<'_>,
    result: Result<T, impl Into<CheckpointError>>,
) -> Result<T, CheckpointError> {
    host.agree(result.map_err(Into::into), CheckpointError::OtherRank)
}

fn publish(draft: &Draft, path: &Path) -> std::io::Result<()> {
    // A link keeps the old file under both names, so there is no moment without a checkpoint.
    // Where the file system has no links, the earlier checkpoint is not kept.
    let previous = with_suffix(path, "previous");
    if path.is_file() {
        _ = fs::remove_file(&previous);
        _ = fs::hard_link(path, &previous);
    }
    draft.publish(path)
}

/// A header, and the vectors as this rank holds them. Their checksums hold.
pub(super) struct Content {
    header: Vec<u8>,
    numbers: Vec<f64>,
    /// Whether other ranks wrote it. The header is then that of their first.
    is_split_anew: bool,
}

impl Content {
    pub(super) fn header(&self) -> &[u8] {
        &self.header
    }

    pub(super) fn numbers(&self) -> &[f64] {
        &self.numbers
    }

    pub(super) fn is_split_anew(&self) -> bool {
        self.is_split_anew
    }

    /// Reads a file whose vectors have `size` numbers, and keeps those of the overlaps.
    fn take(
        &mut self,
        reader: &mut Reader,
        size: usize,
        host: &Calls<'_>,
        overlaps: &[Overlap],
    ) -> Result<(), CheckpointError> {
        let count = reader.vectors(size, host.global_size());
        if self.numbers.is_empty() {
            self.numbers = vec![0.0; count.unwrap_or(0) * host.size()];
        }
        if size > 0 && count.is_none_or(|count| count * host.size() != self.numbers.len()) {
            return reader.finish(drop).and(Err(CheckpointError::Corrupted));
        }
        let moves = (0..count.unwrap_or(0)).flat_map(|vector| {
            let pairs = overlaps.iter().flat_map(Overlap::pairs);
            pairs.map(move |(from, to)| (vector * size + from, vector * host.size() + to))
        });
        let mut moves = moves.peekable();
        let mut position = 0;
        reader.finish(|number| {
            if let Some((_, to)) = moves.next_if(|&(from, _)| from == position) {
                self.numbers[to] = number;
            }
            position += 1;
        })
    }
}

/// A run of unknowns that both a file and this rank hold.
pub(super) struct Overlap {
    stored: usize,
    own: usize,
    length: usize,
}

impl Overlap {
    /// The position of each in the file's slice, and in this rank's.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        (self.stored..self.stored + self.length).zip(self.own..)
    }
}

/// The ranges of a placement in rising order, each with its start in the slice.
fn runs(placement: &[Range<usize>]) -> Vec<(Range<usize>, usize)> {
    let mut end = 0;
    let mut run = |range: &Range<usize>| {
        end += range.len();
        (range.clone(), end - range.len())
    };
    let mut runs: Vec<_> =
        placement.iter().filter(|range| !range.is_empty()).map(&mut run).collect();
    runs.sort_by_key(|(range, _)| range.start);
    runs
}

/// What a file holds of the `wanted` runs, in the file's order.
fn shared_unknowns(
    Label { run, part }: &Label,
    wanted: &[(Range<usize>, usize)],
) -> Result<Vec<Overlap>, CheckpointError> {
    let whole = 0..run.global_size;
    let placement = match part {
        Some(part) => &part.placement[..],
        None if run.size == run.global_size => std::slice::from_ref(&whole),
        // The first releases did not record where a slice lies.
        None => return Err(CheckpointError::Mismatch { what: "split over ranks" }),
    };
    let mut overlaps = Vec::new();
    let mut start = 0;
    for range in placement {
        if range.end > whole.end || start + range.len() > whole.end {
            return Err(CheckpointError::Corrupted);
        }
        let later = &wanted[wanted.partition_point(|(own, _)| own.end <= range.start)..];
        for (own, first) in later.iter().take_while(|(own, _)| own.start < range.end) {
            let both = own.start.max(range.start)..own.end.min(range.end);
            let stored = start + both.start - range.start;
            let own = first + both.start - own.start;
            overlaps.push(Overlap { stored, own, length: both.len() });
        }
        start += range.len();
    }
    (start == run.size).then_some(overlaps).ok_or(CheckpointError::Corrupted)
}
