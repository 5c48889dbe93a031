//! A target that is made before it is known whether anything will be written to it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The folders that were made so, innermost first.
static UNUSED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unused() -> MutexGuard<'static, Vec<PathBuf>> {
    UNUSED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// False if it was there. If it cannot be made, that shows again when it is needed.
pub fn make_ahead(target: &Path) -> bool {
    let mut unused = unused();
    let absent = target.ancestors().take_while(|folder| folder.symlink_metadata().is_err());
    unused.extend(absent.filter(|folder| !folder.as_os_str().is_empty()).map(PathBuf::from));
    if !unused.is_empty() {
        while std::fs::create_dir_all(target).is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
    }
    !unused.is_empty()
}

/// Whether it was made ahead, and so is empty. It stays from now on.
pub(super) fn claim(target: &Path) -> bool {
    let mut unused = unused();
    let is_made = unused.first().is_some_and(|folder| folder == target) && target.is_dir();
    if is_made {
        unused.clear();
    }
    is_made
}

pub fn has_unused_target() -> bool {
    !unused().is_empty()
}

/// For a run that ends before it has written anything.
pub fn remove_unused_target() {
    for folder in unused().drain(..) {
        // Someone else has put something there, or it was never made.
        let _ = std::fs::remove_dir(folder);
    }
}
