//! Naming files, reading them, and telling them apart.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_BACKUP_SEMANTICS;

use super::calls;
use crate::platform::FileId;
use crate::platform::wildcards::match_wildcards;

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

/// Windows' rules for names apply on every disk. It would make `con` or `dot.` if asked in the right form, but few
/// programs could then open it.
pub const HAS_WINDOWS_NAMES: bool = true;

/// Undoes [`OsString::into_encoded_bytes`], whose WTF-8 encodes a lone surrogate in three bytes. Any other invalid byte
/// becomes U+FFFD.
pub fn os_string(bytes: Vec<u8>) -> OsString {
    let mut units = Vec::with_capacity(bytes.len());
    let mut rest = bytes.as_slice();
    while let Some(chunk) = rest.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        rest = match rest.get(chunk.valid().len()..) {
            Some([0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, after @ ..]) => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                after
            }
            Some([_, after @ ..]) => {
                units.push(char::REPLACEMENT_CHARACTER as u16);
                after
            }
            _ => &[],
        };
    }
    OsString::from_wide(&units)
}

/// Joins `root` and `path`, which has `/` between its names. Unlike with [`Path::join`], a name such as `C:` cannot
/// replace the root.
pub fn below(root: &Path, path: &[u8]) -> PathBuf {
    let mut whole = root.join("").into_os_string();
    whole.push(os_string(path.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect()));
    whole.into()
}

/// What `*` and `?` in an argument match, as seen from `base`, since no shell here expands them. An argument that matches
/// nothing stays as it is.
pub fn expand_wildcards(base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    if !argument.to_string_lossy().trim_start_matches(r"\\?\").contains(['*', '?']) {
        return Ok(vec![argument.into()]);
    }
    let mut paths = match_wildcards(base, argument)?;
    paths.retain(
        |path| !matches!(base.join(path).symlink_metadata(), Err(error) if error.kind() == io::ErrorKind::NotFound),
    );
    Ok(if paths.is_empty() { vec![argument.into()] } else { paths })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_comes_back_from_its_bytes() {
        let name = OsString::from_wide(&[0xe9, 0xd800, 0x41, 0xd83d, 0xde00, 0xdfff]);
        assert_eq!(os_string(name.clone().into_encoded_bytes()), name);
    }

    #[test]
    fn no_name_leaves_its_root() {
        assert_eq!(below(Path::new(r"\\?\C:\"), b"D:x/y"), Path::new(r"\\?\C:\D:x\y"));
    }
}
