//! Makes the target folder before the sandbox closes, and removes it again if nothing was written.
//!
//! Several runs may have one target. Each holds a shared lock on it, and a folder is only removed under an exclusive
//! one.

use parking_lot::Mutex;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::platform::{index_at, index_of};

/// How often to try for the lock. Another run holds it only while removing the folder. A lock that outlasts these tries
/// is the user's own, as by `flock DIR fmtx ...`, and protects the folder just as well.
const TRIES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(2);

struct Ahead {
    /// The folders that this run has made, innermost first, until it writes to them.
    unused: Vec<PathBuf>,
    /// The target, open for its shared lock.
    lock: Option<File>,
}

static AHEAD: Mutex<Ahead> = Mutex::new(Ahead { unused: Vec::new(), lock: None });

/// Makes and locks the folder `target`. False if it was there already. If it cannot be made, the first write reports why.
pub fn make_ahead(target: &Path) -> bool {
    use io::ErrorKind::{Interrupted, NotFound, WouldBlock};
    let mut ahead = AHEAD.lock();
    for _ in 0..TRIES {
        let absent = absent_folders(target);
        if absent.len() > ahead.unused.len() {
            ahead.unused = absent;
        }
        match fs::create_dir_all(target).and_then(|()| lock_shared(target)) {
            Ok(lock) => ahead.lock = Some(lock),
            // Another run is removing it, or has just done so.
            Err(error) if matches!(error.kind(), Interrupted | NotFound | WouldBlock) => {
                std::thread::sleep(PAUSE);
                continue;
            }
            // Going on without the lock only risks a run that shares a new target, and that run reports any failure.
            Err(_) => {}
        }
        break;
    }
    !ahead.unused.is_empty()
}

/// The target and its parents, as far as they do not exist yet, innermost first.
fn absent_folders(target: &Path) -> Vec<PathBuf> {
    let absent = target.ancestors().take_while(|folder| folder.symlink_metadata().is_err());
    absent.filter(|folder| !folder.as_os_str().is_empty()).map(PathBuf::from).collect()
}

fn lock_shared(folder: &Path) -> io::Result<File> {
    let lock = File::open(folder)?;
    lock.try_lock_shared()?;
    let is_still_there = index_at(folder)? == index_of(&lock)?;
    if is_still_there { Ok(lock) } else { Err(io::ErrorKind::NotFound.into()) }
}

/// Keeps `target` from being removed as unused. True if this run made it and it is still empty.
pub(super) fn claim(target: &Path) -> bool {
    let mut ahead = AHEAD.lock();
    let is_made = ahead.unused.first().is_some_and(|folder| folder == target) && target.is_dir();
    if is_made {
        ahead.unused.clear();
    }
    is_made && target.read_dir().is_ok_and(|mut children| children.next().is_none())
}

pub fn has_unused_target() -> bool {
    !AHEAD.lock().unused.is_empty()
}

/// Removes the folders that this run made, if it ends before it has written anything.
pub fn remove_unused_target() {
    let mut ahead = AHEAD.lock();
    ahead.lock = None;
    for folder in ahead.unused.drain(..) {
        let lock = File::open(&folder);
        if lock.as_ref().is_ok_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock))) {
            return;
        }
        // This fails, rightly, if someone else has put something there or it was never made.
        let _ = fs::remove_dir(folder);
    }
}
