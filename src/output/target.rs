//! The folder to extract to, and what it can hold.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::{Existing, Guard, Owners, Rules, ahead, probe};
use crate::diagnostics::{Code, Diagnostics, Error, Escaped, Finding, Result};
use crate::platform::{Folder, HAS_WINDOWS_NAMES, Space};

pub struct ExtractOptions {
    pub existing: Existing,
    pub guard: Guard,
    pub keep_partial: bool,
    pub owners: Owners,
    pub sparse: bool,
    /// Whether to wait until what was written is on the disk.
    pub sync: bool,
    /// Whether each report gets the size and SHA-256 of its file.
    pub wants_manifest: bool,
    pub threads: usize,
}

pub struct Target<'a> {
    pub path: &'a Path,
    /// The open folder. `None` in a dry run, if it does not exist.
    pub(super) root: Option<Arc<Folder>>,
    pub(super) is_fresh: bool,
    pub rules: Rules,
    /// The file system's size and free space, if it tells them.
    pub(super) space: Option<Space>,
}

impl<'a> Target<'a> {
    /// Makes the folder if it is absent, and probes which names it accepts.
    pub fn make(path: &'a Path) -> Result<Self> {
        let is_fresh = ahead::claim(path) || path.symlink_metadata().is_err();
        let root =
            std::fs::create_dir_all(path).and_then(|()| Folder::open(path)).map_err(|error| failed(error, path))?;
        // If the probe cannot write here, folders inside may still be writable. Each file that fails says why.
        let tried = if HAS_WINDOWS_NAMES { Ok(Rules::of_windows()) } else { probe::rules_of(&root) };
        let rules = tried.unwrap_or_else(|_| likely_rules(&root));
        Ok(Self { path, is_fresh, rules, space: space_of(&root), root: Some(root.into()) })
    }

    /// Opens the target for a dry run, which must not probe by writing.
    pub fn for_dry_run(path: &'a Path, diagnostics: &dyn Diagnostics) -> Result<Self> {
        let is_fresh = path.symlink_metadata().is_err();
        let nearest = path.ancestors().find(|above| above.symlink_metadata().is_ok()).unwrap_or(Path::new("."));
        let folder = Folder::open(nearest).map_err(|error| failed(error, path))?;
        let rules = likely_rules(&folder);
        if rules != Rules::default() && !HAS_WINDOWS_NAMES {
            diagnostics.report(Finding::harmless(
                Code::Info,
                "names are shown as Windows would need them; a real run tries what this disk takes",
            ));
        }
        Ok(Self { path, is_fresh, rules, space: space_of(&folder), root: (!is_fresh).then(|| folder.into()) })
    }

    pub(super) fn space_now(&self) -> Option<Space> {
        space_of(self.root.as_ref()?)
    }
}

fn failed(error: io::Error, path: &Path) -> Error {
    Error::output(error).about(Escaped::path(path))
}

/// A file system that will not say what it is counts as Unix. Names that it then refuses get a second try.
fn likely_rules(folder: &Folder) -> Rules {
    if folder.seems_made_for_windows().is_ok_and(|seems| seems) { Rules::of_windows() } else { Rules::default() }
}

/// The size and free space of the folder's file system. They serve only messages, so a failure to get them is ignored.
fn space_of(folder: &Folder) -> Option<Space> {
    folder.space().unwrap_or(None)
}
