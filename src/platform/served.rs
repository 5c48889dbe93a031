//! A read-only file system, as whatever mounts it sees it.

use std::fs::File;
use std::sync::Arc;

use jiff::Timestamp;

pub const ROOT: u64 = 1;

/// Each file and folder has a number of its own, and never changes. Any call may take long, and many may run at once.
pub trait Served: Sync {
    fn attributes(&self, id: u64) -> Answer<Attributes>;

    fn look_up(&self, folder: u64, name: &[u8]) -> Answer<Attributes>;

    /// Hands `take` the children from number `first` on, `.` and `..` first, for as long as it says true.
    fn children(&self, folder: u64, first: usize, take: &mut dyn FnMut(&[u8], Attributes) -> bool) -> Answer<()>;

    /// A symlink's are its target.
    fn contents(&self, id: u64) -> Answer<Arc<Contents>>;
}

pub type Answer<T> = Result<T, Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Absent,
    /// The user has been told why.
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

/// All of one file, quick to read.
pub enum Contents {
    InMemory(Vec<u8>),
    /// With its length.
    Unlinked(File, u64),
}
