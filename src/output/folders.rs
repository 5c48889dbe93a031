//! The planned folders on disk. They are only ever reached by handle, one name at a time, so no symlink is followed.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::names;
use super::plan::{self, Plan, ROOT};
use crate::archive::{Error, Escaped, Listing, Result, describe_io};
use crate::platform::{self, Folder};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum State {
    /// Made by this run, so nothing is in the way inside it.
    Fresh,
    Existing,
    /// Why nothing can be written there.
    Blocked(Arc<str>),
}

pub struct Folders<'a> {
    plan: &'a Plan,
    /// `None` in a dry run whose target does not exist.
    root: Option<Arc<Folder>>,
    /// By folder, with the name that it got if the file system turned the planned one down.
    made: Vec<(State, Option<Vec<u8>>)>,
}

/// A thread's last folder and its parent: neighbouring entries are nearly always in or beside these.
#[derive(Default)]
pub struct Handles(Vec<(usize, Arc<Folder>)>);

/// Whether an error is the whole target's, so that going on would only repeat it.
pub fn is_fatal(error: &io::Error) -> bool {
    use io::ErrorKind::{AlreadyExists, IsADirectory, NotADirectory, NotFound, PermissionDenied, TooManyLinks};
    !platform::is_bad_name(error)
        && !matches!(
            error.kind(),
            AlreadyExists | IsADirectory | NotADirectory | NotFound | PermissionDenied | TooManyLinks
        )
}

/// Tries `name`, and a plainer one if the file system turns it down. Gives that one, if it was used.
pub fn under_any_name(
    folder: &plan::Folder,
    name: &[u8],
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> (io::Result<()>, Option<Vec<u8>>) {
    match make(name) {
        Err(error) if platform::is_bad_name(&error) && names::portable(name) != name => {
            let portable = folder.unplanned(names::portable(name));
            (make(&portable), Some(portable))
        }
        made => (made, None),
    }
}

impl<'a> Folders<'a> {
    pub fn make(plan: &'a Plan, listing: &dyn Listing, target: &Path, dry_run: bool) -> Result<Self> {
        let state = if target.symlink_metadata().is_ok() { State::Existing } else { State::Fresh };
        let root = match dry_run {
            true if state == State::Fresh => None,
            true => Some(Folder::open(target)),
            false => Some(std::fs::create_dir_all(target).and_then(|()| Folder::open(target))),
        };
        let root = root.transpose().map_err(|error| Error::output(error).about(Escaped::path(target)))?.map(Arc::new);
        let (mut folders, mut handles) = (Self { plan, root, made: vec![(state, None)] }, Handles::default());
        for (id, folder) in plan.folders().skip(1) {
            let made = match folders.state(folder.parent) {
                State::Blocked(why) => Ok((State::Blocked(why.clone()), None)),
                State::Fresh if dry_run => Ok((State::Fresh, None)),
                _ => {
                    let mode = folder.entry.and_then(|entry| listing.entry(entry)?.mode);
                    folders
                        .open(folder.parent, &mut handles)
                        .and_then(|parent| folders.make_one(&parent, id, folder, mode, dry_run))
                }
            };
            let path = || Escaped(&plan.path(id, None)).to_string();
            folders.made.push(match made {
                Ok(made) => made,
                Err(error) if is_fatal(&error) || folder.parent == ROOT && is_refused(&error) => {
                    return Err(Error::output(error).about(path()));
                }
                Err(error) => (
                    State::Blocked(format!("the folder {} cannot be made: {}", path(), describe_io(&error)).into()),
                    None,
                ),
            });
        }
        Ok(folders)
    }

    fn make_one(
        &self,
        parent: &Folder,
        id: usize,
        folder: &plan::Folder,
        mode: Option<u32>,
        dry_run: bool,
    ) -> io::Result<(State, Option<Vec<u8>>)> {
        let siblings = self.plan.folder(folder.parent).unwrap_or(folder);
        let (made, renamed) = under_any_name(siblings, &folder.name, |name| match dry_run {
            true => parent.holds_folder(name).map_or(Ok(()), |_| Err(io::ErrorKind::AlreadyExists.into())),
            false => parent.make_folder(name, if mode.is_some() { 0o700 } else { 0o777 }),
        });
        let name = renamed.as_deref().unwrap_or(&folder.name);
        let state = match made {
            Ok(()) => State::Fresh,
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            Err(_) if parent.holds_folder(name) == Some(true) => State::Existing,
            Err(_) => {
                State::Blocked(format!("{} exists already and is no folder", Escaped(&self.plan.path(id, None))).into())
            }
        };
        // An earlier run may have left it read-only. If this fails, so does what needs it, by name.
        if let (State::Existing, Some(mode), false) = (&state, mode.filter(|mode| mode & 0o700 != 0o700), dry_run) {
            let _ = parent.set_mode_of(name, mode & 0o777 | 0o700);
        }
        Ok((state, renamed))
    }

    pub fn state(&self, id: usize) -> &State {
        self.made.get(id).map_or(&State::Existing, |(state, _)| state)
    }

    /// The name that a folder got, if it is not the planned one.
    pub fn renamed(&self, id: usize) -> Option<&[u8]> {
        self.made.get(id)?.1.as_deref()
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

/// A target in which nothing may be made is one failure, not one for each entry.
pub fn is_refused(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::PermissionDenied && !platform::is_unsupported(error)
}
