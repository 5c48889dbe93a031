//! What only Linux has, as other systems answer it.

use std::io;
use std::path::Path;

use super::served::Served;

pub const CAN_MOUNT: bool = false;

pub fn serve(_files: &dyn Served, _folder: &Path, _ready: impl FnOnce()) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn unmount_for_good() {}

/// Not found out here.
pub fn lies_on(_path: &Path, _disk: &Path) -> bool {
    false
}
