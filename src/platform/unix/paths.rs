//! Names and paths.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// Which names can be made depends on the disk.
pub const HAS_WINDOWS_NAMES: bool = false;

pub fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// `path` has `/` between its names.
pub fn below(root: &Path, path: &[u8]) -> PathBuf {
    let mut whole = PathBuf::with_capacity(root.as_os_str().len() + 1 + path.len());
    whole.push(root);
    whole.push(OsStr::from_bytes(path));
    whole
}

/// The shell has expanded them, and any that are left are part of a name.
pub fn expand_wildcards(_base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(vec![argument.into()])
}
