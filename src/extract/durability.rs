//! Puts what a restore wrote on the disk: a local Linux file system at once, and any other file by file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use super::folders::{FolderState, Folders, Handles};
use super::{Plan, ROOT, Target};
use crate::diagnostics::{Error, ErrorKind, Escaped, describe_io};
use crate::platform::{self, Folder};

/// The default syncs nothing.
#[derive(Default)]
pub struct Durability {
    /// For each planned folder, whether it and its files are synced one by one.
    is_by_file: Vec<bool>,
    /// The target's file system and any mounted inside it that are written to, by device number.
    volumes: BTreeMap<u64, SyncedVolume>,
}

struct SyncedVolume {
    /// A folder that was opened before the first write, since `syncfs` reports only the failures after that.
    folder: File,
    can_sync_at_once: bool,
}

/// Opens a folder for syncing. `None` if this user may not, as in a folder that can only be written to.
fn open(folder: io::Result<impl std::borrow::Borrow<Folder>>) -> io::Result<Option<File>> {
    match folder.and_then(|folder| folder.borrow().open_to_sync()) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(None),
        opened => opened.map(Some),
    }
}

/// Waits until the names in a folder are on the disk.
pub fn sync_names(folder: &Folder) -> io::Result<()> {
    open(Ok(folder))?.map_or(Ok(()), |folder| platform::sync(&folder))
}

/// The error for a failed sync. `--update` would not help, since it would read the right bytes from the kernel's cache.
pub fn not_synced(error: &io::Error, target: &Target) -> Error {
    let message = format!("what was written did not all reach the disk: {}", describe_io(error));
    let hint = "do not trust these files; extract to another disk, or again with --overwrite";
    Error::new(ErrorKind::Output(None), message).about(Escaped::path(target.path)).hint(hint)
}

impl Durability {
    /// Finds out which file system each folder lies on. Call it before the first file is written.
    pub fn new(plan: &Plan, folders: &Folders) -> io::Result<Self> {
        let mut durability = Self::default();
        let mut handles = Handles::default();
        for (id, folder) in plan.folders() {
            let may_be_mounted = id == ROOT || folders.is_existing(id);
            let opened = if may_be_mounted { open(folders.open(id, &mut handles))? } else { None };
            let is_by_file = match opened {
                Some(folder) => {
                    let volume = durability.volumes.entry(platform::index_of(&folder)?.0);
                    let new = || SyncedVolume { can_sync_at_once: platform::can_sync_volume(&folder), folder };
                    !volume.or_insert_with(new).can_sync_at_once
                }
                None => id == ROOT || durability.is_by_file(folder.parent),
            };
            durability.is_by_file.push(is_by_file);
        }
        Ok(durability)
    }

    fn is_by_file(&self, folder: usize) -> bool {
        self.is_by_file.get(folder) == Some(&true)
    }

    /// Syncs a written file, unless the file system of its `folder` is synced at once at the end.
    pub fn sync_file(&self, folder: usize, file: &File) -> io::Result<()> {
        if self.is_by_file(folder) { platform::write_back(file) } else { Ok(()) }
    }

    /// Waits until all else is on the disk.
    pub fn finish(&self, folders: &Folders, target: &Target) -> io::Result<()> {
        let mut handles = Handles::default();
        for id in (0..self.is_by_file.len()).filter(|&id| self.is_by_file(id)) {
            if !matches!(folders.state(id), FolderState::Blocked(_))
                && let Some(folder) = open(folders.open(id, &mut handles))?
            {
                platform::write_back(&folder)?;
            }
        }
        // A new target has its name in the folder above it, which may be new too.
        if target.is_fresh && self.is_by_file(ROOT) {
            for above in target.path.ancestors().skip(1) {
                let above = if above.as_os_str().is_empty() { ".".as_ref() } else { above };
                if let Some(folder) = open(Folder::open(above))?
                    && self.volumes.contains_key(&platform::index_of(&folder)?.0)
                {
                    platform::write_back(&folder)?;
                }
            }
        }
        for SyncedVolume { folder, can_sync_at_once } in self.volumes.values() {
            if *can_sync_at_once {
                platform::sync_volume(folder)?;
            }
            // This empties the drive's own cache, which the calls before leave out on FAT and on macOS.
            platform::sync(folder)?;
        }
        Ok(())
    }
}
