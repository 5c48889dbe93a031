//! The folder to extract to, and what it can hold.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Rules;
use super::names::probe_rules;
use crate::diagnostics::{Code, Diagnostics, Error, Escaped, Finding, Result};
use crate::platform::{Folder, HAS_WINDOWS_NAMES, Space, index_at, index_of};

pub struct Target<'a> {
    pub path: &'a Path,
    /// The open folder. `None` in a dry run, if it does not exist.
    pub root: Option<Arc<Folder>>,
    pub is_fresh: bool,
    /// Set if nothing may be written.
    pub is_dry: bool,
    pub rules: Rules,
    /// The file system's size and free space, if it tells them.
    pub space: Option<Space>,
}

impl<'a> Target<'a> {
    /// Makes the folder if it is absent, and probes which names it accepts.
    pub fn make(path: &'a Path) -> Result<Self> {
        let is_fresh = claim(path) || path.symlink_metadata().is_err();
        let root =
            std::fs::create_dir_all(path).and_then(|()| Folder::open(path)).map_err(|error| failed(error, path))?;
        // If the probe cannot write here, folders inside may still be writable. Each file that fails says why.
        let tried = if HAS_WINDOWS_NAMES { Ok(Rules::of_windows()) } else { probe_rules(&root) };
        let rules = tried.unwrap_or_else(|_| likely_rules(&root));
        Ok(Self { path, is_fresh, is_dry: false, rules, space: space_of(&root), root: Some(root.into()) })
    }

    /// Opens the target for a dry run, which must not probe by writing.
    pub fn for_dry_run(path: &'a Path, diagnostics: &dyn Diagnostics) -> Result<Self> {
        let is_fresh = path.symlink_metadata().is_err();
        let nearest = path.ancestors().find(|above| above.symlink_metadata().is_ok()).unwrap_or(Path::new("."));
        let folder = Folder::open(nearest).map_err(|error| failed(error, path))?;
        let rules = likely_rules(&folder);
        if rules != Rules::default() && !HAS_WINDOWS_NAMES {
            diagnostics.report(Finding::harmless(
                Code::Info,
                "names are shown as Windows would need them; a real run tries what this disk takes",
            ));
        }
        Ok(Self {
            path,
            is_fresh,
            is_dry: true,
            rules,
            space: space_of(&folder),
            root: (!is_fresh).then(|| folder.into()),
        })
    }

    pub fn space_now(&self) -> Option<Space> {
        space_of(self.root.as_ref()?)
    }
}

fn failed(error: io::Error, path: &Path) -> Error {
    Error::output(error).about(Escaped::path(path))
}

/// A file system that will not say what it is counts as Unix. Names that it then refuses get a second try.
fn likely_rules(folder: &Folder) -> Rules {
    if folder.seems_made_for_windows().is_ok_and(|seems| seems) { Rules::of_windows() } else { Rules::default() }
}

/// The size and free space of the folder's file system. They serve only messages, so a failure to get them is ignored.
fn space_of(folder: &Folder) -> Option<Space> {
    folder.space().unwrap_or(None)
}

/// How often to try for the lock. Another run holds it only while removing the folder. A lock that outlasts these tries
/// is the user's own, as by `flock DIR fmtx ...`, and protects the folder just as well.
const TRIES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(2);

struct MadeTarget {
    /// The folders that this run has made, innermost first, until it writes to them.
    unused: Vec<PathBuf>,
    /// The target, open for its shared lock.
    lock: Option<File>,
}

static MADE: Mutex<MadeTarget> = Mutex::new(MadeTarget { unused: Vec::new(), lock: None });

/// Makes the folder `target` before the sandbox closes, and returns false if it was there already. If the folder cannot be made, the
/// first write reports why. Several runs may have one target, so each holds a shared lock on it, and removing it takes an exclusive lock.
pub fn make_target_early(target: &Path) -> bool {
    use io::ErrorKind::{Interrupted, NotFound, WouldBlock};
    let mut made = MADE.lock();
    for _ in 0..TRIES {
        let absent = absent_folders(target);
        if absent.len() > made.unused.len() {
            made.unused = absent;
        }
        match fs::create_dir_all(target).and_then(|()| lock_shared(target)) {
            Ok(lock) => made.lock = Some(lock),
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
    !made.unused.is_empty()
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
pub fn claim(target: &Path) -> bool {
    let mut made = MADE.lock();
    let is_made = made.unused.first().is_some_and(|folder| folder == target) && target.is_dir();
    if is_made {
        made.unused.clear();
    }
    is_made && target.read_dir().is_ok_and(|mut children| children.next().is_none())
}

pub fn has_unused_target() -> bool {
    !MADE.lock().unused.is_empty()
}

/// Removes the folders that this run made, if it ends before it has written anything.
pub fn remove_unused_target() {
    let mut made = MADE.lock();
    made.lock = None;
    for folder in made.unused.drain(..) {
        let lock = File::open(&folder);
        if lock.as_ref().is_ok_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock))) {
            return;
        }
        // This fails, rightly, if someone else has put something there or it was never made.
        let _ = fs::remove_dir(folder);
    }
}
