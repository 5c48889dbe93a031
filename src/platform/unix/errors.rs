//! What the error numbers mean.

use std::io;

use rustix::io::Errno;

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

/// Whether the file system has no such feature, as FAT has no links or modes.
pub fn is_unsupported(error: &io::Error) -> bool {
    // `OPNOTSUPP` and `NOTSUP` are one number on Linux, and two on macOS.
    let numbers = [Errno::PERM, Errno::OPNOTSUPP, Errno::NOTSUP, Errno::NOSYS];
    Errno::from_io_error(error).is_some_and(|number| numbers.contains(&number))
}

/// Whether an error is the whole target's or this process's, so that going on would only repeat it.
pub fn is_fatal(error: &io::Error) -> bool {
    use Errno as E;
    let fatal = [E::NOSPC, E::DQUOT, E::ROFS, E::IO, E::NOTCONN, E::NODEV, E::NXIO, E::STALE, E::FAULT];
    Errno::from_io_error(error).is_some_and(|number| fatal.contains(&number)) || is_exhaustion(error)
}

/// Whether this process has run out of descriptors or memory.
pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM))
}

/// Whether making a symlink or a FIFO failed because the file system has none. exfat-fuse makes a file in place of a FIFO,
/// for which the kernel answers EIO.
pub fn cannot_hold_special(error: &io::Error) -> bool {
    is_unsupported(error) || matches!(Errno::from_io_error(error), Some(Errno::IO | Errno::INVAL))
}
