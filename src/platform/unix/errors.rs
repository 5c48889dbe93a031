//! What the error numbers mean.

use std::io;

use rustix::io::Errno;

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
