//! Setting owners, modes and times.

use std::fs::File;
use std::io;

use jiff::Timestamp;
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid};
use rustix::io::retry_on_intr;

use super::folder::Folder;

/// Something whose attributes can be set.
#[derive(Clone, Copy)]
pub enum Inode<'a> {
    Open(&'a File),
    Symlink(&'a Folder, &'a [u8]),
}

impl Inode<'_> {
    pub fn set_owner(self, user: Option<u32>, group: Option<u32>) -> io::Result<()> {
        let user = user.map(Uid::from_raw);
        let group = group.map(Gid::from_raw);
        Ok(retry_on_intr(|| match self {
            Self::Open(file) => fs::fchown(file, user, group),
            Self::Symlink(folder, name) => fs::chownat(&folder.0, name, user, group, AtFlags::SYMLINK_NOFOLLOW),
        })?)
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        match self {
            Self::Open(file) => Ok(retry_on_intr(|| fs::fchmod(file, Mode::from_raw_mode(mode as _)))?),
            Self::Symlink(..) => Ok(()),
        }
    }

    /// Sets both times in one call, since libfuse 2 ignores a modification time that comes alone.
    pub fn set_times(self, accessed: Timestamp, modified: Timestamp) -> io::Result<()> {
        let spec = |time: Timestamp| {
            let time = time.as_nanosecond();
            Timespec { tv_sec: time.div_euclid(1_000_000_000) as _, tv_nsec: time.rem_euclid(1_000_000_000) as _ }
        };
        let times = Timestamps { last_access: spec(accessed), last_modification: spec(modified) };
        Ok(retry_on_intr(|| match self {
            Self::Open(file) => fs::futimens(file, &times),
            Self::Symlink(folder, name) => fs::utimensat(&folder.0, name, &times, AtFlags::SYMLINK_NOFOLLOW),
        })?)
    }
}
