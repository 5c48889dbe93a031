//! The planned folders on disk. They are only ever reached by handle, one name at a time, so no symlink is followed.

use std::io;
use std::sync::Arc;

use super::attributes::STICKY;
use super::plan::{Destination, PlannedFolder};
use super::{Existing, Guard, Plan, ROOT, Rules, Target};
use crate::archive::Listing;
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, describe_io};
use crate::platform::{self, FileStatus, Folder};

const OWNER: u32 = 0o700;
/// A new folder's mode until it gets its stored one. The sticky bit is only a mark, by which a resumed run tells an
/// unfinished folder from one that its owner made private.
pub const UNFINISHED: u32 = OWNER | STICKY;

#[derive(Clone, Debug)]
pub enum FolderState {
    /// Made by this run, so nothing is in the way inside it.
    Fresh,
    Existing {
        /// The folder's mode and owners before this run. `None` for the target itself, which keeps its attributes.
        found: Option<Box<FileStatus>>,
        /// The folder was read-only, and has been made writable until the end of the run.
        is_unlocked: bool,
        /// Set if the folder belongs to the input.
        is_guarded: bool,
    },
    /// Why nothing can be written there.
    Blocked(Arc<Finding>),
}

struct Made {
    state: FolderState,
    /// The name that the folder got, if the file system refused the planned one.
    renamed: Option<Vec<u8>>,
}

pub struct Folders<'a> {
    plan: &'a Plan,
    root: Option<Arc<Folder>>,
    is_dry: bool,
    made: Vec<Made>,
}

/// A thread's last folder and its parent: neighbouring entries are nearly always in or beside these.
#[derive(Default)]
pub struct Handles(Vec<(usize, Arc<Folder>)>);

/// Whether a failed write ends the run. A target in which nothing may be made is one failure, not one for each entry.
pub fn ends_the_run(error: &io::Error, folder: usize) -> bool {
    let is_refused = error.kind() == io::ErrorKind::PermissionDenied && !platform::is_unsupported(error);
    platform::is_fatal(error) || folder == ROOT && is_refused
}

/// Calls `make` with `name`, and again with its most portable spelling if the file system refuses that. Also returns
/// that spelling, if it was used.
pub fn under_any_name(
    plan: &Plan,
    folder: usize,
    name: &[u8],
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> (io::Result<()>, Option<Vec<u8>>) {
    let error = match make(name) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists && !platform::is_fatal(&error) => error,
        made => return (made, None),
    };
    let rules = Rules::strictest();
    let plainest = rules.spell(name);
    if plainest == name || ends_the_run(&error, ROOT) {
        return (Err(error), None);
    }
    let plainest = plan.unplanned(folder, plainest.into_owned(), &Rules::default());
    (make(&plainest), Some(plainest))
}

/// Closes a new folder to other users, if it `is_private`.
fn keep_private(parent: &Folder, name: Option<&[u8]>, is_private: bool) {
    if is_private {
        // A file system that refuses this refuses it for the files too, which gives the warning.
        let _ = parent.make_private(name);
    }
}

impl<'a> Folders<'a> {
    pub fn make(plan: &'a Plan, listing: &dyn Listing, target: &Target, guard: &Guard, is_dry: bool) -> Result<Self> {
        let existing =
            || FolderState::Existing { found: None, is_unlocked: false, is_guarded: guard.covers(target.path) };
        let root = Made { state: if target.is_fresh { FolderState::Fresh } else { existing() }, renamed: None };
        let mut folders = Self { plan, root: target.root.clone(), is_dry, made: vec![root] };
        let mut handles = Handles::default();
        if let Some((root, planned)) = target.root.as_ref().zip(plan.folder(ROOT)).filter(|_| !is_dry) {
            keep_private(root, None, target.is_fresh && planned.is_private);
        }
        for (id, folder) in plan.folders().skip(1) {
            let has_mode =
                folder.entry.is_some_and(|entry| listing.entry(entry).is_some_and(|entry| entry.mode.is_some()));
            let path = || Escaped(&plan.path(id, None)).to_string();
            let made = match folders.make_one(id, folder, has_mode, guard, &mut handles) {
                Ok(made) => made,
                Err(error) if ends_the_run(&error, folder.parent) => return Err(Error::output(error).about(path())),
                Err(error) => {
                    let why = format!("cannot make the folder {}", path());
                    Made { state: FolderState::Blocked(not_written(&why, &error).into()), renamed: None }
                }
            };
            folders.made.push(made);
        }
        Ok(folders)
    }

    fn make_one(
        &self,
        id: usize,
        folder: &PlannedFolder,
        has_mode: bool,
        guard: &Guard,
        handles: &mut Handles,
    ) -> io::Result<Made> {
        let above = self.state(folder.parent);
        if matches!((above, self.is_dry), (FolderState::Blocked(_), _) | (FolderState::Fresh, true)) {
            return Ok(Made { state: above.clone(), renamed: None });
        }
        let parent = self.open(folder.parent, handles)?;
        let (made, renamed) = under_any_name(self.plan, folder.parent, &folder.name, |name| {
            if self.is_dry {
                return parent.status(name)?.map_or(Ok(()), |_| Err(io::ErrorKind::AlreadyExists.into()));
            }
            let usual = if folder.is_private { OWNER } else { 0o777 };
            parent.make_folder(name, if has_mode { UNFINISHED } else { usual })
        });
        let name = renamed.as_deref().unwrap_or(&folder.name);
        let blocked = |why: &str| {
            FolderState::Blocked(
                Finding::lost(Code::Exists, format!("skipped: {} {why}", Escaped(&self.plan.path(id, None)))).into(),
            )
        };
        let state = match made {
            Ok(()) => {
                keep_private(&parent, Some(name), folder.is_private && !has_mode && !self.is_dry);
                FolderState::Fresh
            }
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            Err(_) => match parent.status(name)? {
                Some(found @ FileStatus { is_folder: true, mode, id, .. }) => {
                    let is_guarded = matches!(above, FolderState::Existing { is_guarded: true, .. }) || guard.holds(id);
                    // An earlier restore may have left the folder read-only. If it cannot be unlocked, each file in it
                    // reports its own failure.
                    let is_locked = has_mode && mode & OWNER != OWNER && !is_guarded && !self.is_dry;
                    FolderState::Existing {
                        found: Some(found.into()),
                        is_unlocked: is_locked && parent.set_mode_of(name, mode | OWNER).is_ok(),
                        is_guarded,
                    }
                }
                _ => blocked("exists already and is no folder"),
            },
        };
        Ok(Made { state, renamed })
    }

    /// The bytes that the plan adds to the target. Existing files stay, or are replaced.
    pub fn bytes_needed(&self, listing: &dyn Listing, existing: Existing) -> Result<u64> {
        let mut handles = Handles::default();
        let mut needed = self.plan.bytes;
        for Destination { entry, folder, name, .. } in self.plan.destinations(listing) {
            // A name that cannot be examined is reported later, when it is written.
            if let Ok(Some(status)) = self.occupant(folder, name, &mut handles) {
                let size = listing.known_entry(entry)?.size.unwrap_or(0);
                needed = needed.saturating_sub(if existing.replaces() { status.size } else { size });
            }
        }
        Ok(needed)
    }

    pub fn state(&self, id: usize) -> &FolderState {
        self.made.get(id).map_or(&FolderState::Fresh, |made| &made.state)
    }

    pub fn is_existing(&self, id: usize) -> bool {
        matches!(self.state(id), FolderState::Existing { .. })
    }

    /// The name that a folder got, if it is not the planned one.
    pub fn renamed(&self, id: usize) -> Option<&[u8]> {
        self.made.get(id)?.renamed.as_deref()
    }

    /// What is on disk under this name already.
    pub fn occupant(&self, id: usize, name: &[u8], handles: &mut Handles) -> io::Result<Option<FileStatus>> {
        if !self.is_existing(id) {
            return Ok(None);
        }
        match self.open(id, handles)?.status(name) {
            // A name that the target refuses is not there. Making it fails again, and is dealt with then.
            Err(error) if !platform::is_fatal(&error) && error.kind() != io::ErrorKind::PermissionDenied => Ok(None),
            status => status,
        }
    }

    pub fn open(&self, id: usize, handles: &mut Handles) -> io::Result<Arc<Folder>> {
        let held = |id: usize| handles.0.iter().find(|(held, _)| *held == id).map(|(_, handle)| handle.clone());
        if let Some(handle) = held(id) {
            return Ok(handle);
        }
        let way: Vec<_> = self.plan.ancestry(id).take_while(|&(id, _)| held(id).is_none()).collect();
        let start = way.last().map_or(ROOT, |(_, folder)| folder.parent);
        let mut handle = held(start).or_else(|| self.root.clone()).ok_or(io::ErrorKind::NotFound)?;
        for (id, folder) in way.into_iter().rev() {
            handles.0 = vec![(folder.parent, handle.clone())];
            handle = Arc::new(handle.child(self.renamed(id).unwrap_or(&folder.name))?);
            handles.0.push((id, handle.clone()));
        }
        Ok(handle)
    }
}

/// The finding for an entry that is left out because `what` failed.
pub fn not_written(what: &str, error: &io::Error) -> Finding {
    let mut finding = Finding::lost(Code::NotWritten, format!("{what}: {}", describe_io(error)));
    finding.hint = platform::sandbox_advice(error).map(Into::into);
    finding
}

pub fn renamed_for_target(name: &[u8]) -> Finding {
    Finding::harmless(Code::Renamed, format!("the target cannot hold its name; written as {}", Escaped(name)))
}
