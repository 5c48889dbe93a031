//! Empties the caches when `TMPDIR` or the file descriptors run short. Both belong to the whole process.

use parking_lot::Mutex;
use std::io;
use std::sync::Weak;

use crate::platform;

/// A cache of files that could be opened or made again.
pub trait Evictable: Send + Sync {
    /// Frees a part of what it holds. False if there is nothing left to free.
    fn evict(&self) -> bool;
}

static HOLDERS: Mutex<Vec<Weak<dyn Evictable>>> = Mutex::new(Vec::new());

pub fn register(holder: Weak<dyn Evictable>) {
    let mut holders = HOLDERS.lock();
    holders.retain(|other| other.strong_count() > 0);
    holders.push(holder);
}

/// Makes a call, and repeats it for as long as it fails for lack of space or descriptors and something can be freed.
pub fn evicting_on_shortage<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if is_shortage(&error) && free_something() => {}
            done => return done,
        }
    }
}

fn is_shortage(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) || platform::is_exhaustion(error)
}

fn free_something() -> bool {
    let holders: Vec<_> = HOLDERS.lock().iter().filter_map(Weak::upgrade).collect();
    holders.iter().rev().any(|holder| holder.evict())
}

/// Whether `bytes` could be allocated now. Ask before setting aside a length that comes from an input, since a failed
/// allocation ends the run.
pub fn has_memory_for(bytes: usize) -> bool {
    bytes < 1 << 20 || memmap2::MmapMut::map_anon(bytes).is_ok()
}
