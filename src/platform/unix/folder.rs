//! Making things in a folder, by its handle.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;
use nix::sys::stat::{self, FchmodatFlags, fchmodat};
use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};
use rustix::io::Errno;

/// An open folder. Its methods take one name, never a path, and follow no symlink.
#[derive(Debug)]
pub struct Folder(OwnedFd);

#[cfg(target_os = "linux")]
const HANDLE_ONLY: OFlags = OFlags::PATH;
#[cfg(not(target_os = "linux"))]
const HANDLE_ONLY: OFlags = OFlags::RDONLY;

impl Folder {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(fs::open(path, HANDLE_ONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?))
    }

    fn open_at(&self, name: &[u8], flags: OFlags, mode: u32) -> io::Result<OwnedFd> {
        Ok(fs::openat(&self.0, name, flags | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::from_raw_mode(mode))?)
    }

    pub fn child(&self, name: &[u8]) -> io::Result<Self> {
        self.open_at(name, HANDLE_ONLY | OFlags::DIRECTORY, 0).map(Self)
    }

    /// Opens a folder or FIFO in order to set its attributes.
    pub fn open_node(&self, name: &[u8]) -> io::Result<File> {
        self.open_at(name, OFlags::RDONLY | OFlags::NONBLOCK, 0).map(File::from)
    }

    /// `None` if nothing has this name; else whether it is a folder.
    pub fn holds_folder(&self, name: &[u8]) -> Option<bool> {
        let status = fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW).ok()?;
        Some(FileType::from_raw_mode(status.st_mode) == FileType::Directory)
    }

    pub fn holds_file(&self, name: &[u8], file: &Metadata) -> bool {
        fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)
            .is_ok_and(|status| (status.st_dev, status.st_ino) == (file.dev(), file.ino()))
    }

    pub fn make_folder(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, name, Mode::from_raw_mode(mode))?)
    }

    /// Works where the name cannot be opened, but not on every system: [`Node::set_mode`] is the usual way.
    pub fn set_mode_of(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fchmodat(&self.0, name, stat::Mode::from_bits_truncate(mode), FchmodatFlags::NoFollowSymlink)?)
    }

    pub fn make_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        self.open_at(name, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL, mode).map(File::from)
    }

    pub fn make_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.0, name)?)
    }

    pub fn make_fifo(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(nix::unistd::mkfifoat(&self.0, name, stat::Mode::from_bits_truncate(mode))?)
    }

    /// A file without a name, which vanishes with the process unless [`Folder::link`] gives it one.
    pub fn make_unnamed_file(&self, mode: u32) -> io::Result<File> {
        #[cfg(target_os = "linux")]
        return self.open_at(b".", OFlags::WRONLY | OFlags::TMPFILE, mode).map(File::from);
        #[cfg(not(target_os = "linux"))]
        return Err(Errno::OPNOTSUPP.into());
    }

    /// Names an unnamed file. Fails if the name is taken.
    pub fn link(&self, file: &File, name: &[u8]) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        match fs::linkat(file, "", &self.0, name, AtFlags::EMPTY_PATH) {
            // Before Linux 6.10 this form is for root alone.
            Err(Errno::NOENT) => {}
            linked => return Ok(linked?),
        }
        let by_proc = format!("/proc/self/fd/{}", file.as_raw_fd());
        match fs::linkat(fs::CWD, by_proc, &self.0, name, AtFlags::SYMLINK_FOLLOW) {
            Err(Errno::NOENT) => Err(Errno::OPNOTSUPP.into()),
            linked => Ok(linked?),
        }
    }

    pub fn rename(&self, from: &[u8], to: &[u8], replace: bool) -> io::Result<()> {
        if !replace {
            match fs::renameat_with(&self.0, from, &self.0, to, fs::RenameFlags::NOREPLACE) {
                // Some file systems lack the flag. Looking first is the best that can be done there.
                Err(Errno::INVAL | Errno::NOSYS) if self.holds_folder(to).is_none() => {}
                Err(Errno::INVAL | Errno::NOSYS) => return Err(Errno::EXIST.into()),
                renamed => return Ok(renamed?),
            }
        }
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }
}

/// Something whose attributes can be set.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(&'a File),
    Symlink(&'a Folder, &'a [u8]),
}

impl Node<'_> {
    pub fn set_owner(self, user: Option<u32>, group: Option<u32>) -> io::Result<()> {
        let (user, group) = (user.map(Uid::from_raw), group.map(Gid::from_raw));
        Ok(match self {
            Self::Open(file) => fs::fchown(file, user, group),
            Self::Symlink(folder, name) => fs::chownat(&folder.0, name, user, group, AtFlags::SYMLINK_NOFOLLOW),
        }?)
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        match self {
            Self::Open(file) => Ok(fs::fchmod(file, Mode::from_raw_mode(mode))?),
            Self::Symlink(..) => Ok(()),
        }
    }

    pub fn set_times(self, accessed: Option<Timestamp>, modified: Option<Timestamp>) -> io::Result<()> {
        let spec = |time: Option<Timestamp>| match time.map(Timestamp::as_nanosecond) {
            Some(time) => {
                Timespec { tv_sec: time.div_euclid(1_000_000_000) as _, tv_nsec: time.rem_euclid(1_000_000_000) as _ }
            }
            None => Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
        };
        let times = Timestamps { last_access: spec(accessed), last_modification: spec(modified) };
        Ok(match self {
            Self::Open(file) => fs::futimens(file, &times),
            Self::Symlink(folder, name) => fs::utimensat(&folder.0, name, &times, AtFlags::SYMLINK_NOFOLLOW),
        }?)
    }
}
