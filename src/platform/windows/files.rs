//! Reading files, and telling them apart.

use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_BACKUP_SEMANTICS;

use super::calls;
use crate::platform::FileId;

/// A plain open: Windows has no FIFOs in folders, so opening never blocks.
pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

/// Always false: Windows gives no metadata for a raw disk.
pub fn is_disk(_metadata: &Metadata) -> bool {
    false
}

/// The metadata of a regular file. `None` for a pipe or a console, which the standard library may take for a file. A
/// file that will not describe itself is read as a stream too, and any real fault shows then.
pub fn stored_metadata(file: &File) -> io::Result<Option<Metadata>> {
    Ok(file.metadata().ok().filter(|_| calls::is_on_disk(file)))
}

pub fn length(mut file: &File) -> io::Result<u64> {
    file.seek(SeekFrom::End(0))
}

/// The number of a file's volume, and its index there. This follows symlinks.
pub fn index_at(path: &Path) -> io::Result<(u64, u64)> {
    index_of(&File::options().access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?)
}

pub fn index_of(file: &File) -> io::Result<(u64, u64)> {
    let facts = calls::information(file)?;
    Ok((facts.dwVolumeSerialNumber.into(), u64::from(facts.nFileIndexHigh) << 32 | u64::from(facts.nFileIndexLow)))
}

impl FileId {
    /// Whether this is the file at `path`. One that cannot be looked at is reported when it is read.
    pub fn is(self, path: &Path, _metadata: &Metadata) -> bool {
        Self::at(path).is_ok_and(|id| id == self)
    }
}

/// Always true: an ACL or another program's lock shows only on opening.
pub fn may_be_unreadable(_metadata: &Metadata) -> bool {
    true
}

/// Gives a new file the read-only bit of the one that it replaces.
pub fn inherit_access(new: &File, old: &Metadata) -> io::Result<()> {
    if old.permissions().readonly() { new.set_permissions(old.permissions()) } else { Ok(()) }
}

/// Marks a file as sparse. Without this, Windows fills the skipped ranges with zeros.
pub fn allow_sparse(file: &File) -> io::Result<()> {
    calls::set_sparse(file)
}

pub fn descriptor_limit() -> Option<u64> {
    None
}

/// Waits until a file is on its disk, as far as its file system can tell. Shares refuse to sync a folder, each in its own way.
pub fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(error) if super::is_unsupported(&error) || !super::is_fatal(&error) && file.metadata()?.is_dir() => Ok(()),
        synced => synced,
    }
}

pub fn write_back(file: &File) -> io::Result<()> {
    sync(file)
}

/// Closes a file. Windows reports no failure to write at closing.
pub fn close(_file: File) -> io::Result<()> {
    Ok(())
}
