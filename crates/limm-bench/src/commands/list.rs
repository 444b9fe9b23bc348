//! `limm-bench list`.

use std::io::Write;

use crate::Result;
use crate::catalogue::Entry;

pub(super) fn execute() -> Result<()> {
    let mut out = std::io::stdout().lock();
    writeln!(
        out,
        "{:<20} {:>5} {:>9} {:>9}  {:<9} about",
        "problem", "n", "unknowns", "end time", "spectral"
    )?;
    for entry in Entry::all() {
        let problem = entry.build(None)?;
        let n = entry.least_n.map_or("-".into(), |_| entry.default_n.to_string());
        let end = if problem.t_end < 1e6 {
            ((problem.t_end * 1e6).round() / 1e6).to_string()
        } else {
            format!("{:e}", problem.t_end)
        };
        let spectral = if problem.transform.is_some() { "yes" } else { "no" };
        writeln!(
            out,
            "{:<20} {n:>5} {:>9} {end:>9}  {spectral:<9} {}",
            entry.name,
            problem.y0.len(),
            entry.about
        )?;
    }
    Ok(())
}
