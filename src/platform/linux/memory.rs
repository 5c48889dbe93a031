//! Mapping files, and staying within a limit on memory. An allocation that fails ends the process, so threads must not
//! use up what is left.

use std::ops::Range;
use std::sync::LazyLock;

use memmap2::{Advice, Mmap};
use rustix::process::{Resource, getrlimit};

/// A worker's memory: its stack, its buffers, and the threads that share a large file with it, twice over.
const BYTES_PER_THREAD: u64 = 12 << 20;

/// The limits on the address space (`ulimit -v`) and on data (`ulimit -d`).
static LIMITS: LazyLock<[Option<u64>; 2]> =
    LazyLock::new(|| [Resource::As, Resource::Data].map(|limit| getrlimit(limit).current));

/// To be called before the first thread starts: glibc sets 64 MiB of address space aside for each.
#[allow(unsafe_code)]
pub fn spare_address_space() {
    #[cfg(target_env = "gnu")]
    if !may_map() {
        // SAFETY: this only sets a number.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// False under a limit on the address space, where a mapping that fits may leave no room for anything else.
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

/// How many of the `wanted` threads may run, if each also holds `more_bytes`.
pub fn threads_that_fit(wanted: usize, more_bytes: u64) -> usize {
    if wanted <= 1 || *LIMITS == [None, None] {
        return wanted;
    }
    // If it cannot be told what is in use, nothing is taken to be left.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let used = |key: &str| {
        let kilobytes = status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?;
        kilobytes.parse::<u64>().ok().map(|kilobytes| kilobytes << 10)
    };
    let left = |(limit, key): (&Option<u64>, &str)| limit.map(|limit| limit.saturating_sub(used(key).unwrap_or(limit)));
    let spare = LIMITS.iter().zip(["VmSize:", "VmData:"]).filter_map(left).min().unwrap_or(u64::MAX);
    wanted.min((spare / BYTES_PER_THREAD.saturating_add(more_bytes)).try_into().unwrap_or(usize::MAX)).max(1)
}
