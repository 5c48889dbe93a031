//! A flat copy of a store, such as a bucket, shown with its files in the folders where another copy has them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use crate::diagnostics::Result;
use crate::source::{Access, Source};
use crate::tree::{Child, ChildKind, Metadata, Node, Tree};

pub struct ShardedView {
    flat: Node,
    /// The names of the files that are shown in each folder.
    moved: BTreeMap<Vec<u8>, BTreeSet<Vec<u8>>>,
}

impl ShardedView {
    /// Shows each of `files`, which lie in `flat`, in the one of `folders` that its name starts with, if there is one.
    pub fn root(flat: Node, files: &[&[u8]], folders: &BTreeSet<&[u8]>) -> Node {
        let mut moved = BTreeMap::<_, BTreeSet<_>>::new();
        for &name in files {
            if let Some(folder) = folders.range(..name).next_back().filter(|folder| name.starts_with(folder)) {
                moved.entry(folder.to_vec()).or_default().insert(name.to_vec());
            }
        }
        if moved.is_empty() {
            return flat;
        }
        let context = flat.context();
        Node::new(Arc::new(Self { flat, moved }), Vec::new(), context)
    }

    /// Where what is shown at `path` really lies.
    fn node(&self, path: &[u8]) -> Node {
        let split = memchr::memchr(b'/', path).and_then(|slash| path.get(..slash).zip(path.get(slash + 1..)));
        match split {
            Some((folder, name)) if self.moved.get(folder).is_some_and(|names| names.contains(name)) => {
                self.flat.child(name)
            }
            _ => self.flat.child(path),
        }
    }
}

impl Tree for ShardedView {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        let own = self.flat.child(folder).children()?.map(Arc::unwrap_or_clone);
        let child = |name: &Vec<u8>, kind| Child { name: name.as_slice().into(), kind };
        let mut children: Vec<_> = match self.moved.get(folder) {
            Some(names) => names.iter().map(|name| child(name, ChildKind::File)).collect(),
            None if folder.is_empty() => self.moved.keys().map(|name| child(name, ChildKind::Folder)).collect(),
            None => return Ok(own),
        };
        let moved: BTreeSet<&[u8]> =
            self.moved.values().filter(|_| folder.is_empty()).flatten().map(Vec::as_slice).collect();
        children.extend(own.into_iter().flatten().filter(|child| !moved.contains(&*child.name)));
        Ok(Some(children))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        self.node(file).open_with(access)
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        self.node(file).metadata()
    }

    fn offset(&self, path: &[u8]) -> Option<u64> {
        self.node(path).offset()
    }

    fn is_streamed(&self) -> bool {
        self.flat.is_streamed()
    }

    fn on_disk(&self, path: &[u8]) -> Vec<PathBuf> {
        let files = self.moved.get(path).into_iter().flatten().map(|name| self.flat.child(name));
        files.chain([self.node(path)]).flat_map(|node| node.on_disk()).collect()
    }
}
