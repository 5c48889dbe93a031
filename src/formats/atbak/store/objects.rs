//! The objects that lie in a store's folder.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::archive::{Error, ErrorKind, Escaped, Finding, Result, describe_io};
use crate::formats::atbak::keyring::Keyring;
use crate::formats::atbak::object::Object;
use crate::input::{Access, Source};

pub const HISTORY_ENDING: &str = ".atbuinf";

/// A history is large and read once through. Mapped, all of it would count as the process's memory.
pub const HISTORY_ACCESS: Access = Access::Plain;

pub struct Objects<'a> {
    /// By name, each with its place in `folders`. An object is known by its place here.
    files: Vec<(Box<str>, usize)>,
    folders: Vec<PathBuf>,
    access: Access,
    pub keys: Keyring<'a>,
    key_check: OnceLock<Result<()>>,
    pub findings: Vec<Finding>,
}

/// ATBU's endings, or the bare hash that is left of a name without one.
fn is_object_name(name: &str) -> bool {
    let is_hash = name.len() == 64 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
    !name.starts_with("._")
        && (is_hash || [".atbak", ".atbake", HISTORY_ENDING].iter().any(|ending| name.ends_with(ending)))
}

/// The store's own folder, where a bucket is downloaded to, and those named by their objects' first two characters.
fn folders_of(store: &Path) -> Vec<PathBuf> {
    let children = store.read_dir().into_iter().flatten().flatten();
    let short =
        children.filter(|child| child.file_name().to_string_lossy().chars().count() == 2).map(|child| child.path());
    let mut folders: Vec<_> = short.filter(|child| child.is_dir()).chain([store.into()]).collect();
    folders.sort();
    folders
}

fn names_in(folder: &Path) -> std::io::Result<impl Iterator<Item = String> + use<>> {
    Ok(folder
        .read_dir()?
        .filter_map(|child| child.ok()?.file_name().into_string().ok())
        .filter(|name| is_object_name(name)))
}

pub fn holds_objects(store: &Path) -> bool {
    folders_of(store).iter().any(|folder| {
        let starts_as_one = |name| {
            Source::open(&folder.join(name), Access::Plain).is_ok_and(|file| matches!(*file.head(), [1, 0 | 1, ..]))
        };
        names_in(folder).is_ok_and(|mut names| names.any(|name| name.contains('.') || starts_as_one(name)))
    })
}

impl<'a> Objects<'a> {
    pub fn scan(store: &Path, access: Access, keys: Keyring<'a>) -> Self {
        let (folders, mut files, mut findings) = (folders_of(store), Vec::new(), Vec::new());
        for (place, folder) in folders.iter().enumerate() {
            match names_in(folder) {
                Ok(names) => files.extend(names.map(|name| (name.into(), place))),
                Err(error) => {
                    findings.push(
                        Finding::damage(format!("cannot be listed: {}", describe_io(&error)))
                            .within(Escaped::path(folder)),
                    );
                }
            }
        }
        files.sort_unstable();
        Self { files, folders, access, keys, key_check: OnceLock::new(), findings }
    }

    pub fn count(&self) -> usize {
        self.files.len()
    }

    pub fn name(&self, object: usize) -> &str {
        self.files.get(object).map_or("", |(name, _)| name)
    }

    /// Names come from the history, which is untrusted: they are only ever looked up, never joined to a path.
    pub fn find(&self, name: &str) -> Option<usize> {
        Some(self.files.partition_point(|(present, _)| **present < *name))
            .filter(|&object| object < self.count() && self.name(object) == name)
    }

    /// The objects that hold users' files.
    pub fn of_files(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&object| !self.name(object).ends_with(HISTORY_ENDING))
    }

    pub fn of_history(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&object| self.name(object).ends_with(HISTORY_ENDING))
    }

    fn source(&self, object: usize) -> Result<Source> {
        let (name, folder) =
            (self.name(object), self.files.get(object).and_then(|(_, folder)| self.folders.get(*folder)));
        let access = if name.ends_with(HISTORY_ENDING) { HISTORY_ACCESS } else { self.access };
        Source::open(&folder.map(|folder| folder.join(name)).unwrap_or_default(), access).map_err(Error::unreadable)
    }

    pub fn with_open<T>(&self, object: usize, then: impl FnOnce(&Object) -> T) -> Result<T> {
        Object::open(&self.source(object)?, &self.keys).map(|object| then(&object))
    }

    /// Fails if the store is encrypted and the key opens nothing in it. After this, a failure to open is damage.
    pub fn check_key(&self) -> Result<()> {
        self.key_check.get_or_init(|| self.try_key()).clone()
    }

    fn try_key(&self) -> Result<()> {
        let any_ends = |ending| self.files.iter().any(|(name, _)| name.ends_with(ending));
        let (mut has_plain, mut failure) = (any_ends(".atbak"), None);
        for object in (0..self.count()).filter(|&object| !self.name(object).ends_with(".atbak")) {
            match self.with_open(object, |object| object.payload.key.is_some()) {
                Ok(true) => return Ok(()),
                Ok(false) => has_plain = true,
                Err(error) if error.kind != ErrorKind::Input => failure = Some(error),
                Err(_) => {}
            }
        }
        // Garbage where a plain object should be looks encrypted.
        failure.filter(|_| any_ends(".atbake") || !has_plain).map_or(Ok(()), Err)
    }
}
