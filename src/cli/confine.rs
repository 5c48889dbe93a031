//! Gives up the right to write anywhere but to the output, before any input is parsed.

use std::path::{Path, PathBuf};

use crate::diagnostics::is_stdin;
use crate::extract::make_target_early;
use crate::platform;

/// Where a command may write, besides stdout and temporary files.
pub enum Writes<'a> {
    Nothing,
    /// Anywhere below this folder, which is made if absent.
    Folder(&'a Path),
    File(&'a Path),
}

/// Confines the process. `needs_helper` is for a command that runs another program, to mount or to ask the keyring.
pub fn confine(writes: &Writes, needs_helper: bool) {
    if !platform::CAN_CONFINE {
        return;
    }
    // A right can only be kept for a folder that exists.
    let is_new = matches!(*writes, Writes::Folder(folder) if make_target_early(folder));
    if is_turned_off() {
        return;
    }
    let target = match *writes {
        Writes::Nothing => None,
        Writes::Folder(folder) => Some(folder.into()),
        Writes::File(file) => writable_path(file),
    };
    platform::confine(target.as_deref(), needs_helper || is_new);
}

fn is_turned_off() -> bool {
    std::env::var_os("FMTX_NO_SANDBOX").is_some_and(|value| !value.is_empty() && value != "0")
}

/// The path that must stay writable for an output `file`: a device itself, or a file's folder, where its replacement is
/// made.
fn writable_path(file: &Path) -> Option<PathBuf> {
    if is_stdin(file) {
        return None;
    }
    if file.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Some(file.into());
    }
    // Where there is no such folder, writing fails and says so.
    Some(file.canonicalize().or_else(|_| std::path::absolute(file)).ok()?.parent()?.into())
}
