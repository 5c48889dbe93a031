//! Naming files, reading them, and telling them apart.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rustix::io::{Errno, retry_on_intr};

use crate::platform::FileId;

/// Opens for reading, without waiting for a writer should the path turn out to be a FIFO.
pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

pub fn is_disk(metadata: &Metadata) -> bool {
    metadata.file_type().is_block_device()
}

/// The metadata of a regular file or a disk; `None` for a pipe or a terminal.
pub fn stored_metadata(file: &File) -> io::Result<Option<Metadata>> {
    Ok(Some(file.metadata()?).filter(|metadata| metadata.is_file() || is_disk(metadata)))
}

/// The length of a regular file or a disk.
pub fn length(mut file: &File) -> io::Result<u64> {
    #[cfg(target_os = "macos")]
    if is_disk(&file.metadata()?) {
        return length_of_disk(file);
    }
    file.seek(SeekFrom::End(0))
}

/// Asks a disk for its length. On macOS, seeking to the end of one gives 0.
#[cfg(target_os = "macos")]
#[allow(unsafe_code)]
fn length_of_disk(disk: &File) -> io::Result<u64> {
    use rustix::ioctl::{Getter, ioctl, opcode};
    // SAFETY: these are DKIOCGETBLOCKSIZE and DKIOCGETBLOCKCOUNT, with the types that they fill in.
    let (size, count) = unsafe {
        let size = ioctl(disk, Getter::<{ opcode::read::<u32>(b'd', 24) }, u32>::new())?;
        (size, ioctl(disk, Getter::<{ opcode::read::<u64>(b'd', 25) }, u64>::new())?)
    };
    Ok(count.saturating_mul(size.into()))
}

/// The number of a file's volume, and its index there. This follows symlinks.
pub fn index_at(path: &Path) -> io::Result<(u64, u64)> {
    path.metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

pub fn index_of(file: &File) -> io::Result<(u64, u64)> {
    file.metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

impl FileId {
    /// Whether this is the file at `path`, which has this `metadata`.
    pub fn is(self, path: &Path, metadata: &Metadata) -> bool {
        self == Self::of_path((metadata.dev(), metadata.ino()), path)
    }
}

/// Whether the file has to be opened to learn if it is readable. For its owner and for root the mode bits settle that,
/// since no ACL overrules them.
pub fn may_be_unreadable(metadata: &Metadata) -> bool {
    static USER: LazyLock<u32> = LazyLock::new(|| rustix::process::geteuid().as_raw());
    metadata.mode() & 0o444 != 0o444 || *USER != 0 && *USER != metadata.uid()
}

/// Gives a new file the mode of the one that it replaces, and its owners as far as this user may.
pub fn inherit_access(new: &File, old: &Metadata) -> io::Result<()> {
    let has_owner = std::os::unix::fs::fchown(new, Some(old.uid()), None).is_ok();
    let has_group = std::os::unix::fs::fchown(new, None, Some(old.gid())).is_ok();
    // A set-id bit under another owner would give away that owner's rights.
    let forbidden = if has_owner && has_group { 0 } else { 0o6000 };
    new.set_permissions(std::fs::Permissions::from_mode(old.mode() & 0o7777 & !forbidden))
}

/// Does nothing: on Unix any file may be sparse.
pub fn allow_sparse(_file: &File) -> io::Result<()> {
    Ok(())
}

pub fn descriptor_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current
}

fn is_not_offered(error: &io::Error) -> bool {
    let numbers = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::INVAL, Errno::NOTTY, Errno::NOSYS];
    Errno::from_io_error(error).is_some_and(|number| numbers.contains(&number))
}

/// Waits until a file is on its disk, as far as its file system can tell.
pub fn sync(file: &File) -> io::Result<()> {
    // On macOS this is F_FULLFSYNC, which SMB and other file systems refuse.
    file.sync_all().or_else(|error| if is_not_offered(&error) { write_back(file) } else { Err(error) })
}

/// As [`sync`], but on macOS the file may stay in the drive's cache until the next of those, which is far quicker.
pub fn write_back(file: &File) -> io::Result<()> {
    let synced = retry_on_intr(|| rustix::fs::fsync(file)).map_err(io::Error::from);
    // A file system that has no fsync at all reports a failed write at closing.
    synced.or_else(|error| if is_not_offered(&error) { Ok(()) } else { Err(error) })
}

/// Closes a file and tells if that failed, which is when a network file system reports a full disk.
pub fn close(file: File) -> io::Result<()> {
    match nix::unistd::close(file) {
        // The file is closed all the same.
        Err(nix::Error::EINTR) => Ok(()),
        closed => Ok(closed?),
    }
}

/// Whether Windows' rules for names apply on every disk. On Unix that depends on the file system.
pub const HAS_WINDOWS_NAMES: bool = false;

pub fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// Joins `root` and `path`, which has `/` between its names.
pub fn below(root: &Path, path: &[u8]) -> PathBuf {
    let mut whole = PathBuf::with_capacity(root.as_os_str().len() + 1 + path.len());
    whole.push(root);
    whole.push(OsStr::from_bytes(path));
    whole
}

/// Returns the argument unchanged: the shell has expanded wildcards, and any that are left are part of a name.
pub fn expand_wildcards(_base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(vec![argument.into()])
}
