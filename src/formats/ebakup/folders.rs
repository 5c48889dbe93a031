//! Turns parent ids into paths, whatever order the folders come in and whichever of them are lost.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::diagnostics::{Code, Finding};
use crate::tree::EntryPath;

const ROOT: u64 = 0;
const LONGEST_PREFIX: usize = 256;
const LOST_AND_FOUND: &[u8] = b"lost+found";

struct Folder {
    /// The parent's id. `None` puts the folder directly under `lost+found`.
    parent: Option<u64>,
    name: Vec<u8>,
    extent: Option<Extent>,
    /// The folder's whole path and a `/`. It is cached only if it is short, and no name in it has a `/` of its own.
    prefix: Option<Box<[u8]>>,
}

/// The size of a path, known without spelling it out.
#[derive(Clone, Copy, Default)]
struct Extent {
    components: usize,
    /// The path's length, with a `/` after each component.
    bytes: usize,
}

impl Extent {
    fn with(self, name: &[u8]) -> Self {
        Self { components: self.components + 1, bytes: self.bytes.saturating_add(name.len() + 1) }
    }
}

#[derive(Default)]
pub struct Folders {
    by_id: HashMap<u64, Folder>,
}

impl Folders {
    /// Adds a folder. False if the id is taken.
    pub fn add(&mut self, id: u64, parent: u64, name: &[u8]) -> bool {
        match self.by_id.entry(id) {
            Entry::Vacant(place) if id != ROOT => {
                place.insert(Folder { parent: Some(parent), name: name.to_vec(), extent: None, prefix: None });
                true
            }
            _ => false,
        }
    }

    /// Links folder `id` to the root, through `lost+found` if an ancestor is lost or they form a cycle. Each folder is
    /// walked once, however many calls there are.
    pub fn connect(&mut self, id: u64, findings: &mut Vec<Finding>) {
        let mut chain = Vec::new();
        let mut on_chain = HashSet::default();
        let mut at = id;
        let mut extent = loop {
            let (fault, parent) = match self.by_id.get(&at) {
                _ if at == ROOT => break Extent::default(),
                Some(Folder { extent: Some(extent), .. }) => break *extent,
                Some(Folder { parent, .. }) => ("is its own ancestor", parent.filter(|_| on_chain.insert(at))),
                None => ("is lost", None),
            };
            let Some(parent) = parent else {
                findings.push(Finding::doubtful(
                    Code::NamesLost,
                    format!("folder {at} {fault}; what it holds is under lost+found/{at}/"),
                ));
                chain.truncate(chain.iter().position(|&link| link == at).unwrap_or(chain.len()));
                let name = at.to_string().into_bytes();
                let extent = Extent::default().with(LOST_AND_FOUND).with(&name);
                self.by_id.insert(at, Folder { parent: None, name, extent: Some(extent), prefix: None });
                break extent;
            };
            chain.push(std::mem::replace(&mut at, parent));
        };
        for link in chain.iter().rev() {
            let prefix = self.by_id.get(link).and_then(|folder| self.joined(folder.parent?, &folder.name, b"/"));
            if let Some(folder) = self.by_id.get_mut(link) {
                folder.prefix = prefix.map(Into::into);
                extent = extent.with(&folder.name);
                folder.extent = Some(extent);
            }
        }
    }

    /// The fast path of [`Folders::path`], which appends to the parent's cached prefix.
    fn joined(&self, parent: u64, name: &[u8], end: &[u8]) -> Option<Vec<u8>> {
        let prefix = if parent == ROOT { &[] } else { self.by_id.get(&parent)?.prefix.as_deref()? };
        (prefix.len() + name.len() < LONGEST_PREFIX && !name.contains(&b'/')).then(|| [prefix, name, end].concat())
    }

    /// The path of `name` in a connected folder.
    pub fn path(&self, parent: u64, name: &[u8]) -> EntryPath<'static> {
        if let Some(path) = self.joined(parent, name, b"") {
            return EntryPath::new(path);
        }
        let extent = self.by_id.get(&parent).and_then(|folder| folder.extent).unwrap_or_default().with(name);
        if !EntryPath::within_limits(extent.components, extent.bytes - 1) {
            return EntryPath::abridged(name);
        }
        let mut components = Vec::with_capacity(extent.components);
        components.push(name);
        let mut at = Some(parent);
        while let Some(folder) = at.and_then(|id| self.by_id.get(&id)) {
            components.push(&folder.name);
            at = folder.parent;
        }
        components.extend(at.is_none().then_some(LOST_AND_FOUND));
        EntryPath::from_components(components.into_iter().rev())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path_in(id: u64, tree: &[(u64, u64, &str)]) -> (String, usize) {
        let mut folders = Folders::default();
        let mut findings = Vec::new();
        for &(id, parent, name) in tree {
            assert!(folders.add(id, parent, name.as_bytes()));
        }
        folders.connect(id, &mut findings);
        for &(_, parent, _) in tree {
            folders.connect(parent, &mut findings);
        }
        (String::from_utf8_lossy(folders.path(id, b"f").as_bytes()).into(), findings.len())
    }

    #[test]
    fn a_parent_may_come_after_its_child() {
        assert_eq!(path_in(9, &[(9, 8, "b"), (8, 0, "a")]), ("a/b/f".into(), 0));
    }

    #[test]
    fn orphans_and_loops_go_under_lost_and_found() {
        assert_eq!(path_in(9, &[(9, 8, "b")]), ("lost+found/8/b/f".into(), 1));
        assert_eq!(path_in(10, &[(10, 9, "c"), (9, 8, "b"), (8, 9, "a")]), ("lost+found/9/c/f".into(), 1));
    }
}
