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

pub fn spare_address_space() {}

pub fn has_room_to_map() -> bool {
    true
}

pub fn threads_that_fit(wanted: usize, _more_bytes: u64) -> usize {
    wanted
}

pub const CAN_CONFINE: bool = false;

pub fn confine(_target: Option<&Path>, _needs_way_out: bool) {}

pub fn sandbox_advice(_error: &io::Error) -> Option<&'static str> {
    None
}

pub fn unconfined<T: Send + 'static>(job: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    job()
}
