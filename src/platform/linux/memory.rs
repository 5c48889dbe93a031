//! Staying within a limit on memory. An allocation that fails ends the process, so threads must not use up what is left.

use std::sync::LazyLock;

use rustix::process::{Resource, getrlimit};

/// Its stack, its buffers, and the threads that share a large file with it, twice over.
const BYTES_PER_THREAD: u64 = 12 << 20;

/// On the address space, and on the data.
static LIMITS: LazyLock<[Option<u64>; 2]> =
    LazyLock::new(|| [Resource::As, Resource::Data].map(|limit| getrlimit(limit).current));

/// To be called before the first thread starts: glibc sets 64 MiB of address space aside for each.
#[allow(unsafe_code)]
pub fn spare_address_space() {
    #[cfg(target_env = "gnu")]
    if !has_room_to_map() {
        // SAFETY: this only sets a number.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// A mapping that fits may leave no room for anything else.
pub fn has_room_to_map() -> bool {
    matches!(*LIMITS, [None, _])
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
