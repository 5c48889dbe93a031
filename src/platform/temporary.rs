//! Temporary files.

use std::fs::File;
use std::io;
use std::path::PathBuf;

/// An empty `TMPDIR` counts as unset, as it does for `mktemp`.
pub fn temporary_folder() -> PathBuf {
    let named = std::env::temp_dir();
    if named.as_os_str().is_empty() { "/tmp".into() } else { named }
}

/// It has no name, so it vanishes with the process.
pub fn temporary_file() -> io::Result<File> {
    let folder = temporary_folder();
    // For a folder that is absent, tempfile's own error names a file that nobody knows.
    tempfile::tempfile_in(&folder).map_err(|error| folder.metadata().err().unwrap_or(error))
}
