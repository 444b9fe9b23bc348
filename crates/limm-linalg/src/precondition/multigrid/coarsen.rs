//! The choice of coarse points and interpolation weights, after Ruge and Stüben.

use std::collections::VecDeque;

use super::product::{Accumulator, Operator};
use crate::rows::Rows;

/// A connection is strong from this share of the strongest in its row.
const STRENGTH: f64 = 0.25;

/// Weights below this share of the largest are dropped, which keeps coarse stencils small.
const TRUNCATION: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Undecided,
    Coarse,
    Fine,
}

/// The strong connections of each point, as positive numbers.
pub fn strong_connections(model: &Operator<1>) -> Rows<f64> {
    Rows::build(model.diagonal.len(), |i, row| {
        let pulls = model.neighbours.row(i).map(|(j, [value])| (j, -value));
        let strongest = pulls.clone().fold(f64::MIN_POSITIVE, |top, (_, pull)| top.max(pull));
        row.extend(pulls.filter(|&(_, pull)| pull >= STRENGTH * strongest));
    })
}

/// Makes coarse, one by one, the point that most others could interpolate from.
pub fn split(strong: &Rows<f64>) -> Vec<Role> {
    let n = strong.count();
    let dependants = strong.transpose(n);
    let mut merits: Vec<_> = (0..n).map(|i| dependants.span(i).len()).collect();
    let mut top = 2 * merits.iter().max().unwrap_or(&0);
    // A point is queued again when its merit changes; outdated places are skipped.
    let mut queues = vec![VecDeque::new(); top + 1];
    let mut roles = vec![Role::Fine; n];
    for i in (0..n).filter(|&i| !strong.span(i).is_empty()) {
        roles[i] = Role::Undecided;
        queues[merits[i]].push_back(i);
    }
    while top > 0 || !queues[0].is_empty() {
        let Some(i) = queues[top].pop_front() else {
            top -= 1;
            continue;
        };
        if roles[i] != Role::Undecided || merits[i] != top {
            continue;
        }
        roles[i] = Role::Coarse;
        for (j, _) in dependants.row(i) {
            if roles[j] == Role::Undecided {
                roles[j] = Role::Fine;
                for (k, _) in strong.row(j).filter(|&(k, _)| roles[k] == Role::Undecided) {
                    merits[k] += 1;
                    queues[merits[k]].push_back(k);
                    top = top.max(merits[k]);
                }
            }
        }
        for (k, _) in strong.row(i).filter(|&(k, _)| roles[k] == Role::Undecided) {
            merits[k] -= 1;
            queues[merits[k]].push_back(k);
        }
    }
    roles
}

/// The weights with which each point follows the coarse points, which keep their fine numbers.
pub fn interpolation(model: &Operator<1>, strong: &Rows<f64>, roles: &[Role]) -> Rows<f64> {
    let mut sums = Accumulator::new(roles.len());
    let mut source_of = vec![usize::MAX; roles.len()];
    Rows::build(roles.len(), |i, row| {
        if roles[i] == Role::Coarse {
            return row.push((i, 1.0));
        }
        let coarse = |i| strong.row(i).filter(|&(j, _)| roles[j] == Role::Coarse);
        coarse(i).for_each(|(j, _)| source_of[j] = i);
        sums.add(coarse(i).map(|(j, pull)| (j, pull, [1.0])));
        // What the row sum holds back is the pull of a boundary where the error is zero.
        let mut leak = model.neighbours.row(i).fold(model.diagonal[i][0], |sum, (_, [v])| sum + v);
        // A fine neighbour passes its pull on to the coarse points that the two share, or, if
        // there are none, to its own.
        for (k, pull) in strong.row(i).filter(|&(k, _)| roles[k] == Role::Fine) {
            if strong.span(k).is_empty() {
                leak += pull;
            }
            let shares = coarse(k).any(|(j, _)| source_of[j] == i);
            let heirs = coarse(k).filter(|&(j, _)| !shares || source_of[j] == i);
            let total: f64 = heirs.clone().map(|(_, share)| share).sum();
            sums.add(heirs.map(|(j, share)| (j, pull, [share / total])));
        }
        sums.drain(|j, [sum]| row.push((j, sum)));
        let total = |row: &[(usize, f64)]| row.iter().map(|entry| entry.1).sum::<f64>();
        let pull = total(row);
        let largest = row.iter().fold(f64::MIN_POSITIVE, |top, entry| top.max(entry.1));
        row.retain(|entry| entry.1 >= TRUNCATION * largest);
        let (kept, reach) = (total(row), pull / (pull + leak.max(0.0)));
        row.iter_mut().for_each(|entry| entry.1 = entry.1 / kept * reach);
    })
}
