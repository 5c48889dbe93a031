//! Folders and files, wherever they lie. This is all that a format knows of the world beyond one file's bytes.

use std::path::PathBuf;
use std::sync::Arc;

use super::source::{Access, Source};
use super::way::Way;
use crate::archive::{Error, Result};

/// Enough to tell whether a file may be of any use.
pub const GLANCE: usize = 512;

/// The first [`GLANCE`] bytes of a file, unchecked.
pub struct Glance {
    pub start: Vec<u8>,
    /// Of the whole, if that is known.
    pub length: Option<u64>,
}

impl Glance {
    pub fn at(source: &Source) -> Result<Self> {
        let start = source.read(0..GLANCE as u64).map_err(Error::unreadable)?.into_owned();
        Ok(Self { start, length: Some(source.len()) })
    }
}

/// Paths are names joined by `/`, and the root's is empty. `Ok(None)` means that nothing of the kind is there, and `Err`
/// that something may be, but could not be read.
pub trait Tree: Send + Sync {
    /// In any order.
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>>;

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>>;

    /// Worth writing where opening the whole costs much more.
    fn glance(&self, file: &[u8]) -> Result<Option<Glance>> {
        self.open(file, Access::Plain)?.map(|source| Glance::at(&source)).transpose()
    }

    /// Where a path lies on this machine's disks, if it lies there as it is.
    fn on_disk(&self, _path: &[u8]) -> Option<PathBuf> {
        None
    }
}

/// Shared, as every format looks at the same folder, and it may hold a million.
pub type Children = Arc<Vec<Child>>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Child {
    pub name: Box<[u8]>,
    pub kind: ChildKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChildKind {
    File,
    Folder,
    /// A symlink or a special file. Only trying tells whether it can be opened or listed.
    Other,
}

/// A place in a [`Tree`], whether or not anything is there.
#[derive(Clone)]
pub struct Node {
    tree: Arc<dyn Tree>,
    path: Vec<u8>,
    /// Leads to the first `reached` bytes of `path`.
    way: Arc<Way>,
    reached: usize,
    /// Its children, where they have been listed already.
    known: Option<Children>,
}

impl Node {
    /// The place that `way` leads to.
    pub fn new(tree: Arc<dyn Tree>, path: Vec<u8>, way: Way) -> Self {
        Self { tree, reached: path.len(), path, way: way.into(), known: None }
    }

    fn at(&self, path: Vec<u8>) -> Self {
        Self {
            tree: self.tree.clone(),
            reached: self.reached.min(path.len()),
            path,
            way: self.way.clone(),
            known: None,
        }
    }

    /// `name` may be a path.
    #[must_use]
    pub fn child(&self, name: impl AsRef<[u8]>) -> Self {
        self.at(join(&self.path, name.as_ref()))
    }

    /// `None` at the root of the tree.
    pub fn parent(&self) -> Option<Self> {
        let end = memchr::memrchr(b'/', &self.path).unwrap_or(0);
        self.path.get(..end).filter(|_| !self.path.is_empty()).map(|parent| self.at(parent.into()))
    }

    /// Empty at the root of the tree.
    pub fn name(&self) -> &[u8] {
        self.path.rsplit(|&byte| byte == b'/').next().unwrap_or(&self.path)
    }

    /// From the root of the tree.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// Spares those who look at this folder next from listing it again.
    #[must_use]
    pub fn knowing(self, children: Children) -> Self {
        Self { known: Some(children), ..self }
    }

    pub fn way(&self) -> Way {
        let rest = self.path.get(self.reached..).unwrap_or_default();
        self.way.on_to(rest.strip_prefix(b"/").unwrap_or(rest))
    }

    pub fn on_disk(&self) -> Option<PathBuf> {
        self.tree.on_disk(&self.path)
    }

    /// Sorted by name.
    pub fn children(&self) -> Result<Option<Children>> {
        if let Some(known) = &self.known {
            return Ok(Some(known.clone()));
        }
        let Some(mut children) = self.tree.children(&self.path)? else { return Ok(None) };
        children.sort_unstable();
        Ok(Some(children.into()))
    }

    /// As [`Node::children`], for a folder that has to be there.
    pub fn list(&self) -> Result<Children> {
        self.children()?.ok_or_else(|| Error::input("cannot read: no folder is there"))
    }

    pub fn open(&self) -> Result<Option<Source>> {
        self.open_with(self.way.access)
    }

    /// Damage that the bytes met on their way is noted here, so that no reader can forget it.
    pub fn open_with(&self, access: Access) -> Result<Option<Source>> {
        let source = self.tree.open(&self.path, access)?;
        if let Some(damage) = source.as_ref().and_then(Source::damage) {
            self.way().note(damage.clone());
        }
        Ok(source)
    }

    /// As [`Node::open`], for a file that has to be there.
    pub fn read(&self) -> Result<Source> {
        self.read_with(self.way.access)
    }

    pub fn read_with(&self, access: Access) -> Result<Source> {
        self.open_with(access)?.ok_or_else(absent)
    }

    pub fn glance(&self) -> Result<Glance> {
        self.tree.glance(&self.path)?.ok_or_else(absent)
    }
}

pub fn absent() -> Error {
    Error::input("cannot read: No such file or directory")
}

pub fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() || name.is_empty() { [folder, name].concat() } else { [folder, b"/", name].concat() }
}
