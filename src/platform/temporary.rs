//! Temporary files.

use std::fs::File;
use std::io;
use std::path::PathBuf;

/// The hint for a temporary file that cannot be written.
pub const TMPDIR_ADVICE: &str = "set TMPDIR to a folder that you may write to, with enough space";

/// An empty `TMPDIR` counts as unset, as it does for `mktemp`.
pub fn temporary_folder() -> PathBuf {
    let named = std::env::temp_dir();
    if named.as_os_str().is_empty() { "/tmp".into() } else { named }
}

/// A file without a name, which vanishes with the process.
pub fn temporary_file() -> io::Result<File> {
    let folder = temporary_folder();
    // For a folder that is absent, tempfile's own error names a file that nobody knows.
    tempfile::tempfile_in(&folder).map_err(|error| folder.metadata().err().unwrap_or(error))
}
