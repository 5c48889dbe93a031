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
    if !platform::CAN_CONFINE {
        return;
    }
    // A right can only be kept for a folder that exists.
    let is_new = matches!(*writes, Writes::Folder(folder) if output::make_ahead(folder));
    if is_turned_off() {
        return;
    }
    let target = match *writes {
        Writes::Nothing => None,
        Writes::Folder(folder) => Some(folder.into()),
        Writes::File(file) => place_of(file),
    };
    platform::confine(target.as_deref(), needs_way_out || is_new);
}

fn is_turned_off() -> bool {
    std::env::var_os("FMTX_NO_SANDBOX").is_some_and(|value| !value.is_empty() && value != "0")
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
