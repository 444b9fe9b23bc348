//! The choice of coarse points and interpolation weights, after Ruge and Stüben.

use std::collections::VecDeque;

use super::model::Model;
use super::product::Accumulator;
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
pub fn strong_connections(model: &Model) -> Rows<f64> {
    Rows::build_shared(
        model.points(),
        || (),
        |(), i, row| {
            let pulls = model.neighbours(i).map(|(j, value)| (j, -value));
            let strongest = pulls.clone().fold(f64::MIN_POSITIVE, |top, (_, pull)| top.max(pull));
            row.extend(pulls.filter(|&(_, pull)| pull >= STRENGTH * strongest));
        },
    )
}

/// Makes coarse, one by one, the point that most others could interpolate from.
pub fn split(strong: &Rows<f64>) -> Vec<Role> {
    let n = strong.count();
    let dependants = strong.transpose_with(n, drop);
    let mut merits: Vec<_> = (0..n).map(|i| dependants.span(i).len() as u32).collect();
    let mut top = 2 * merits.iter().max().map_or(0, |&merit| merit as usize);
    // A point is queued again when its merit changes; outdated places are skipped.
    let mut queues = vec![VecDeque::new(); top + 1];
    let mut roles = vec![Role::Fine; n];
    for i in (0..n).filter(|&i| !strong.span(i).is_empty()) {
        roles[i] = Role::Undecided;
        queues[merits[i] as usize].push_back(i as u32);
    }
    while top > 0 || !queues[0].is_empty() {
        let Some(i) = queues[top].pop_front().map(|i| i as usize) else {
            top -= 1;
            continue;
        };
        if roles[i] != Role::Undecided || merits[i] as usize != top {
            continue;
        }
        roles[i] = Role::Coarse;
        for (j, _) in dependants.row(i) {
            if roles[j] == Role::Undecided {
                roles[j] = Role::Fine;
                for (k, _) in strong.row(j).filter(|&(k, _)| roles[k] == Role::Undecided) {
                    merits[k] += 1;
                    queues[merits[k] as usize].push_back(k as u32);
                    top = top.max(merits[k] as usize);
                }
            }
        }
        for (k, _) in strong.row(i).filter(|&(k, _)| roles[k] == Role::Undecided) {
            merits[k] -= 1;
            queues[merits[k] as usize].push_back(k as u32);
        }
    }
    roles
}

/// The weights with which each point follows the coarse points, which keep their fine numbers.
pub fn interpolation(model: &Model, strong: &Rows<f64>, roles: &[Role]) -> Rows<f64> {
    // For each coarse point, one more than the latest point that follows it directly.
    let scratch = || (Accumulator::new(roles.len()), vec![0; roles.len()]);
    Rows::build_shared(roles.len(), scratch, |(sums, source_of), i, row| {
        let mark = i as u32 + 1;
        if roles[i] == Role::Coarse {
            return row.push((i, 1.0));
        }
        let coarse = |i| strong.row(i).filter(|&(j, _)| roles[j] == Role::Coarse);
        coarse(i).for_each(|(j, _)| source_of[j] = mark);
        sums.add(coarse(i).map(|(j, pull)| (j, pull, [1.0])));
        // What the row sum holds back is the pull of a boundary where the error is zero.
        let mut leak: f64 = model.0.row(i).map(|(_, value)| value).sum();
        // A fine neighbour passes its pull on to the coarse points that the two share, or, if
        // there are none, to its own.
        for (k, pull) in strong.row(i).filter(|&(k, _)| roles[k] == Role::Fine) {
            if strong.span(k).is_empty() {
                leak += pull;
            }
            let shares = coarse(k).any(|(j, _)| source_of[j] == mark);
            let heirs = coarse(k).filter(|&(j, _)| !shares || source_of[j] == mark);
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
