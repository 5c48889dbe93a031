//! Mapping files, and staying within a limit on memory. An allocation that fails ends the process, so threads must not
//! use up what is left.

use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;

use memmap2::{Advice, Mmap};
use rustix::process::{Resource, getrlimit};

/// A worker's memory: its stack, its buffers, and the threads that share a large file with it, twice over.
const BYTES_PER_THREAD: u64 = 12 << 20;

/// The limits on the address space (`ulimit -v`) and on data (`ulimit -d`).
static LIMITS: LazyLock<[Option<u64>; 2]> =
    LazyLock::new(|| [Resource::As, Resource::Data].map(|limit| getrlimit(limit).current));

/// Keeps glibc to one malloc arena under `ulimit -v`, since it reserves 64 MiB for each thread's. Call this before the
/// first thread starts.
#[allow(unsafe_code)]
pub fn limit_malloc_arenas() {
    #[cfg(target_env = "gnu")]
    if !may_map() {
        // SAFETY: this only sets a number.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// Whether files may be mapped. Under `ulimit -v` they may not: a mapping that fits can leave no room for anything
/// else.
pub fn may_map() -> bool {
    matches!(*LIMITS, [None, _])
}

/// Has the kernel read `range` of a mapping. False if touching it would raise SIGBUS, and before Linux 5.14.
pub fn populate(map: &Mmap, range: Range<u64>) -> bool {
    map.advise_range(Advice::PopulateRead, range.start as usize, (range.end - range.start) as usize).is_ok()
}

/// Whether a write failed because the mapped input that it came from is gone.
pub fn is_mapping_fault(error_number: i32) -> bool {
    error_number == libc::EFAULT
}

/// How many more bytes the process may take under `ulimit -v` and `-d`. `None` if neither is set.
pub fn spare_memory() -> Option<u64> {
    if *LIMITS == [None, None] {
        return None;
    }
    let status = read_kernel_file("/proc/self/status");
    // If the usage is unknown, assume that nothing is left.
    let left = |(limit, key): (&Option<u64>, &str)| {
        limit.map(|limit| limit.saturating_sub(bytes_in(&status, key).unwrap_or(limit)))
    };
    LIMITS.iter().zip(["VmSize:", "VmData:"]).filter_map(left).min()
}

/// How much memory a long run may count on: the least of what the limits, the control group and the machine leave.
pub fn available_memory() -> Option<u64> {
    let groups = read_kernel_file("/proc/self/cgroup");
    let group = Path::new(groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or(""));
    let limit =
        |group: &Path| read_kernel_file(Path::new("/sys/fs/cgroup").join(group).join("memory.max")).trim().parse().ok();
    let of_machine = bytes_in(&read_kernel_file("/proc/meminfo"), "MemAvailable:");
    group.ancestors().filter_map(limit).chain(of_machine).chain(spare_memory()).min()
}

/// Reads a file in /proc or /sys. One that cannot be read counts as empty, since its figures are optional.
fn read_kernel_file(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The value of a line such as `VmData: 512 kB`.
fn bytes_in(facts: &str, key: &str) -> Option<u64> {
    let kilobytes = facts.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?;
    kilobytes.parse::<u64>().ok().map(|kilobytes| kilobytes << 10)
}

/// How many of the `wanted` threads may run, if each also holds `more_bytes`.
pub fn threads_that_fit(wanted: usize, more_bytes: u64) -> usize {
    let Some(spare) = (wanted > 1).then(spare_memory).flatten() else { return wanted };
    wanted.min((spare / BYTES_PER_THREAD.saturating_add(more_bytes)).try_into().unwrap_or(usize::MAX)).max(1)
}
