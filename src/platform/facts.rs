//! Plain data about files and signals, which every platform returns.

use jiff::Timestamp;

use super::FileId;

/// The metadata of a directory entry, as `lstat` gives it.
#[derive(Clone, Copy, Debug)]
pub struct Status {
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
