//! Refusing a size that cannot fit, before the operating system kills the process for it.

use std::path::Path;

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
        || (system_limit(|path| std::fs::read_to_string(path).ok())
            .is_none_or(|limit| bytes <= limit)
            && Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok());
    fits.then_some(()).ok_or(OutOfMemory { bytes })
}

/// Linux grants any allocation and kills later, so there the limits are read instead.
fn system_limit(read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
    let info = read(Path::new("/proc/meminfo"))?;
    let available = 1024.0 * field(&info, "MemAvailable:")?;
    let memberships = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let rooms = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let version = match controllers {
            "" => &VERSION_2,
            _ => controllers.split(',').any(|name| name == "memory").then_some(&VERSION_1)?,
        };
        // Every enclosing group limits too. A container sees its own group at the mount point.
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| version.room(group, &read)).reduce(f64::min)
    });
    Some(rooms.fold(available, f64::min))
}

/// The names that one version of control groups gives to its files.
struct Version {
    mount: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The fields of `memory.stat` for cached files, which the kernel drops before it kills.
    caches: [&'static str; 2],
}

const VERSION_1: Version = Version {
    mount: "/sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    caches: ["total_active_file", "total_inactive_file"],
};

const VERSION_2: Version = Version {
    mount: "/sys/fs/cgroup",
    limit: "memory.max",
    usage: "memory.current",
    caches: ["active_file", "inactive_file"],
};

impl Version {
    /// What a group may still take, if it has a limit.
    fn room(&self, group: &Path, read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
        let read = |name| read(&Path::new(self.mount).join(group).join(name));
        let number = |name| read(name)?.trim().parse::<f64>().ok();
        let (limit, statistics) = (number(self.limit)?, read("memory.stat").unwrap_or_default());
        let cached: f64 = self.caches.iter().filter_map(|name| field(&statistics, name)).sum();
        Some(limit - (number(self.usage).unwrap_or(0.0) - cached).max(0.0))
    }
}

/// The number on the line that starts with the word `name`.
fn field(text: &str, name: &str) -> Option<f64> {
    text.lines()
        .map(str::split_whitespace)
        .find_map(|mut words| (words.next() == Some(name)).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<f64> {
        let info = [("/proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 10 kB\n")];
        system_limit(|path| {
            let file = files.iter().chain(&info).find(|file| Path::new(file.0) == path)?;
            Some(file.1.into())
        })
    }

    #[test]
    fn the_tightest_enclosing_group_counts() {
        let files = [
            ("/proc/self/cgroup", "0::/slurm/job/step\n"),
            ("/sys/fs/cgroup/slurm/job/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/slurm/job/memory.max", "5000\n"),
            ("/sys/fs/cgroup/slurm/job/memory.current", "3000\n"),
            ("/sys/fs/cgroup/slurm/job/memory.stat", "inactive_file 700\nactive_file 300\n"),
            ("/sys/fs/cgroup/slurm/memory.max", "8000\n"),
        ];
        assert_eq!(limit(&files), Some(3000.0));
        assert_eq!(limit(&files[..2]), Some(10240.0));
    }

    #[test]
    fn version_one_is_read_on_a_host_and_in_a_container() {
        let groups = ("/proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n");
        for path in ["docker/abc/", ""] {
            let file = format!("/sys/fs/cgroup/memory/{path}memory.limit_in_bytes");
            assert_eq!(limit(&[groups, (&file, "4096\n")]), Some(4096.0));
        }
    }
}
