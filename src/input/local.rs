//! This machine's disks as a [`Tree`].

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::backing::retrying;
use super::source::{Access, Source};
use super::tree::{Child, ChildKind, Node, Tree};
use super::way::Way;
use crate::archive::{Error, Result};
use crate::platform;

pub struct Local {
    root: PathBuf,
}

impl Local {
    /// The node of `path`, from which the folders above it can be reached too.
    pub fn node(path: &Path, way: Way) -> Node {
        // A relative path may work where the folders above it are closed to this user. It is then a tree of its own.
        let Ok(whole) = path.canonicalize() else {
            return Node::new(Arc::new(Self { root: path.into() }), Vec::new(), way);
        };
        let (mut root, mut names) = (PathBuf::new(), Vec::new());
        for component in whole.components() {
            match component {
                Component::Normal(name) => names.push(name.as_encoded_bytes()),
                other => root.push(other),
            }
        }
        Node::new(Arc::new(Self { root }), names.join(&b'/'), way)
    }

    fn locate(&self, path: &[u8]) -> PathBuf {
        if path.is_empty() { self.root.clone() } else { platform::below(&self.root, path) }
    }
}

/// Tells "absent" from "could not be read". A symlink to a disk that is not mounted is the second.
fn unless_absent<T>(error: io::Error, location: &Path) -> Result<Option<T>> {
    match error.kind() {
        io::ErrorKind::NotADirectory => Ok(None),
        io::ErrorKind::NotFound if location.is_symlink() => Err(Error::input("cannot read: its symlink leads nowhere")),
        io::ErrorKind::NotFound => Ok(None),
        _ => Err(Error::unreadable(error)),
    }
}

fn child(entry: io::Result<std::fs::DirEntry>) -> io::Result<Child> {
    let entry = entry?;
    let kind = match entry.file_type()? {
        kind if kind.is_file() => ChildKind::File,
        kind if kind.is_dir() => ChildKind::Folder,
        _ => ChildKind::Other,
    };
    Ok(Child { name: entry.file_name().into_encoded_bytes().into(), kind })
}

impl Tree for Local {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        let location = self.locate(folder);
        match retrying(|| location.read_dir()?.map(child).collect()) {
            Ok(children) => Ok(Some(children)),
            Err(error) if error.kind() == io::ErrorKind::NotFound && location.is_dir() => Err(Error::unreadable(error)),
            Err(error) => unless_absent(error, &location),
        }
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let location = self.locate(file);
        match Source::open(&location, access) {
            Ok(source) => Ok(Some(source)),
            Err(error) => unless_absent(error, &location),
        }
    }

    fn on_disk(&self, path: &[u8]) -> Option<PathBuf> {
        Some(self.locate(path))
    }
}
