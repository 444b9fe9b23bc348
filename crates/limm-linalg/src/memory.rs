//! Refusing a size that cannot fit, before the operating system kills the process for it.

/// A request for more memory than the machine has.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("this size needs about {:.1} GB, which does not fit in memory; use fewer unknowns", bytes / 1e9)]
#[non_exhaustive]
pub struct OutOfMemory {
    /// The bytes asked for.
    pub bytes: f64,
}

/// Requests below this are granted without asking the system, which takes longer than a small solve.
const SURELY_FITS: f64 = 1e8;

/// Checks that `bytes` more would fit, without touching them.
pub fn check_memory(bytes: f64) -> Result<(), OutOfMemory> {
    let fits = bytes <= SURELY_FITS
        || (system_limit().is_none_or(|limit| bytes <= limit)
            && Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok());
    fits.then_some(()).ok_or(OutOfMemory { bytes })
}

/// Linux grants any allocation and kills later, so there the limits are read instead.
fn system_limit() -> Option<f64> {
    let read = |path| std::fs::read_to_string(path).ok();
    let info = read("/proc/meminfo")?;
    let line = info.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let available = 1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?;
    let container = read("/sys/fs/cgroup/memory.max").and_then(|text| text.trim().parse().ok());
    Some(available.min(container.unwrap_or(f64::INFINITY)))
}
