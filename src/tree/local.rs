//! This machine's disks as a [`Tree`].

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::{Child, ChildKind, Metadata, Node, Tree};
use crate::budget::Budget;
use crate::diagnostics::{Error, Result};
use crate::platform;
use crate::source::{Access, Context, Disk, Source, retrying};

pub struct Local {
    root: PathBuf,
    disk: Arc<Disk>,
    budget: Arc<Budget>,
}

impl Local {
    /// The node of `path`, from which the folders above it can be reached too.
    pub fn node(path: &Path, context: Context) -> Node {
        let tree =
            |root| Arc::new(Self { root, disk: Disk::new(&context.diagnostics), budget: context.budget.clone() });
        // A relative path may work where the folders above it are closed to this user. It is then a tree of its own.
        let Ok(whole) = path.canonicalize() else {
            return Node::new(tree(path.into()), Vec::new(), context);
        };
        let mut root = PathBuf::new();
        let mut names = Vec::new();
        for component in whole.components() {
            match component {
                Component::Normal(name) => names.push(name.as_encoded_bytes()),
                other => root.push(other),
            }
        }
        Node::new(tree(root), names.join(&b'/'), context)
    }

    fn locate(&self, path: &[u8]) -> PathBuf {
        if path.is_empty() { self.root.clone() } else { platform::below(&self.root, path) }
    }

    /// Tells "absent" from "could not be read". A symlink to a disk that is not mounted is the second.
    fn unless_absent<T>(&self, error: io::Error, location: &Path) -> Result<Option<T>> {
        self.disk.check(&error)?;
        match error.kind() {
            io::ErrorKind::NotADirectory => Ok(None),
            io::ErrorKind::NotFound if location.is_symlink() => {
                Err(Error::io("cannot read: its symlink leads nowhere"))
            }
            io::ErrorKind::NotFound => Ok(None),
            _ => Err(Error::unreadable(error)),
        }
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
        match self.budget.despite_shortage(|| retrying(|| location.read_dir()?.map(child).collect())) {
            Ok(children) => Ok(Some(children)),
            Err(error) if error.kind() == io::ErrorKind::NotFound && location.is_dir() => Err(Error::unreadable(error)),
            Err(error) => self.unless_absent(error, &location),
        }
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        let location = self.locate(file);
        match self
            .budget
            .despite_shortage(|| platform::open_without_waiting(&location))
            .and_then(|file| Ok((retrying(|| file.metadata())?, file)))
        {
            Ok((metadata, file)) if metadata.is_file() => {
                Ok(Some(self.disk.source(file, Some(location), metadata.len(), access)))
            }
            // A FIFO or a device could block for ever.
            Ok(_) => Err(Error::io("cannot read: not a regular file")),
            Err(error) => self.unless_absent(error, &location),
        }
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        let location = self.locate(file);
        match retrying(|| location.metadata()) {
            Ok(metadata) if metadata.is_file() => {
                let modified = metadata.modified().ok().and_then(|time| time.try_into().ok());
                Ok(Some(Metadata { length: metadata.len(), modified }))
            }
            Ok(_) => Err(Error::io("cannot read: not a regular file")),
            Err(error) => self.unless_absent(error, &location),
        }
    }

    fn on_disk(&self, path: &[u8]) -> Vec<PathBuf> {
        vec![self.locate(path)]
    }
}
