//! What the error numbers mean.

use std::io;

use windows_sys::Win32::Foundation as codes;

pub(super) fn is_among(error: &io::Error, numbers: &[u32]) -> bool {
    error.raw_os_error().is_some_and(|number| numbers.contains(&(number as u32)))
}

pub fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe || is_among(error, &[codes::ERROR_PIPE_NOT_CONNECTED])
}

/// Whether the file system has no such feature, as FAT has no links.
pub fn is_unsupported(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Unsupported
        || is_among(error, &[codes::ERROR_INVALID_FUNCTION, codes::ERROR_NOT_SUPPORTED])
}

/// Whether an error is the whole target's or this process's, so that going on would only repeat it.
pub fn is_fatal(error: &io::Error) -> bool {
    let fatal = [
        codes::ERROR_DISK_FULL,
        codes::ERROR_HANDLE_DISK_FULL,
        codes::ERROR_DISK_QUOTA_EXCEEDED,
        codes::ERROR_WRITE_PROTECT,
        codes::ERROR_IO_DEVICE,
        codes::ERROR_CRC,
        codes::ERROR_DISK_CORRUPT,
        codes::ERROR_NOT_READY,
        codes::ERROR_DEV_NOT_EXIST,
        codes::ERROR_DEVICE_NOT_CONNECTED,
        codes::ERROR_NO_SUCH_DEVICE,
        codes::ERROR_FILE_INVALID,
        codes::ERROR_NETNAME_DELETED,
    ];
    is_among(error, &fatal) || is_exhaustion(error)
}

/// Whether this process has run out of handles or memory.
pub fn is_exhaustion(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::OutOfMemory
        || is_among(error, &[codes::ERROR_TOO_MANY_OPEN_FILES, codes::ERROR_NO_SYSTEM_RESOURCES])
}

/// Whether making a symlink or a FIFO failed because there are none here, or none for this user.
pub fn cannot_hold_special(error: &io::Error) -> bool {
    is_unsupported(error) || is_among(error, &[codes::ERROR_PRIVILEGE_NOT_HELD])
}
