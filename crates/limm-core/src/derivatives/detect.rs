//! Finding a Jacobian's pattern from `f` alone.
//!
//! The columns start as one block, which is halved again and again. Blocks that share no row are
//! probed together, so a stencil costs a few dozen calls for each halving, and no more memory than
//! the result.

use limm_linalg::{Coloring, Pattern, check_memory};

use super::scatter;
use super::stencil::{self, Guess};
use crate::host::{Calls, Host};
use crate::state::check_finite;
use crate::{Cause, Error, State, System};

/// Where a search gives up.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    entries: usize,
    colors: usize,
}

impl Budget {
    /// For a pattern that is worth having only if it is that of a stencil.
    pub(crate) fn thrifty(size: usize) -> Self {
        Self { entries: 40 * size, colors: 200 }
    }

    /// For a pattern that is needed.
    pub(crate) fn generous(size: usize) -> Self {
        Self { entries: (256 * size).max(1 << 24), colors: usize::MAX }
    }
}

/// Two states that differ in every component. A row depends on a column if it changes when the
/// first state takes that component from the second.
pub(crate) struct Probe {
    pub(crate) t: f64,
    pub(crate) base: Vec<f64>,
    pub(crate) other: Vec<f64>,
}

impl Probe {
    /// Draws both states as `law(y[i], u)` with `|u|` from 0.5 to 1.
    fn around(t: f64, y: &[f64], stream: u64, law: impl Fn(f64, f64) -> f64) -> Self {
        let draw = |share: f64, stream| {
            y.iter().enumerate().map(|(i, &y)| law(y, share * scatter(i, stream))).collect()
        };
        Self { t, base: draw(1.0, stream), other: draw(0.4, stream + 1) }
    }
}

/// Finds the pattern of `df/dy` from `f` alone, for [`with_pattern`](crate::SystemExt::with_pattern).
///
/// `f` is probed at each of the `times`, at random states near `y` and far from it, negative ones
/// included, so entries that vanish at `y` are found too. It may answer with NaN or
/// [`Retry`](crate::CallbackError::Retry) outside its domain. A coupling that is switched on only in a
/// narrow range of time or state can still be missed.
///
/// # Errors
/// If the input is not finite, `f` fails fatally, or the rows have hundreds of entries each.
pub fn detect_pattern(
    system: impl System,
    times: &[f64],
    y: &(impl State + ?Sized),
) -> Result<Pattern, Error> {
    let y = y.values();
    check_finite("the state", &y)?;
    check_finite("the times", times)?;
    let first = *times.first().ok_or(crate::InputError::Length {
        what: "the times",
        expected: 1,
        found: 0,
    })?;
    let host: &mut Calls<'_> = &mut Host::new(system, y.len())?;
    host.require_one_rank("a pattern cannot be detected across ranks")?;
    let typical = typical_size(&y);
    let mut probes = Vec::new();
    for &t in times {
        probes.extend(nearby_probes(host, t, &y));
        probes.push(Probe::around(t, &y, 4, |y, u| u.abs() * (3.0 * y.abs() + typical)));
        probes.push(Probe::around(t, &y, 6, |y, u| u * (3.0 * y.abs() + typical)));
        probes.push(Probe::around(t, &y, 8, |y, u| -u * (3.0 * y.abs() + typical)));
    }
    let found = find_pattern(host, &probes, Budget::generous(y.len()), Calls::rhs);
    found.map_err(|cause| Error::Integration { t: first, step_size: 0.0, cause })
}

/// The pattern as seen from states close to `y`, where `f` is sure to make sense.
pub(crate) fn detect_near(
    host: &mut Calls<'_>,
    t: f64,
    y: &[f64],
    budget: Budget,
) -> Result<Pattern, Cause> {
    let probes = nearby_probes(host, t, y);
    match stencil::guess(host, &probes[1])? {
        Guess::Found(pattern) => Ok(pattern),
        Guess::Dense if budget.colors < y.len() => Err(Cause::MatrixTooLarge),
        Guess::Dense | Guess::Unknown => find_pattern(host, &probes, budget, Calls::rhs),
    }
}

/// The same without guessing that it is a stencil's.
pub(crate) fn detect_by_halving(
    host: &mut Calls<'_>,
    t: f64,
    y: &[f64],
    budget: Budget,
) -> Result<Pattern, Cause> {
    let probes = nearby_probes(host, t, y);
    find_pattern(host, &probes, budget, Calls::rhs)
}

fn typical_size(y: &[f64]) -> f64 {
    let mean = y.iter().map(|y| y.abs() / 2.0).sum::<f64>() / y.len() as f64 * 2.0;
    if mean > 0.0 { mean } else { 1.0 }
}

/// One probe keeps every component's own scale, and one lifts the zeros to a common scale.
fn nearby_probes(host: &Calls<'_>, t: f64, y: &[f64]) -> [Probe; 2] {
    let typical = typical_size(y);
    let mut probes = [
        Probe::around(t, y, 0, |y, u| {
            if y == 0.0 { 1e-9 * typical * u.abs() } else { y * (1.0 - 1e-2 * u.abs()) }
        }),
        Probe::around(t, y, 2, |y, u| y + (1e-2 * u * (y.abs() + typical)).copysign(y + 0.0)),
    ];
    for Probe { base, other, .. } in &mut probes {
        [base, other].into_iter().for_each(|moved| host.constraints.reflect(y, moved));
    }
    probes
}

/// The pattern of the function that `evaluate` computes.
pub(crate) fn find_pattern<'a>(
    host: &mut Calls<'a>,
    probes: &[Probe],
    budget: Budget,
    mut evaluate: impl FnMut(&mut Calls<'a>, f64, &[f64], &mut [f64]),
) -> Result<Pattern, Cause> {
    let size = host.size;
    // Tells whether the function accepted the state.
    let mut attempt = |t: f64, y: &[f64], out: &mut [f64]| {
        evaluate(host, t, y, out);
        let refused = host.forgive();
        host.checked([0.0]).map(|_| !refused)
    };
    let mut usable = Vec::new();
    for probe in probes {
        let mut value = vec![0.0; size];
        if attempt(probe.t, &probe.base, &mut value)? {
            usable.push((probe, value));
        }
    }

    // Row i depends on the blocks `blocks[starts[i]..starts[i + 1]]`, each of `2^shift` columns.
    let mut starts: Vec<usize> = (0..=size).collect();
    let mut blocks = vec![0u32; size];
    let (mut moved, mut value) = (vec![0.0; size], vec![0.0; size]);
    for shift in (1..=size.next_power_of_two().ilog2()).rev() {
        let coloring =
            Coloring::new(size, size.div_ceil(1 << shift), |i| &blocks[starts[i]..starts[i + 1]]);
        let fits = check_memory(20.0 * blocks.len() as f64).is_ok();
        if blocks.len() > budget.entries || coloring.count() > budget.colors || !fits {
            return Err(Cause::MatrixTooLarge);
        }
        let colors = coloring.colors();
        let mut entries_of = vec![Vec::new(); coloring.count()];
        for row in 0..size {
            for entry in starts[row]..starts[row + 1] {
                entries_of[colors[blocks[entry] as usize] as usize].push((row, entry));
            }
        }
        let mut depends = vec![[false; 2]; blocks.len()];
        for (color, half) in (0..coloring.count()).flat_map(|color| [(color, 0), (color, 1)]) {
            let mut answered = false;
            for (probe, before) in &usable {
                for (j, moved) in moved.iter_mut().enumerate() {
                    let chosen =
                        colors[j >> shift] as usize == color && (j >> (shift - 1)) & 1 == half;
                    *moved = if chosen { probe.other[j] } else { probe.base[j] };
                }
                if attempt(probe.t, &moved, &mut value)? {
                    answered = true;
                    for &(row, entry) in &entries_of[color] {
                        depends[entry][half] |=
                            before[row].is_finite() && value[row] != before[row];
                    }
                }
            }
            // What no probe could rule out stays in.
            if !answered {
                entries_of[color].iter().for_each(|&(_, entry)| depends[entry][half] = true);
            }
        }
        let mut halves = Vec::with_capacity(blocks.len());
        for row in 0..size {
            let entries = std::mem::replace(&mut starts[row], halves.len())..starts[row + 1];
            for (entry, half) in entries.flat_map(|entry| [(entry, 0), (entry, 1)]) {
                let block = 2 * blocks[entry] + half as u32;
                if depends[entry][half] && (block as usize) << (shift - 1) < size {
                    halves.push(block);
                }
            }
        }
        starts[size] = halves.len();
        blocks = halves;
    }
    let row = |i: usize| blocks[starts[i]..starts[i + 1]].iter().map(move |&j| (i, j as usize));
    Ok(Pattern::from_entries(size, (0..size).flat_map(row)))
}
