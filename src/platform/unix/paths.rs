//! Names and paths.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// Whether Windows' rules for names apply on every disk. On Unix that depends on the file system.
pub const HAS_WINDOWS_NAMES: bool = false;

pub fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// Joins `root` and `path`, which has `/` between its names.
pub fn below(root: &Path, path: &[u8]) -> PathBuf {
    let mut whole = PathBuf::with_capacity(root.as_os_str().len() + 1 + path.len());
    whole.push(root);
    whole.push(OsStr::from_bytes(path));
    whole
}

/// Returns the argument unchanged: the shell has expanded wildcards, and any that are left are part of a name.
pub fn expand_wildcards(_base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(vec![argument.into()])
}
