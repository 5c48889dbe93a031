//! Giving up the right to write, before any input is looked at.

use std::path::{Path, PathBuf};

use crate::{output, platform};

/// Beside stdout and temporary files.
pub enum Writes<'a> {
    Nothing,
    /// Below it. It is made if absent.
    Folder(&'a Path),
    File(&'a Path),
}

/// `needs_way_out` is for a command that mounts, or asks the keyring.
pub fn confine(writes: &Writes, needs_way_out: bool) {
    match *writes {
        Writes::Nothing => platform::confine(None, needs_way_out),
        Writes::Folder(folder) => {
            // A right can only be kept for a folder that exists.
            let is_new = output::make_ahead(folder);
            platform::confine(Some(folder), needs_way_out || is_new);
        }
        Writes::File(file) => platform::confine(place_of(file).as_deref(), needs_way_out),
    }
}

/// A device is written in place, and a file beside its old self.
fn place_of(file: &Path) -> Option<PathBuf> {
    if file == Path::new("-") {
        return None;
    }
    if file.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Some(file.into());
    }
    // Where there is no such folder, writing fails and says so.
    Some(file.canonicalize().or_else(|_| std::path::absolute(file)).ok()?.parent()?.into())
}
