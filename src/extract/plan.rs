//! Decides every name before anything is written, so that no choice depends on which thread comes first.

use foldhash::HashMap;

use super::Rules;
use crate::archive::{Entry, Kind, Listing, Observer, Outcome, Report};
use crate::diagnostics::{Code, Escaped, Finding, Muted, Result};
use crate::tree::tagged;

pub const ROOT: usize = 0;

/// A tree of safe, distinct names. A folder is known by its place in `folders`, and comes after its parent.
pub struct Plan {
    folders: Vec<PlannedFolder>,
    pub rules: Rules,
    /// The total size of the files, as far as their entries tell.
    pub bytes: u64,
    /// Set if the archive itself lies in an encrypted entry, so that all of its own count as encrypted.
    pub is_secret: bool,
}

#[derive(Default)]
pub struct PlannedFolder {
    pub parent: usize,
    pub name: Box<[u8]>,
    /// The entry that describes the folder, if the archive has one.
    pub entry: Option<usize>,
    /// Whether that entry was selected itself, and is not only the parent of one.
    pub is_chosen: bool,
    /// Set if an encrypted entry lies anywhere below the folder.
    pub is_private: bool,
    /// The folder's children, in archive order.
    pub children: Vec<PlannedChild>,
    /// The key of each name in use, with the last `~N` given to another file of that name.
    taken: HashMap<Box<[u8]>, u64>,
    /// The subfolders, by their names in the archive.
    subfolders: HashMap<Box<[u8]>, usize>,
}

pub enum PlannedChild {
    Folder(usize),
    Leaf(Leaf),
}

/// An entry that is not a folder.
pub struct Leaf {
    pub name: Box<[u8]>,
    pub entry: usize,
}

/// An entry, with the folder and the name that it is written under.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub listing: &'a dyn Listing,
    pub entry: usize,
    pub folder: usize,
    pub name: &'a [u8],
}

impl PlannedFolder {
    fn claim(&mut self, component: &[u8], rules: &Rules) -> Box<[u8]> {
        let mut name = rules.spell(component);
        if let Some(&last) = self.taken.get(&*rules.key(&name)) {
            let (numbered, number) = self.numbered(&name, last + 1, rules);
            self.taken.insert(rules.key(&name).into(), number);
            name = numbered.into();
        }
        self.taken.insert(rules.key(&name).into(), 1);
        name.into()
    }

    fn is_taken(&self, name: &[u8], rules: &Rules) -> bool {
        self.taken.contains_key(&*rules.key(name))
    }

    fn numbered(&self, wanted: &[u8], mut number: u64, rules: &Rules) -> (Vec<u8>, u64) {
        loop {
            let name = rules.tagged(wanted, number);
            if !self.is_taken(&name, rules) {
                return (name, number);
            }
            number += 1;
        }
    }
}

/// The folders above an entry that are left after stripping, and its own name. `None` if that is stripped too.
fn split<'a>(entry: &'a Entry, strip: usize) -> Option<(Vec<&'a [u8]>, &'a [u8])> {
    let mut parents: Vec<_> = entry.path.components().collect();
    let name = parents.pop()?;
    parents.retain(|parent| !matches!(*parent, b"" | b"."));
    parents.get(strip..)?;
    parents.drain(..strip);
    Some((parents, name))
}

impl Plan {
    pub fn new(
        listing: &dyn Listing,
        selected: &[usize],
        strip: usize,
        rules: Rules,
        is_secret: bool,
        observer: &dyn Observer,
    ) -> Self {
        let mut plan = Self { folders: vec![PlannedFolder::default()], rules, bytes: 0, is_secret };
        for &index in selected {
            let Some(entry) = listing.entry(index) else { continue };
            let skip = |why: Option<String>| {
                let why = why.map(|why| Finding::harmless(Code::NotWritten, why));
                Report::new(index, Outcome::Skipped, why).send(listing, observer);
            };
            let renamed = |message: String| {
                observer.report(listing.about_entry(index, Finding::harmless(Code::Renamed, message)))
            };
            if let Some(refusal) = entry.path.refusal() {
                observer.report(refusal.in_input(entry.nesting.map(|nesting| nesting.location.clone())));
                Report::new(index, Outcome::Lost, None).send(listing, observer);
                continue;
            }
            if !matches!(entry.kind, Kind::File | Kind::Folder | Kind::Symlink | Kind::Fifo) {
                skip(Some(format!("a special file ({}) has no content to restore", entry.kind.name())));
                continue;
            }
            let Some((parents, name)) = split(&entry, strip) else {
                skip(
                    (entry.kind != Kind::Folder)
                        .then(|| format!("skipped: --strip-components {strip} leaves nothing of its path")),
                );
                continue;
            };
            plan.bytes = plan.bytes.saturating_add(entry.size.unwrap_or(0));
            if let Some(path) = plan.add(&parents, name, &entry, index) {
                renamed(format!("written as {}", Escaped(&path)));
            } else if entry.path.as_bytes().starts_with(b"/") {
                renamed("written without its leading /".into());
            }
        }
        if selected.len() < listing.count() {
            plan.describe_folders_on_the_way(listing, strip);
        }
        plan
    }

    /// The names that all entries would get on a target that takes any name.
    pub fn of_everything(listing: &dyn Listing) -> Self {
        let all = Vec::from_iter(0..listing.count());
        Self::new(listing, &all, 0, Rules { longest: usize::MAX, ..Rules::default() }, false, &Muted(None))
    }

    /// An entry of the `listing` that was planned, as it is to be written.
    pub fn entry<'l>(&self, listing: &'l dyn Listing, index: usize) -> Result<Entry<'l>> {
        listing.known_entry(index).map(|entry| Entry { is_encrypted: entry.is_encrypted || self.is_secret, ..entry })
    }

    /// Every chosen entry but the folders, one folder after another.
    pub fn destinations<'a>(&'a self, listing: &'a dyn Listing) -> impl Iterator<Item = Destination<'a>> {
        self.folders().flat_map(move |(folder, planned)| {
            planned.children.iter().filter_map(move |child| match child {
                PlannedChild::Leaf(Leaf { name, entry }) => Some(Destination { listing, entry: *entry, folder, name }),
                PlannedChild::Folder(_) => None,
            })
        })
    }

    /// A free name in a folder for a file that was not planned: `wanted`, or that with a number if an entry has it.
    pub fn unplanned(&self, folder: usize, wanted: Vec<u8>, rules: &Rules) -> Vec<u8> {
        match self.folder(folder) {
            Some(folder) if folder.is_taken(&wanted, rules) => folder.numbered(&wanted, 2, rules).0,
            _ => wanted,
        }
    }

    /// Whether an entry has this name in a folder.
    pub fn has_name(&self, folder: usize, name: &[u8]) -> bool {
        self.folder(folder).is_some_and(|folder| folder.is_taken(name, &self.rules))
    }

    /// Every chosen entry with its path.
    pub fn paths(&self) -> impl Iterator<Item = (usize, Vec<u8>)> {
        self.entries().map(|(index, folder, name)| (index, self.path(folder, name)))
    }

    /// Plans one entry. Returns its path if that differs from the one in the archive.
    fn add(&mut self, parents: &[&[u8]], name: &[u8], entry: &Entry, index: usize) -> Option<Vec<u8>> {
        let kind = entry.kind;
        let is_private = entry.is_encrypted || self.is_secret;
        let mut at = ROOT;
        let mut is_renamed = false;
        for &parent in parents.iter().chain((kind == Kind::Folder).then_some(&name)) {
            self.folders.get_mut(at)?.is_private |= is_private;
            at = self.subfolder(at, parent)?;
            is_renamed |= *self.folder(at)?.name != *parent;
        }
        let folder = self.folders.get_mut(at)?;
        folder.is_private |= is_private;
        if kind == Kind::Folder {
            folder.entry.get_or_insert(index);
            folder.is_chosen = true;
            return is_renamed.then(|| self.path(at, None));
        }
        let side_name = entry.tag.map(|tag| self.rules.tagged(&self.rules.spell(name), tag));
        let claimed = folder.claim(side_name.as_deref().unwrap_or(name), &self.rules);
        let is_as_usual = entry.tag.map_or(*claimed == *name, |tag| *claimed == *tagged(name, tag));
        let renamed = (is_renamed || !is_as_usual).then(|| claimed.clone());
        folder.children.push(PlannedChild::Leaf(Leaf { name: claimed, entry: index }));
        renamed.map(|name| self.path(at, Some(&name)))
    }

    fn subfolder(&mut self, parent: usize, component: &[u8]) -> Option<usize> {
        let new = self.folders.len();
        let folder = self.folders.get_mut(parent)?;
        if let Some(&known) = folder.subfolders.get(component) {
            return Some(known);
        }
        let name = folder.claim(component, &self.rules);
        folder.subfolders.insert(component.into(), new);
        folder.children.push(PlannedChild::Folder(new));
        self.folders.push(PlannedFolder { parent, name, ..PlannedFolder::default() });
        Some(new)
    }

    /// Gives the parents of the selected entries their stored modes: a private file's folder may be all that keeps it
    /// private.
    fn describe_folders_on_the_way(&mut self, listing: &dyn Listing, strip: usize) {
        for (index, entry) in listing.entries().filter(|(_, entry)| entry.kind == Kind::Folder) {
            let Some((parents, name)) = split(&entry, strip) else { continue };
            let step = |at: usize, component: &[u8]| self.folder(at)?.subfolders.get(component).copied();
            if let Some(folder) =
                parents.into_iter().chain([name]).try_fold(ROOT, step).and_then(|id| self.folders.get_mut(id))
            {
                folder.entry.get_or_insert(index);
            }
        }
    }

    pub fn folder(&self, id: usize) -> Option<&PlannedFolder> {
        self.folders.get(id)
    }

    pub fn folders(&self) -> impl DoubleEndedIterator<Item = (usize, &PlannedFolder)> {
        self.folders.iter().enumerate()
    }

    /// The folder `id` and those above it, without the root.
    pub fn ancestry(&self, id: usize) -> impl Iterator<Item = (usize, &PlannedFolder)> {
        let with_folder = |id: usize| Some((id, self.folder(id).filter(|_| id != ROOT)?));
        std::iter::successors(with_folder(id), move |(_, folder)| with_folder(folder.parent))
    }

    /// The path of a folder, or of a name in it.
    pub fn path(&self, folder: usize, name: Option<&[u8]>) -> Vec<u8> {
        self.path_with(folder, name, |_| None)
    }

    /// As [`Plan::path`], with the names that `renamed` gives to some folders.
    pub fn path_with<'a>(
        &'a self,
        folder: usize,
        name: Option<&'a [u8]>,
        renamed: impl Fn(usize) -> Option<&'a [u8]>,
    ) -> Vec<u8> {
        let folders = self.ancestry(folder).map(|(id, folder)| renamed(id).unwrap_or(&folder.name));
        let mut names: Vec<_> = name.into_iter().chain(folders).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// Every chosen entry with its folder, and its name unless it is that folder. Depth first, as tar wants it.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, Option<&[u8]>)> {
        let children = |id: usize| self.folder(id).map(|folder| (id, folder.children.iter()));
        let mut open = Vec::from_iter(children(ROOT));
        std::iter::from_fn(move || {
            loop {
                let (folder, siblings) = open.last_mut()?;
                match siblings.next() {
                    Some(PlannedChild::Leaf(leaf)) => return Some((leaf.entry, *folder, Some(&*leaf.name))),
                    Some(&PlannedChild::Folder(id)) => {
                        open.extend(children(id));
                        if let PlannedFolder { entry: Some(entry), is_chosen: true, .. } = *self.folder(id)? {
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
        let mut plan =
            Plan { folders: vec![PlannedFolder::default()], rules: Rules::of_windows(), bytes: 0, is_secret: false };
        for (index, path) in paths.iter().enumerate() {
            let mut parents: Vec<_> = path.split('/').map(str::as_bytes).collect();
            let name = parents.pop().unwrap();
            plan.add(&parents, name, &Entry::default(), index);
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
    fn names_that_the_target_takes_for_one_are_namesakes() {
        assert_eq!(
            planned(&["Notes", "NOTES", "notes~2", "d/x", "D/X", "a:b", "A%3Ab"]),
            ["Notes", "NOTES~2", "notes~2~2", "d/x", "D~2/X", "a%3Ab", "A%3Ab~2"]
        );
    }

    #[test]
    fn a_folder_whose_name_is_taken_moves_with_all_below_it() {
        assert_eq!(planned(&["d", "d/x", "e/x", "d/y", "e"]), ["d", "d~2/x", "e/x", "d~2/y", "e~2"]);
    }
}
