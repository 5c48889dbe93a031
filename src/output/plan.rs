//! Decides every name before anything is written, so that no choice depends on which thread comes first.

use foldhash::HashMap;

use super::{Observer, Outcome, Report, names};
use crate::archive::{Escaped, Finding, Kind, Listing};

pub const ROOT: usize = 0;

/// A tree of safe, distinct names. A folder is known by its place in `folders`, and comes after its parent.
pub struct Plan {
    folders: Vec<Folder>,
}

#[derive(Default)]
pub struct Folder {
    pub parent: usize,
    pub name: Box<[u8]>,
    /// The entry that describes it, if the archive has one.
    pub entry: Option<usize>,
    /// In archive order.
    pub children: Vec<Child>,
    /// Each name in use, with the last number given to a namesake.
    taken: HashMap<Box<[u8]>, u64>,
    /// By their names in the archive.
    subfolders: HashMap<Box<[u8]>, usize>,
}

pub enum Child {
    Folder(usize),
    Leaf(Leaf),
}

/// An entry that is not a folder.
pub struct Leaf {
    pub name: Box<[u8]>,
    pub entry: usize,
}

impl Folder {
    pub fn leaves(&self) -> impl Iterator<Item = &Leaf> {
        self.children.iter().filter_map(|child| if let Child::Leaf(leaf) = child { Some(leaf) } else { None })
    }

    fn claim(&mut self, wanted: &[u8]) -> Box<[u8]> {
        let name: Box<[u8]> = match self.taken.get(wanted) {
            None => wanted.into(),
            Some(&last) => {
                let (name, number) = self.numbered(wanted, last + 1);
                self.taken.insert(wanted.into(), number);
                name.into()
            }
        };
        self.taken.insert(name.clone(), 1);
        name
    }

    fn numbered(&self, wanted: &[u8], from: u64) -> (Vec<u8>, u64) {
        let mut choices = (from..).map(|number| (names::with_suffix(wanted, &format!("~{number}")), number));
        choices.find(|(name, _)| !self.taken.contains_key(name.as_slice())).unwrap_or_default()
    }

    /// `wanted`, unless an entry is planned under it. For names that turn out to be needed only while writing.
    pub fn unplanned(&self, wanted: Vec<u8>) -> Vec<u8> {
        if self.taken.contains_key(wanted.as_slice()) { self.numbered(&wanted, 2).0 } else { wanted }
    }
}

impl Plan {
    pub fn new(listing: &dyn Listing, selected: &[usize], strip: usize, observer: &dyn Observer) -> Self {
        let mut plan = Self { folders: vec![Folder::default()] };
        for &index in selected {
            let Some(entry) = listing.entry(index) else { continue };
            let warn = |message: String| observer.finding(Finding::warning(message).of(entry.path.as_bytes()));
            if let Some(refusal) = entry.path.refusal() {
                observer.finding(refusal);
                observer.outcome(listing, index, Outcome::LeftOut);
                continue;
            }
            if !matches!(entry.kind, Kind::File | Kind::Folder | Kind::Symlink | Kind::Fifo) {
                let warning =
                    Finding::warning(format!("a special file ({}) has no content to restore", entry.kind.name()));
                Report::new(index, Outcome::Skipped, Some(warning)).tell(listing, observer);
                continue;
            }
            let mut parents: Vec<_> = entry.path.components().collect();
            let name = parents.pop().unwrap_or_default();
            let is_rooted = parents.first().is_some_and(|first| first.is_empty());
            parents.retain(|parent| !matches!(*parent, b"" | b"."));
            let Some(parents) = parents.get(strip..) else {
                if entry.kind != Kind::Folder {
                    warn(format!("skipped: --strip-components {strip} leaves nothing of its path"));
                }
                continue;
            };
            if let Some(renamed) = plan.add(parents, name, entry.kind, index) {
                warn(format!("written as {}", Escaped(&renamed)));
            } else if is_rooted {
                warn("written without its leading /".into());
            }
        }
        plan
    }

    /// Gives the planned path if it is not the one asked for.
    fn add(&mut self, parents: &[&[u8]], name: &[u8], kind: Kind, index: usize) -> Option<Vec<u8>> {
        let (mut at, mut is_renamed) = (ROOT, false);
        for &parent in parents.iter().chain((kind == Kind::Folder).then_some(&name)) {
            at = self.subfolder(at, parent)?;
            is_renamed |= *self.folder(at)?.name != *parent;
        }
        let folder = self.folders.get_mut(at)?;
        if kind == Kind::Folder {
            folder.entry.get_or_insert(index);
            return is_renamed.then(|| self.path(at, None));
        }
        let claimed = folder.claim(&names::safe(name));
        let renamed = (is_renamed || *claimed != *name).then(|| claimed.clone());
        folder.children.push(Child::Leaf(Leaf { name: claimed, entry: index }));
        renamed.map(|name| self.path(at, Some(&name)))
    }

    fn subfolder(&mut self, parent: usize, component: &[u8]) -> Option<usize> {
        let new = self.folders.len();
        let folder = self.folders.get_mut(parent)?;
        if let Some(&known) = folder.subfolders.get(component) {
            return Some(known);
        }
        let name = folder.claim(&names::safe(component));
        folder.subfolders.insert(component.into(), new);
        folder.children.push(Child::Folder(new));
        self.folders.push(Folder { parent, name, ..Folder::default() });
        Some(new)
    }

    pub(super) fn folder(&self, id: usize) -> Option<&Folder> {
        self.folders.get(id)
    }

    pub(super) fn folders(&self) -> impl DoubleEndedIterator<Item = (usize, &Folder)> {
        self.folders.iter().enumerate()
    }

    /// From `id` upwards, without the root.
    pub(super) fn ancestry(&self, id: usize) -> impl Iterator<Item = (usize, &Folder)> {
        let with_folder = |id: usize| Some((id, self.folder(id).filter(|_| id != ROOT)?));
        std::iter::successors(with_folder(id), move |(_, folder)| with_folder(folder.parent))
    }

    /// The path of a folder, or of a name in it.
    pub(super) fn path(&self, folder: usize, name: Option<&[u8]>) -> Vec<u8> {
        let mut names: Vec<_> =
            name.into_iter().chain(self.ancestry(folder).map(|(_, folder)| &*folder.name)).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// Every planned entry with its folder, and its name unless it is that folder. Depth first, as tar wants it.
    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, usize, Option<&[u8]>)> {
        let children = |id: usize| self.folder(id).map(|folder| (id, folder.children.iter()));
        let mut open = Vec::from_iter(children(ROOT));
        std::iter::from_fn(move || {
            loop {
                let (folder, siblings) = open.last_mut()?;
                match siblings.next() {
                    Some(Child::Leaf(leaf)) => return Some((leaf.entry, *folder, Some(&*leaf.name))),
                    Some(&Child::Folder(id)) => {
                        open.extend(children(id));
                        if let Some(entry) = self.folder(id)?.entry {
                            return Some((entry, id, None));
                        }
                    }
                    None => drop(open.pop()),
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn planned(paths: &[&str]) -> Vec<String> {
        let mut plan = Plan { folders: vec![Folder::default()] };
        for (index, path) in paths.iter().enumerate() {
            let mut parents: Vec<_> = path.split('/').map(str::as_bytes).collect();
            let name = parents.pop().unwrap();
            plan.add(&parents, name, Kind::File, index);
        }
        let mut entries: Vec<_> = plan.entries().collect();
        entries.sort();
        entries.into_iter().map(|(_, folder, name)| String::from_utf8(plan.path(folder, name)).unwrap()).collect()
    }

    #[test]
    fn namesakes_are_numbered_around_names_in_use() {
        assert_eq!(planned(&["a", "a~2", "a", "a", "a~3"]), ["a", "a~2", "a~3", "a~4", "a~3~2"]);
    }

    #[test]
    fn a_folder_whose_name_is_taken_moves_with_all_below_it() {
        assert_eq!(planned(&["d", "d/x", "e/x", "d/y", "e"]), ["d", "d~2/x", "e/x", "d~2/y", "e~2"]);
    }
}
