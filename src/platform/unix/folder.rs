//! Making things in a folder by its handle, and setting their owners, modes and times.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use jiff::Timestamp;
use nix::sys::stat::{self, FchmodatFlags, fchmodat};
use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};
use rustix::io::{Errno, retry_on_intr};

use super::is_root;
use crate::platform::{FileId, FileStatus, Space};

/// An open folder. Its methods take one name, never a path, and follow no symlink.
#[derive(Debug)]
pub struct Folder(pub(super) OwnedFd);

#[cfg(target_os = "linux")]
const HANDLE_ONLY: OFlags = OFlags::PATH;
#[cfg(not(target_os = "linux"))]
const HANDLE_ONLY: OFlags = OFlags::RDONLY;

impl Folder {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(retry_on_intr(|| fs::open(path, HANDLE_ONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty()))?))
    }

    fn open_at(&self, name: &[u8], flags: OFlags, mode: u32) -> io::Result<OwnedFd> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(retry_on_intr(|| fs::openat(&self.0, name, flags, Mode::from_raw_mode(mode as _)))?)
    }

    pub fn child(&self, name: &[u8]) -> io::Result<Self> {
        self.open_at(name, HANDLE_ONLY | OFlags::DIRECTORY, 0).map(Self)
    }

    /// Opens a file, folder or FIFO in order to read it, or to set its attributes.
    pub fn open_existing(&self, name: &[u8]) -> io::Result<File> {
        self.open_at(name, OFlags::RDONLY | OFlags::NONBLOCK, 0).map(File::from)
    }

    pub fn open_to_read(&self, name: &[u8]) -> io::Result<File> {
        self.open_existing(name)
    }

    pub fn open_to_sync(&self) -> io::Result<File> {
        self.open_existing(b".")
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(retry_on_intr(|| fs::readlinkat(&self.0, name, Vec::new()))?.into_bytes())
    }

    /// The names in the folder. A file system may spell them differently from how they were created.
    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        for entry in fs::Dir::new(self.open_at(b".", OFlags::RDONLY | OFlags::DIRECTORY, 0)?)? {
            names.push(entry?.file_name().to_bytes().to_vec());
        }
        names.retain(|name| !matches!(name.as_slice(), b"." | b".."));
        Ok(names)
    }

    /// The metadata of `name`. `None` if nothing has this name.
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
    pub fn status(&self, name: &[u8]) -> io::Result<Option<FileStatus>> {
        let status = match retry_on_intr(|| fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)) {
            Err(Errno::NOENT) => return Ok(None),
            status => status?,
        };
        let kind = FileType::from_raw_mode(status.st_mode);
        Ok(Some(FileStatus {
            is_folder: kind == FileType::Directory,
            is_file: kind == FileType::RegularFile,
            is_symlink: kind == FileType::Symlink,
            is_fifo: kind == FileType::Fifo,
            size: status.st_size as u64,
            mode: status.st_mode as u32 & 0o7777,
            owners: Some((status.st_uid, status.st_gid)),
            modified: Timestamp::new(status.st_mtime as i64, status.st_mtime_nsec as i32).ok(),
            links: status.st_nlink as u64,
            id: FileId::new((status.st_dev as u64, status.st_ino as u64), None),
        }))
    }

    pub fn make_folder(&self, name: &[u8], mode: u32) -> io::Result<()> {
        retry_on_intr(|| fs::mkdirat(&self.0, name, Mode::from_raw_mode(mode as _)))?;
        if cfg!(target_os = "macos") && mode > 0o777 {
            // macOS drops the sticky bit here. That only marks the folder, so a failure to add it is no loss.
            let _ = self.set_mode_of(name, mode);
        }
        Ok(())
    }

    /// Sets a mode by name, for a file that cannot be opened. Not every system can, so prefer
    /// [`Inode::set_mode`](super::Inode).
    pub fn set_mode_of(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(fchmodat(&self.0, name, stat::Mode::from_bits_truncate(mode as _), FchmodatFlags::NoFollowSymlink)?)
    }

    /// Takes all rights to `name`, or to this folder itself, from its group and from others.
    pub fn make_private(&self, name: Option<&[u8]>) -> io::Result<()> {
        let name = name.unwrap_or(b".");
        match self.status(name)? {
            Some(FileStatus { mode, .. }) if mode & 0o077 != 0 => {
                super::Inode::Open(&self.open_existing(name)?).set_mode(mode & !0o077)
            }
            _ => Ok(()),
        }
    }

    pub fn make_file(&self, name: &[u8], mode: u32) -> io::Result<File> {
        self.open_at(name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode).map(File::from)
    }

    pub fn make_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(retry_on_intr(|| fs::symlinkat(target, &self.0, name))?)
    }

    #[cfg(not(target_os = "macos"))]
    pub fn make_fifo(&self, name: &[u8], mode: u32) -> io::Result<()> {
        Ok(retry_on_intr(|| fs::mknodat(&self.0, name, FileType::Fifo, Mode::from_raw_mode(mode), 0))?)
    }

    /// Makes the FIFO by path, as macOS before 13 has no `mkfifoat`.
    #[cfg(target_os = "macos")]
    pub fn make_fifo(&self, name: &[u8], mode: u32) -> io::Result<()> {
        let path = [fs::getpath(&self.0)?.as_bytes(), b"/", name].concat();
        Ok(nix::unistd::mkfifo(path.as_slice(), stat::Mode::from_bits_truncate(mode as _))?)
    }

    pub fn rename(&self, from: &[u8], to: &[u8], replace: bool) -> io::Result<()> {
        if !replace {
            match retry_on_intr(|| fs::renameat_with(&self.0, from, &self.0, to, fs::RenameFlags::NOREPLACE)) {
                // Some file systems lack `NOREPLACE`, so the best that can be done is to check first.
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) if self.status(to)?.is_none() => {}
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => return Err(Errno::EXIST.into()),
                renamed => return Ok(renamed?),
            }
        }
        Ok(retry_on_intr(|| fs::renameat(&self.0, from, &self.0, to))?)
    }

    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        Ok(retry_on_intr(|| fs::unlinkat(&self.0, name, AtFlags::empty()))?)
    }

    pub fn remove_folder(&self, name: &[u8]) -> io::Result<()> {
        Ok(retry_on_intr(|| fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR))?)
    }
}

/// Unnamed files (`O_TMPFILE`), which vanish with the process unless they are linked.
#[cfg(target_os = "linux")]
impl Folder {
    pub fn make_unnamed_file(&self, mode: u32) -> io::Result<File> {
        self.open_at(b".", OFlags::RDWR | OFlags::TMPFILE, mode).map(File::from)
    }

    /// Gives an unnamed file a name. Fails if the name is taken.
    pub fn link(&self, file: &File, name: &[u8]) -> io::Result<()> {
        match retry_on_intr(|| fs::linkat(file, "", &self.0, name, AtFlags::EMPTY_PATH)) {
            // Before Linux 6.10, `AT_EMPTY_PATH` needs root.
            Err(Errno::NOENT) => {}
            linked => return Ok(linked?),
        }
        let by_proc = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
        match retry_on_intr(|| fs::linkat(fs::CWD, &by_proc, &self.0, name, AtFlags::SYMLINK_FOLLOW)) {
            Err(Errno::NOENT) => Err(Errno::OPNOTSUPP.into()),
            linked => Ok(linked?),
        }
    }
}

/// Only Linux has unnamed files. Elsewhere a file in progress gets a temporary name.
#[cfg(not(target_os = "linux"))]
impl Folder {
    pub fn make_unnamed_file(&self, _mode: u32) -> io::Result<File> {
        Err(Errno::OPNOTSUPP.into())
    }

    pub fn link(&self, _file: &File, _name: &[u8]) -> io::Result<()> {
        Err(Errno::OPNOTSUPP.into())
    }
}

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

impl Folder {
    /// The file system's size and free space. `None` if it does not count them.
    pub fn space(&self) -> io::Result<Option<Space>> {
        let status = fs::fstatvfs(&self.0)?;
        let free = if is_root() { status.f_bfree } else { status.f_bavail };
        let bytes = |blocks: u64| blocks.saturating_mul(status.f_frsize);
        Ok((status.f_blocks > 0).then(|| Space { total: bytes(status.f_blocks), free: bytes(free) }))
    }

    /// Whether the file system is FAT, exFAT, NTFS or SMB. Only writing to it tells for sure which names it accepts.
    #[cfg(target_os = "linux")]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        // FAT, exFAT, the two drivers of NTFS, and the three of SMB.
        const KINDS: [u32; 7] = [0x4d44, 0x2011_bab0, 0x5346_544e, 0x7366_746e, 0x517b, 0xfe53_4d42, 0xff53_4d42];
        const FUSE: u32 = 0x6573_5546;
        let kind = fs::fstatfs(&self.0)?.f_type as u32;
        if kind != FUSE {
            return Ok(KINDS.contains(&kind));
        }
        // A FUSE driver for a disk is nearly always exfat-fuse or ntfs-3g.
        let device = fs::fstat(&self.0)?.st_dev;
        let device = format!("{}:{}", fs::major(device), fs::minor(device));
        let mounts = String::from_utf8_lossy(&std::fs::read("/proc/self/mountinfo")?).into_owned();
        let mut own = mounts.lines().filter(|line| line.split(' ').nth(2) == Some(&device));
        Ok(own
            .any(|line| line.contains(" - fuseblk") || line.contains(" - fuse.fusefat") || line.contains(" - fuse /")))
    }

    #[cfg(target_os = "macos")]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        let status = nix::sys::statfs::fstatfs(&self.0)?;
        Ok(matches!(status.filesystem_type_name(), "msdos" | "exfat" | "ntfs" | "smbfs"))
    }

    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        Ok(false)
    }
}
