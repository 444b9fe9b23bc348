//! Refusing a size that cannot fit, before the operating system kills the process for it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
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
        || (memory_pools().iter().all(|pool| bytes <= pool.room)
            && Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok());
    fits.then_some(()).ok_or(OutOfMemory { bytes })
}

/// Checks the `bytes` of this process, and those of all processes that draw on the same memory.
/// `gather` returns the values of every process, so all must call this together.
pub fn check_shared_memory(
    bytes: f64,
    gather: impl FnMut([f64; 3]) -> Vec<f64>,
) -> Result<(), OutOfMemory> {
    check_pools(bytes, memory_pools, gather).and_then(|()| check_memory(bytes))
}

fn check_pools(
    bytes: f64,
    pools: impl FnOnce() -> [Pool; 2],
    mut gather: impl FnMut([f64; 3]) -> Vec<f64>,
) -> Result<(), OutOfMemory> {
    if gather([bytes, 0.0, 0.0]).iter().sum::<f64>() <= SURELY_FITS {
        return Ok(());
    }
    let pools = pools();
    let all = gather([bytes, pools[0].name, pools[1].name]);
    pools.iter().enumerate().try_for_each(|(k, pool)| {
        let sharing = all.chunks(3).filter(|other| other[1 + k] == pool.name);
        let bytes = sharing.map(|other| other[0]).sum();
        (bytes <= pool.room).then_some(()).ok_or(OutOfMemory { bytes })
    })
}

/// Has the allocator hand its free blocks back to the system, after about `bytes` were freed. glibc
/// keeps those below 32 MiB, which adds a quarter to the peak of a run with two million unknowns.
#[allow(unsafe_code, reason = "see above; no safe call does it")]
pub(crate) fn return_freed_memory(bytes: f64) {
    if bytes > SURELY_FITS {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        {
            unsafe extern "C" {
                safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
            }
            malloc_trim(0);
        }
    }
}

/// Memory that several processes may draw on.
#[derive(Clone, Copy)]
struct Pool {
    /// A digest that is equal for the processes that share it.
    name: f64,
    room: f64,
}

fn memory_pools() -> [Pool; 2] {
    pools(|path| std::fs::read_to_string(path).ok())
}

/// The node's memory, and that of the tightest control group. Linux grants any allocation and
/// kills later, so there these limits are read. Elsewhere none is known.
fn pools(read: impl Fn(&Path) -> Option<String>) -> [Pool; 2] {
    let text = |path: &str| read(Path::new(path)).unwrap_or_default();
    let name =
        |parts: &[&str]| (BuildHasherDefault::<DefaultHasher>::new().hash_one(parts) >> 12) as f64;
    let (boot, host) = (text("/proc/sys/kernel/random/boot_id"), text("/proc/sys/kernel/hostname"));
    let available = field(&text("/proc/meminfo"), "MemAvailable:");
    let node =
        Pool { name: name(&[&boot]), room: available.map_or(f64::INFINITY, |kb| 1024.0 * kb) };
    let memberships = text("/proc/self/cgroup");
    let groups = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let version = match controllers {
            "" => &VERSION_2,
            _ => controllers.split(',').any(|name| name == "memory").then_some(&VERSION_1)?,
        };
        // Every enclosing group limits too. A container sees its own group at the mount point.
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        Some(groups.map(move |group| (version, group)))
    });
    let groups = groups.flatten().filter_map(|(version, group)| {
        let name = name(&[&boot, &host, &group.to_string_lossy()]);
        Some(Pool { name, room: version.room(group, &read)? })
    });
    [node, groups.min_by(|a, b| a.room.total_cmp(&b.room)).unwrap_or(node)]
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

    fn pools_of(files: &[(&str, &str)]) -> [Pool; 2] {
        let info = [("/proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 10 kB\n")];
        pools(|path| {
            let file = files.iter().chain(&info).find(|file| Path::new(file.0) == path)?;
            Some(file.1.into())
        })
    }

    fn limit(files: &[(&str, &str)]) -> Option<f64> {
        pools_of(files).map(|pool| pool.room).into_iter().reduce(f64::min)
    }

    #[test]
    fn ranks_add_up_where_they_share_a_node_or_a_group() {
        let rank = |node, group: &str| {
            pools_of(&[
                ("/proc/meminfo", "MemAvailable: 10000000 kB"),
                ("/proc/sys/kernel/random/boot_id", node),
                ("/proc/self/cgroup", &format!("0::/{group}")),
                (&format!("/sys/fs/cgroup/{group}/memory.max"), "7000000000"),
            ])
        };
        let verdict = |bytes: f64, ranks: [[Pool; 2]; 2]| {
            let gather = |_| ranks.map(|[node, group]| [bytes, node.name, group.name]).concat();
            check_pools(bytes, || ranks[0], gather).map_err(|refusal| refusal.bytes)
        };
        assert_eq!(verdict(6e9, [rank("a", "job"), rank("b", "job")]), Ok(()));
        assert_eq!(verdict(6e9, [rank("a", "task0"), rank("a", "task1")]), Err(12e9));
        assert_eq!(verdict(4e9, [rank("a", "task0"), rank("a", "task1")]), Ok(()));
        assert_eq!(verdict(4e9, [rank("a", "job"), rank("a", "job")]), Err(8e9));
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
