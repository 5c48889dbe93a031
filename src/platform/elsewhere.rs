//! Stand-ins on other systems for what only Linux has.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

/// Whether `path` lies on the device `disk` or on one of its partitions, which macOS calls `/dev/disk2s1`. Windows
/// takes no disk as input.
pub fn lies_on(path: &Path, disk: &Path) -> bool {
    #[cfg(target_os = "macos")]
    if let (Ok(volume), Some(disk)) = (rustix::fs::statfs(path), disk.to_str()) {
        let device = volume.f_mntfromname.map(|letter| letter as u8);
        return matches!(device.strip_prefix(disk.replace("/rdisk", "/disk").as_bytes()), Some([0 | b's', ..]));
    }
    let _ = (path, disk);
    false
}

/// Only Linux has a call that syncs a whole file system and waits for that.
pub fn can_sync_volume(_folder: &File) -> bool {
    false
}

pub fn sync_volume(_folder: &File) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn limit_malloc_arenas() {}

/// Nothing here can tell beforehand that a mapped page is readable, so files are only read.
pub fn may_map() -> bool {
    false
}

pub fn populate(_map: &memmap2::Mmap, _range: Range<u64>) -> bool {
    false
}

pub fn is_mapping_fault(_error_number: i32) -> bool {
    false
}

/// Reads at `offset` to probe a disk. A cache may answer here, so a disk that has gone can stay unnoticed for longer.
pub fn reopen_direct(_: &File) -> Option<File> {
    None
}

pub fn spare_memory() -> Option<u64> {
    None
}

pub fn available_memory() -> Option<u64> {
    None
}

pub fn threads_that_fit(wanted: usize, _more_bytes: u64) -> usize {
    wanted
}

pub const CAN_CONFINE: bool = false;

pub fn confine(_target: Option<&Path>, _needs_way_out: bool) {}

pub fn sandbox_advice(_error: &io::Error) -> Option<&'static str> {
    None
}

pub fn unconfined<T: Send + 'static>(job: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    job()
}
