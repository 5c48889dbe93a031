//! The file system that a folder lies on.

use std::io;

use super::calls;
use super::folder::Folder;
use crate::platform::Space;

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
