//! A long list of entries in little memory, where stretches of it repeat down the diagonal.

/// Shorter lists are stored as they are.
const LEAST_LENGTH: usize = 1 << 16;

/// The longest stretch whose repeats are looked for.
const LONGEST_PERIOD: usize = 256;

/// The fewest entries that repeats must spare.
const LEAST_SAVING: usize = 64;

/// Entries in their order. On a grid, those of one point are those of the one before, moved on.
#[derive(Debug, PartialEq)]
pub(crate) struct Entries {
    listed: Vec<[u32; 2]>,
    stretches: Vec<Stretch>,
    count: usize,
}

/// The next `period` listed entries, over and over up to `length`, each time `step` further on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Stretch {
    period: usize,
    length: usize,
    step: u32,
}

impl Stretch {
    /// The first one that starts `entries` and is worth having.
    fn find(entries: &[[u32; 2]]) -> Option<Self> {
        (1..entries.len().min(LONGEST_PERIOD + 1)).find_map(|period| {
            let step = entries[period][0].checked_sub(entries[0][0])?;
            let follows = |(early, late): &(&[u32; 2], &[u32; 2])| {
                early.map(|i| i.wrapping_add(step)) == **late
            };
            let spared = entries.iter().zip(&entries[period..]).take_while(follows).count();
            (spared >= LEAST_SAVING.max(period)).then_some(Self {
                period,
                length: period + spared,
                step,
            })
        })
    }
}

impl Entries {
    pub(crate) fn new(all: Vec<[u32; 2]>) -> Self {
        let (count, plain) = (all.len(), |length| Stretch { period: length, length, step: 0 });
        if count < LEAST_LENGTH {
            return Self { listed: all, stretches: vec![plain(count)], count };
        }
        let (mut listed, mut stretches, mut rest) = (Vec::new(), Vec::new(), &all[..]);
        while !rest.is_empty() {
            let stretch = Stretch::find(rest).unwrap_or(plain(rest.len().min(LEAST_SAVING)));
            listed.extend(&rest[..stretch.period]);
            stretches.push(stretch);
            rest = &rest[stretch.length..];
        }
        listed.shrink_to_fit();
        Self { listed, stretches, count }
    }

    pub(crate) fn iter(&self) -> Iter<'_> {
        Iter {
            listed: &self.listed,
            stretches: &self.stretches,
            left: self.count,
            ..Iter::default()
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Iter<'a> {
    /// The rest of the present repeat, and how far that is moved on.
    repeat: std::slice::Iter<'a, [u32; 2]>,
    shift: u32,
    /// The present stretch, less the repeats that have begun.
    stretch: Stretch,
    /// These start at the present stretch, and at the next.
    listed: &'a [[u32; 2]],
    stretches: &'a [Stretch],
    left: usize,
}

impl Iterator for Iter<'_> {
    type Item = (usize, usize);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        if self.repeat.len() == 0 {
            self.shift = self.shift.wrapping_add(self.stretch.step);
            if self.stretch.length == 0 {
                self.listed = &self.listed[self.stretch.period..];
                (self.stretch, self.shift) = (*self.stretches.split_off_first()?, 0);
            }
            self.repeat = self.listed[..self.stretch.period.min(self.stretch.length)].iter();
            self.stretch.length -= self.repeat.len();
        }
        let [row, column] =
            self.repeat.next()?.map(|index| index.wrapping_add(self.shift) as usize);
        Some((row, column))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Iter<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_shrinks_and_every_list_comes_back_in_order() {
        let n = 200;
        let point =
            |p: u32| [p, p / n * n + (p + 1) % n, (p + n) % (n * n), n * n + p].map(|j| [p, j]);
        let grid: Vec<_> = (0..n * n).flat_map(point).collect();
        let scattered = grid.iter().map(|&[i, j]| [i, j.wrapping_mul(j)]).collect();
        assert!(Entries::new(grid.clone()).listed.len() < grid.len() / 8);
        for list in
            [grid[..5].to_vec(), grid[3..].to_vec(), scattered, vec![[7, 7]; 1 << 17], vec![]]
        {
            let expected = list.iter().map(|&[i, j]| (i as usize, j as usize));
            assert!(Entries::new(list.clone()).iter().eq(expected));
        }
    }
}
