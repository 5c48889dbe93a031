//! Making things in a folder by its handle, and setting their owners, modes and times.

use std::fs::{self, File};
use std::io;
use std::os::windows::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, symlink_dir, symlink_file};
use std::path::{Component, Path, PathBuf};

use jiff::Timestamp;
use windows_sys::Win32::Foundation::GENERIC_READ;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ATTRIBUTE_REPARSE_POINT, FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_OPEN_REPARSE_POINT, FILE_SHARE_READ,
    FILE_SHARE_WRITE, FILE_TRAVERSE, FILE_WRITE_ATTRIBUTES,
};

use super::files::index_of;
use super::sharing::{is_in_use, retry_while_in_use};
use super::{calls, os_string};
use crate::platform::{FileId, FileStatus, Space};

/// Opens a folder as well as a file, and a symlink or junction itself.
const ITSELF: u32 = FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT;

/// An open folder. Its methods take one name, never a path, and follow no symlink or junction.
#[derive(Debug)]
pub struct Folder {
    /// The folder's path in the `\\?\` form, which may be long, and in which no name means a device.
    pub(super) path: PathBuf,
    /// While this is open, nobody can move or replace the folder, or any above it.
    _pin: File,
}

fn status_of(path: &Path, file: &File) -> io::Result<FileStatus> {
    let metadata = file.metadata()?;
    let facts = calls::information(file)?;
    // Wine shows a Unix symlink to a folder only by name, and follows it on opening.
    let is_hidden_link =
        calls::attributes_by_name(path)? & !metadata.file_attributes() & FILE_ATTRIBUTE_REPARSE_POINT != 0;
    Ok(FileStatus {
        is_folder: metadata.is_dir() && !is_hidden_link,
        is_file: metadata.is_file(),
        is_symlink: metadata.is_symlink() || is_hidden_link,
        is_fifo: false,
        size: metadata.len(),
        mode: if metadata.is_file() && metadata.permissions().readonly() { 0o555 } else { 0o777 },
        owners: None,
        modified: metadata.modified()?.try_into().ok(),
        links: facts.nNumberOfLinks.into(),
        id: FileId::new(index_of(file)?, Some(path)),
    })
}

/// Runs `change`, clearing the file's read-only bit if that is in the way. A file with other hard links keeps the bit,
/// since they share it.
fn despite_read_only(path: &Path, change: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let refusal = match change() {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => error,
        changed => return changed,
    };
    let status = status_of(path, &File::options().access_mode(0).custom_flags(ITSELF).open(path)?)?;
    let locked = fs::symlink_metadata(path)?.permissions();
    if !status.is_file || status.links > 1 || !locked.readonly() {
        return Err(refusal);
    }
    let mut unlocked = locked.clone();
    #[allow(clippy::permissions_set_readonly_false, reason = "the lint is about Unix")]
    unlocked.set_readonly(false);
    fs::set_permissions(path, unlocked)?;
    change().or_else(|error| fs::set_permissions(path, locked).and(Err(error)))
}

impl Folder {
    pub fn open(path: &Path) -> io::Result<Self> {
        // Some virtual drives cannot tell a final path.
        Self::pinned(path.canonicalize().or_else(|_| std::path::absolute(path))?)
    }

    fn pinned(path: PathBuf) -> io::Result<Self> {
        let mut options = File::options();
        let pin = options
            .access_mode(FILE_TRAVERSE)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .custom_flags(ITSELF)
            .open(&path)?;
        // A disk that is mounted in a folder has the root's path by now, so whatever is still a link is in the way.
        if path.parent().is_some() && !status_of(&path, &pin)?.is_folder {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        Ok(Self { path, _pin: pin })
    }

    /// The path of `name` in this folder. Names have been made safe already; this is a second line of defence.
    fn at(&self, name: &[u8]) -> io::Result<PathBuf> {
        match std::str::from_utf8(name) {
            Ok(name) if !name.contains(['\\', '/', ':', '\0']) && !matches!(name, "" | "." | "..") => {
                Ok(self.path.join(name))
            }
            _ => Err(io::ErrorKind::InvalidFilename.into()),
        }
    }

    pub fn child(&self, name: &[u8]) -> io::Result<Self> {
        Self::pinned(self.at(name)?)
    }

    pub(super) fn open_itself(&self, name: &[u8]) -> io::Result<File> {
        File::options().access_mode(GENERIC_READ | FILE_WRITE_ATTRIBUTES).custom_flags(ITSELF).open(self.at(name)?)
    }

    /// Opens a file or folder in order to read it, or to set its attributes.
    pub fn open_existing(&self, name: &[u8]) -> io::Result<File> {
        let file = self.open_itself(name)?;
        let status = status_of(&self.at(name)?, &file)?;
        if status.is_file || status.is_folder { Ok(file) } else { Err(io::Error::other("it is a link")) }
    }

    /// Unlike [`Folder::open_existing`], this works on a disk that cannot be written.
    pub fn open_to_read(&self, name: &[u8]) -> io::Result<File> {
        File::options().read(true).custom_flags(ITSELF).open(self.at(name)?)
    }

    /// Opens this folder for writing, which Windows needs to sync it. A share, or a program that holds the folder, may refuse.
    pub fn open_to_sync(&self) -> io::Result<File> {
        let opened = File::options().write(true).custom_flags(ITSELF).open(&self.path);
        opened.map_err(|error| if super::is_fatal(&error) { error } else { io::ErrorKind::PermissionDenied.into() })
    }

    /// Reads a symlink's target, with `/` between its names as an entry's has.
    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let target = self.at(name)?.read_link()?.into_os_string().into_encoded_bytes();
        Ok(target.into_iter().map(|byte| if byte == b'\\' { b'/' } else { byte }).collect())
    }

    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        self.path.read_dir()?.map(|entry| Ok(entry?.file_name().into_encoded_bytes())).collect()
    }

    /// The metadata of `name`. `None` if nothing has this name.
    pub fn status(&self, name: &[u8]) -> io::Result<Option<FileStatus>> {
        let path = self.at(name)?;
        match File::options().access_mode(0).custom_flags(ITSELF).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => status_of(&path, &file?).map(Some),
        }
    }

    pub fn make_folder(&self, name: &[u8], _mode: u32) -> io::Result<()> {
        fs::create_dir(self.at(name)?)
    }

    pub fn set_mode_of(&self, _name: &[u8], _mode: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Leaves `name`, or this folder itself, to its owner, the system and the administrators.
    pub fn make_private(&self, name: Option<&[u8]>) -> io::Result<()> {
        let path = name.map_or(Ok(self.path.clone()), |name| self.at(name))?;
        calls::set_access_list(&path, "D:P(A;OICI;FA;;;OW)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)")
    }

    pub fn make_file(&self, name: &[u8], _mode: u32) -> io::Result<File> {
        File::options().read(true).write(true).create_new(true).open(self.at(name)?)
    }

    pub fn make_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        if std::str::from_utf8(target).is_err() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let target: Vec<u8> = target.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect();
        let link = self.at(name)?;
        let target = PathBuf::from(os_string(target));
        if self.leads_to_folder(&target) {
            symlink_dir(target, link)?
        } else {
            symlink_file(target, link)?
        }
        // Wine reports success and makes nothing.
        self.status(name)?.map(drop).ok_or(io::ErrorKind::Unsupported.into())
    }

    /// A link has to say whether it leads to a folder. Only plain folders are looked at: merely looking at a path on
    /// another machine would log in there.
    fn leads_to_folder(&self, target: &Path) -> bool {
        let mut path = self.path.clone();
        for component in target.components() {
            path.push(component);
            if matches!(component, Component::Prefix(_) | Component::RootDir)
                || !path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
            {
                return false;
            }
        }
        true
    }

    pub fn make_fifo(&self, _name: &[u8], _mode: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn make_unnamed_file(&self, _mode: u32) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn link(&self, _file: &File, _name: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn rename(&self, from: &[u8], to: &[u8], replace: bool) -> io::Result<()> {
        let from = self.at(from)?;
        let to = self.at(to)?;
        if !replace {
            return retry_while_in_use(|| calls::rename_unless_taken(&from, &to));
        }
        // A file cannot take the place of a link to a folder in one step.
        if to.symlink_metadata().is_ok_and(|old| old.file_type().is_symlink_dir()) {
            fs::remove_dir(&to)?;
        }
        retry_while_in_use(|| despite_read_only(&to, || fs::rename(&from, &to))).map_err(|error| {
            // The folder has just accepted a new file, so the failure concerns only this name.
            if error.kind() == io::ErrorKind::PermissionDenied || is_in_use(&error) {
                return io::Error::new(io::ErrorKind::ResourceBusy, "what has its name is in use or protected");
            }
            error
        })
    }

    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        let path = self.at(name)?;
        if path.symlink_metadata()?.file_type().is_symlink_dir() {
            return fs::remove_dir(path);
        }
        retry_while_in_use(|| despite_read_only(&path, || fs::remove_file(&path)))
    }

    pub fn remove_folder(&self, name: &[u8]) -> io::Result<()> {
        fs::remove_dir(self.at(name)?)
    }
}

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

impl Folder {
    /// The file system's size and free space. `None` if it does not count them.
    pub fn space(&self) -> io::Result<Option<Space>> {
        let (total, free) = calls::disk_space(&self.path)?;
        Ok((total > 0).then_some(Space { total, free }))
    }

    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        Ok(true)
    }
}
