//! What is the same on every system: facts about files, their identities, and temporary files.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::{HAS_WINDOWS_NAMES, index_at, index_of};

/// The metadata of a directory entry, as `lstat` gives it.
#[derive(Clone, Copy, Debug)]
pub struct FileStatus {
    pub is_folder: bool,
    pub is_file: bool,
    pub is_symlink: bool,
    pub is_fifo: bool,
    pub size: u64,
    /// The twelve Unix permission bits.
    pub mode: u32,
    /// The ids of the file's user and group, where the system has such.
    pub owners: Option<(u32, u32)>,
    pub modified: Option<Timestamp>,
    pub links: u64,
    /// The file's identity. `None` if the file system does not number its files.
    pub id: Option<FileId>,
}

/// The size and free space of a file system, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub total: u64,
    pub free: u64,
}

/// Why the process must end now.
pub enum Stop {
    /// A signal or Ctrl-C has asked the process to stop.
    Interrupted,
    /// A mapped input has shrunk, or a page of it could not be read again.
    MappingFault,
    OutOfMemory,
}

/// Equal for two names of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FileId {
    /// The number of the file's volume, and the file's index there.
    Indexed(u64, u64),
    /// A hash of the file's full path, on a drive that has no indexes. WebDAV gives every file the index 0, and has no
    /// hard links.
    ByPath(u64),
}

impl FileId {
    /// Identifies a file by its index, or else by its path. `None` if the drive does not number its files, and the path
    /// is not known.
    pub(super) fn new((volume, index): (u64, u64), path: Option<&Path>) -> Option<Self> {
        if index == 0 { path.map(Self::by_path) } else { Some(Self::Indexed(volume, index)) }
    }

    pub(super) fn of_path(index: (u64, u64), path: &Path) -> Self {
        Self::new(index, None).unwrap_or_else(|| Self::by_path(path))
    }

    fn by_path(path: &Path) -> Self {
        // Some virtual drives cannot tell a final path.
        let full = path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into());
        let mut hasher = DefaultHasher::new();
        if HAS_WINDOWS_NAMES {
            full.to_string_lossy().to_uppercase().hash(&mut hasher)
        } else {
            full.hash(&mut hasher)
        }
        Self::ByPath(hasher.finish())
    }

    /// The identity of the file at `path`, following symlinks.
    pub fn at(path: &Path) -> io::Result<Self> {
        Ok(Self::of_path(index_at(path)?, path))
    }

    /// The identity of an open file. `None` if its drive gives no file an index, as WebDAV does.
    pub fn of(file: &File) -> io::Result<Option<Self>> {
        Ok(Self::new(index_of(file)?, None))
    }
}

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_with_the_index_0_are_told_apart_by_their_paths() {
        let folder = tempfile::tempdir().unwrap();
        let [one, again, other] = ["one", "./one", "other"].map(|name| {
            std::fs::write(folder.path().join(name), "").unwrap();
            FileId::of_path((7, 0), &folder.path().join(name))
        });
        assert!(one == again && one != other);
        assert_eq!(FileId::new((7, 0), None), None);
    }
}
