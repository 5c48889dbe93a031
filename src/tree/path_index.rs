//! Turns the flat list of paths in an archive or a bucket into folders and files that can be looked up.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Child, ChildKind, EntryPath, tagged};
use crate::diagnostics::{Error, Result};
use crate::source::{Context, Expense};

pub struct PathIndex<M> {
    /// The members. They are sorted once all are added, so that what lies below a folder lies together.
    all: Vec<Member<M>>,
    paths: PathArena,
    pub context: Context,
    /// What the members so far count for against the expansion limit.
    cost: u64,
}

struct Member<M> {
    path: Range<u32>,
    kind: ChildKind,
    about: M,
}

/// All paths end to end, in the order in which they were added: a million allocations would double the memory.
#[derive(Default)]
struct PathArena(Vec<u8>);

impl PathArena {
    fn add(&mut self, path: &[u8]) -> Result<Range<u32>> {
        let start = self.0.len() as u32;
        self.0.extend(path);
        let end = self.0.len().try_into().map_err(|_| Error::limit("its members' names pass the limit of 4 GiB"))?;
        Ok(start..end)
    }

    fn of<M>(&self, member: &Member<M>) -> &[u8] {
        self.0.get(member.path.start as usize..member.path.end as usize).unwrap_or_default()
    }
}

/// Which of several files with one path keeps it. The others get `~2`, `~3`.
#[derive(Clone, Copy)]
pub enum Precedence {
    First,
    /// The last file keeps the path, as in zip and tar, where a later member replaces an earlier one.
    Last,
}

/// Compares paths component by component: `a/b` comes before `a.b`.
fn compare(one: &[u8], other: &[u8]) -> Ordering {
    let same = one.iter().zip(other).take_while(|(one, other)| one == other).count();
    let rank = |path: &[u8]| path.get(same).map(|&byte| (byte != b'/', byte));
    rank(one).cmp(&rank(other))
}

impl<M> PathIndex<M> {
    /// An empty index. `context` is that of the archive's root.
    pub fn new(context: Context) -> Self {
        Self { all: Vec::new(), paths: PathArena::default(), context, cost: 0 }
    }

    /// The path that leads to a member, in which names are spelled as `extract` would write them.
    pub fn path_of(path: &EntryPath) -> Vec<u8> {
        let spell = |name: &[u8]| match name {
            b".." => b"%2E%2E".to_vec(),
            _ => name.split(|&byte| byte == b'/').collect::<Vec<_>>().join(&b"%2F"[..]),
        };
        path.components().filter(|name| !matches!(*name, b"" | b".")).map(spell).collect::<Vec<_>>().join(&b'/')
    }

    pub fn add(&mut self, path: &EntryPath, kind: ChildKind, about: M) -> Result<()> {
        self.cost += self.context.limits.member_cost(path.as_bytes());
        self.context.charge(Expense::Members, self.cost)?;
        if let Some(refusal) = path.refusal() {
            self.context.report(refusal);
            return Ok(());
        }
        let mut path = Self::path_of(path);
        match kind {
            _ if !path.is_empty() => {}
            ChildKind::Folder => return Ok(()),
            _ => path = b"unnamed".into(),
        }
        self.add_uncharged(&path, kind, about)
    }

    /// Adds a member whose path is safe already, and whose cost has been charged.
    pub fn add_uncharged(&mut self, path: &[u8], kind: ChildKind, about: M) -> Result<()> {
        self.all.push(Member { path: self.paths.add(path)?, kind, about });
        Ok(())
    }

    /// Sorts the members for lookup, and numbers files that share a path.
    pub fn sorted(mut self, precedence: Precedence) -> Result<Self> {
        self.sort(precedence);
        let renamed = self.new_paths();
        for (place, path) in &renamed {
            if let Some(member) = self.all.get_mut(*place) {
                member.path = self.paths.add(path)?;
            }
        }
        if !renamed.is_empty() {
            self.sort(precedence);
        }
        self.all.shrink_to_fit();
        self.paths.0.shrink_to_fit();
        Ok(self)
    }

    fn sort(&mut self, precedence: Precedence) {
        let by_age = |one: &Member<M>, other: &Member<M>| match precedence {
            Precedence::First => one.path.start.cmp(&other.path.start),
            Precedence::Last => other.path.start.cmp(&one.path.start),
        };
        let paths = &self.paths;
        self.all.sort_by(|one, other| compare(paths.of(one), paths.of(other)).then_with(|| by_age(one, other)));
    }

    /// A free path for each file that has the path of the one before it, with that file's place.
    fn new_paths(&self) -> Vec<(usize, Vec<u8>)> {
        let mut renamed = Vec::new();
        let mut before = None;
        let mut number = 1u64;
        for (place, member) in self.all.iter().enumerate().filter(|(_, member)| member.kind != ChildKind::Folder) {
            let path = self.paths.of(member);
            if before.replace(path) != Some(path) {
                number = 1;
                continue;
            }
            loop {
                number += 1;
                let choice = tagged(path, number);
                if self.named(&choice).next().is_none() {
                    renamed.push((place, choice));
                    break;
                }
            }
        }
        renamed
    }

    pub fn all(&self) -> impl Iterator<Item = &M> {
        self.all.iter().map(|member| &member.about)
    }

    /// Every member with its path and kind. Until they are sorted, that is in the order in which they were added.
    pub fn all_mut(&mut self) -> impl Iterator<Item = (&[u8], &mut ChildKind, &mut M)> {
        let paths = &self.paths;
        self.all.iter_mut().map(|member| (paths.of(member), &mut member.kind, &mut member.about))
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// The least offset of the members at and below `path`.
    pub fn first_offset(&self, path: &[u8], offset: impl Fn(&M) -> Option<u64>) -> Option<u64> {
        let is_below = |member: &&Member<M>| {
            path.is_empty() || matches!(self.paths.of(member).strip_prefix(path), Some([] | [b'/', ..]))
        };
        self.starting_at(path).iter().take_while(is_below).filter_map(|member| offset(&member.about)).min()
    }

    fn starting_at(&self, path: &[u8]) -> &[Member<M>] {
        let first = self.all.partition_point(|member| compare(self.paths.of(member), path).is_lt());
        self.all.get(first..).unwrap_or_default()
    }

    fn named(&self, path: &[u8]) -> impl Iterator<Item = &Member<M>> {
        self.starting_at(path).iter().take_while(move |member| self.paths.of(member) == path)
    }

    /// What is known of the member at `path`, unless that is a folder.
    pub fn file(&self, path: &[u8]) -> Option<&M> {
        self.named(path).find(|member| member.kind != ChildKind::Folder).map(|member| &member.about)
    }

    /// Lists a folder. It exists if anything lies below it, with or without a member of its own.
    pub fn children(&self, folder: &[u8]) -> Option<Vec<Child>> {
        let prefix = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
        let mut rest = self.starting_at(&prefix);
        let mut children = Vec::new();
        while let Some((first, below)) =
            rest.first().and_then(|first| Some((first, self.paths.of(first).strip_prefix(&*prefix)?)))
        {
            let (name, kind, count) = match memchr::memchr(b'/', below).and_then(|slash| below.get(..=slash)) {
                Some(inner @ [name @ .., _]) => {
                    let lies_in = |member: &Member<M>| {
                        self.paths.of(member).strip_prefix(&*prefix).is_some_and(|path| path.starts_with(inner))
                    };
                    (name, ChildKind::Folder, rest.partition_point(lies_in))
                }
                _ => (below, first.kind, 1),
            };
            children.push(Child { name: name.into(), kind });
            rest = rest.get(count..)?;
        }
        children.sort_unstable();
        children.dedup();
        let exists = folder.is_empty()
            || !children.is_empty()
            || self.named(folder).any(|member| member.kind == ChildKind::Folder);
        exists.then_some(children)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(paths: &[&str]) -> PathIndex<usize> {
        let mut members = PathIndex::new(Context::default());
        for (number, path) in paths.iter().enumerate() {
            let kind = if path.ends_with('/') { ChildKind::Folder } else { ChildKind::File };
            members.add(&EntryPath::new(path.as_bytes()), kind, number).unwrap();
        }
        members.sorted(Precedence::First).unwrap()
    }

    fn listed(members: &PathIndex<usize>, folder: &str) -> Option<String> {
        let shown = |child: Child| {
            String::from_utf8(child.name.into()).unwrap() + if child.kind == ChildKind::Folder { "/" } else { "" }
        };
        Some(members.children(folder.as_bytes())?.into_iter().map(shown).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn folders_are_there_with_or_without_a_member() {
        let members = members(&["./a/b/c", "a.b", "/a/d", "a/", "e/", "../f", "a/b/g", "./"]);
        assert_eq!(listed(&members, "").unwrap(), "%2E%2E/ a/ a.b e/");
        assert_eq!(
            ["a", "e", "a.b", "a/b/c/d"].map(|folder| listed(&members, folder)),
            [Some("b/ d".into()), Some("".into()), None, None]
        );
        assert_eq!([&b"a/b/g"[..], b"a/b", b"e"].map(|path| members.file(path).copied()), [Some(6), None, None]);
    }

    #[test]
    fn no_namesake_is_hidden() {
        let members = members(&["f", "f~2", "f", "f", "f/x"]);
        assert_eq!(listed(&members, "").unwrap(), "f f/ f~2 f~3 f~4");
        assert_eq!([&b"f"[..], b"f~2", b"f~3", b"f~4"].map(|path| *members.file(path).unwrap()), [0, 1, 2, 3]);
    }
}
