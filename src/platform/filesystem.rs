//! The interface between a read-only file system and the FUSE code that mounts it.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;

pub const ROOT: u64 = 1;

/// Files and folders are addressed by inode number, and never change. Any call may take long, and many may run at once.
pub trait Filesystem: Send + Sync {
    fn attributes(&self, id: u64) -> Answer<Attributes>;

    fn look_up(&self, folder: u64, name: &[u8]) -> Answer<Attributes>;

    /// Calls `take` with each child from number `first` on, `.` and `..` first, until it returns false.
    fn children(&self, folder: u64, first: usize, take: &mut dyn FnMut(&[u8], Attributes) -> bool) -> Answer<()>;

    /// A file's checked bytes, or a symlink's target.
    fn contents(&self, id: u64) -> Answer<Arc<dyn Contents>>;
}

pub type Answer<T> = Result<T, Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Absent,
    /// An error that has already been reported to the user.
    Failed,
}

#[derive(Clone, Copy, Debug)]
pub struct Attributes {
    pub id: u64,
    pub kind: Kind,
    pub size: u64,
    pub mode: u16,
    pub modified: Timestamp,
    pub accessed: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    Folder,
    Symlink,
    Fifo,
}

/// The whole content of one open file, with fast random access.
pub trait Contents: Send + Sync {
    fn size(&self) -> u64;

    /// As much of `range` as lies in the file.
    fn bytes(&self, range: Range<u64>) -> Answer<Cow<'_, [u8]>>;
}
