//! Every Unix-only call, behind portable signatures. A port to another system is another version of this file.

use std::ffi::OsString;
use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use jiff::Timestamp;
use nix::sys::stat::{self, FchmodatFlags, fchmodat};
use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};
use rustix::io::Errno;
use rustix::termios::{self, Termios};
use signal_hook::consts::{SIGBUS, SIGINT, SIGTERM, SIGXFSZ};

pub fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// Standard input as a file, so that it can be mapped when it is one.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// Standard output without the line buffering of [`io::Stdout`].
pub fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// Standard error without the lock of [`io::Stderr`].
pub fn stderr() -> io::Result<File> {
    Ok(io::stderr().as_fd().try_clone_to_owned()?.into())
}

/// `None` unless `stream` is a terminal.
pub fn terminal_width(stream: impl AsFd) -> Option<usize> {
    termios::tcgetwinsize(stream).ok().map(|size| size.ws_col.into()).filter(|&width| width > 0)
}

/// The terminal of the person to ask, even if the standard streams are redirected, and its settings as they were.
pub struct Terminal(File, Termios);

impl Terminal {
    pub fn open() -> Option<Self> {
        let device = File::open("/dev/tty").ok()?;
        let settings = termios::tcgetattr(&device).ok()?;
        Some(Self(device, settings))
    }

    pub fn restore(&self) -> io::Result<()> {
        Ok(termios::tcsetattr(&self.0, termios::OptionalActions::Now, &self.1)?)
    }
}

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

pub fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

pub fn is_readable_by_all(metadata: &Metadata) -> bool {
    metadata.mode() & 0o444 == 0o444
}

pub fn descriptor_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current
}

pub fn user_id(name: &str) -> Option<u32> {
    Some(nix::unistd::User::from_name(name).ok()??.uid.as_raw())
}

pub fn group_id(name: &str) -> Option<u32> {
    Some(nix::unistd::Group::from_name(name).ok()??.gid.as_raw())
}

/// Whether the file system has no such feature, as FAT has no links or modes.
pub fn is_unsupported(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::PERM | Errno::OPNOTSUPP | Errno::NOSYS))
}

/// Whether the file system turned down a name for its characters or its length.
pub fn is_bad_name(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::INVAL | Errno::ILSEQ | Errno::NAMETOOLONG))
}

/// Whether a write failed because the mapped input that it came from is gone.
pub fn is_mapping_fault(error_number: i32) -> bool {
    error_number == libc::EFAULT
}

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

/// Closes a file and tells if that failed, which is when a network file system reports a full disk.
pub fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Why the process must end now.
pub enum Stop {
    /// It was asked to, and should exit with this code.
    Interrupted(u8),
    /// A mapped input has shrunk or cannot be read.
    MappingFault,
}

/// Runs `last_words` on a thread of its own when the process must end, then exits with the code that it returns.
#[allow(unsafe_code)]
pub fn on_stop(last_words: fn(Stop) -> u8) -> io::Result<()> {
    // SAFETY: this only removes the runtime's handler, which would let the fault of a second thread kill the process.
    unsafe { libc::signal(SIGBUS, libc::SIG_DFL) };
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGBUS, SIGXFSZ])?;
    std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        // Catching SIGXFSZ is enough: the write that caused it then fails with a proper error.
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            let stop = if signal == SIGBUS { Stop::MappingFault } else { Stop::Interrupted(128 + signal as u8) };
            signal_hook::low_level::exit(last_words(stop).into());
        }
    })?;
    // The faulting read cannot be resumed, so once the thread above has the news, the reader waits for the end.
    let wait = || {
        loop {
            // SAFETY: `pause` has no preconditions.
            unsafe { libc::pause() };
        }
    };
    // SAFETY: the handler calls only `pause`, which is async-signal-safe, and it cannot panic.
    unsafe { signal_hook::low_level::register(SIGBUS, wait) }.map(drop)
}
