//! Setting times and the read-only bit.

use std::fs::File;
use std::io;

use jiff::Timestamp;

use super::calls;
use super::folder::Folder;

const OWNER_WRITES: u32 = 0o200;
const TICKS_BEFORE_1970: i128 = 116_444_736_000_000_000;

/// Something whose attributes can be set.
#[derive(Clone, Copy)]
pub enum Inode<'a> {
    Open(&'a File),
    Symlink(&'a Folder, &'a [u8]),
}

impl Inode<'_> {
    pub fn set_owner(self, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Only a file gets the read-only bit: on a folder, Windows Explorer takes it to mean custom view settings.
    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        let Self::Open(file) = self else { return Ok(()) };
        let metadata = file.metadata()?;
        let is_read_only = mode & OWNER_WRITES == 0;
        let mut permissions = metadata.permissions();
        if metadata.is_dir() || permissions.readonly() == is_read_only {
            return Ok(());
        }
        permissions.set_readonly(is_read_only);
        file.set_permissions(permissions)
    }

    pub fn set_times(self, accessed: Timestamp, modified: Timestamp) -> io::Result<()> {
        // 0 would mean "leave it as it is".
        let ticks = |time: Timestamp| (time.as_nanosecond().div_euclid(100) + TICKS_BEFORE_1970).max(1) as u64;
        match self {
            Self::Open(file) => calls::set_times(file, ticks(accessed), ticks(modified)),
            Self::Symlink(folder, name) => {
                calls::set_times(&folder.open_itself(name)?, ticks(accessed), ticks(modified))
            }
        }
    }
}
