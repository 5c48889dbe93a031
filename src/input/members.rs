//! The members of an archive, which has only paths, as folders and files.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::tree::{Child, ChildKind};
use super::way::Way;
use crate::archive::{EntryPath, Error, Result};

pub struct Members<M> {
    /// Sorted, once all are added, so that what lies below a folder lies together.
    all: Vec<Member<M>>,
    paths: Paths,
    pub way: Way,
}

struct Member<M> {
    path: Range<u32>,
    kind: ChildKind,
    /// Its bytes have been counted against the expansion limit.
    is_paid_for: AtomicBool,
    about: M,
}

/// End to end, in the order in which they were added: a million allocations would double the memory.
#[derive(Default)]
struct Paths(Vec<u8>);

impl Paths {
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
pub enum Keeper {
    First,
    /// As where a later member replaces an earlier one.
    Last,
}

/// As by components: `a/b` comes before `a.b`.
fn compare(one: &[u8], other: &[u8]) -> Ordering {
    let same = one.iter().zip(other).take_while(|(one, other)| one == other).count();
    let rank = |path: &[u8]| path.get(same).map(|&byte| (byte != b'/', byte));
    rank(one).cmp(&rank(other))
}

impl<M> Members<M> {
    /// `way` leads into the archive.
    pub fn new(way: Way) -> Self {
        Self { all: Vec::new(), paths: Paths::default(), way }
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
        self.way.spend_on_member(path.as_bytes())?;
        if let Some(refusal) = path.refusal() {
            self.way.note(refusal);
            return Ok(());
        }
        let mut path = Self::path_of(path);
        match kind {
            _ if !path.is_empty() => {}
            ChildKind::Folder => return Ok(()),
            _ => path = b"unnamed".into(),
        }
        self.all.push(Member { path: self.paths.add(&path)?, kind, is_paid_for: AtomicBool::new(false), about });
        Ok(())
    }

    /// Makes them ready to be looked up.
    pub fn sorted(mut self, keeper: Keeper) -> Result<Self> {
        self.sort(keeper);
        let renamed = self.new_paths();
        for (place, path) in &renamed {
            if let Some(member) = self.all.get_mut(*place) {
                member.path = self.paths.add(path)?;
            }
        }
        if !renamed.is_empty() {
            self.sort(keeper);
        }
        self.all.shrink_to_fit();
        self.paths.0.shrink_to_fit();
        Ok(self)
    }

    fn sort(&mut self, keeper: Keeper) {
        let by_age = |one: &Member<M>, other: &Member<M>| match keeper {
            Keeper::First => one.path.start.cmp(&other.path.start),
            Keeper::Last => other.path.start.cmp(&one.path.start),
        };
        let paths = &self.paths;
        self.all
            .sort_unstable_by(|one, other| compare(paths.of(one), paths.of(other)).then_with(|| by_age(one, other)));
    }

    /// A free path for each file that has the path of the one before it, with that file's place.
    fn new_paths(&self) -> Vec<(usize, Vec<u8>)> {
        let (mut renamed, mut before, mut number) = (Vec::new(), None, 1u64);
        for (place, member) in self.all.iter().enumerate().filter(|(_, member)| member.kind != ChildKind::Folder) {
            let path = self.paths.of(member);
            if before.replace(path) != Some(path) {
                number = 1;
                continue;
            }
            loop {
                number += 1;
                let choice = [path, format!("~{number}").as_bytes()].concat();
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

    fn starting_at(&self, path: &[u8]) -> &[Member<M>] {
        let first = self.all.partition_point(|member| compare(self.paths.of(member), path).is_lt());
        self.all.get(first..).unwrap_or_default()
    }

    fn named(&self, path: &[u8]) -> impl Iterator<Item = &Member<M>> {
        self.starting_at(path).iter().take_while(move |member| self.paths.of(member) == path)
    }

    fn member(&self, path: &[u8]) -> Option<&Member<M>> {
        self.named(path).find(|member| member.kind != ChildKind::Folder)
    }

    /// What is known of the member at `path`, unless that is a folder.
    pub fn file(&self, path: &[u8]) -> Option<&M> {
        self.member(path).map(|member| &member.about)
    }

    /// How many bytes the member may expand to. One that is read again has been counted already.
    pub fn allowance(&self, path: &[u8]) -> u64 {
        let is_paid_for = self.member(path).is_some_and(|member| member.is_paid_for.load(Relaxed));
        if is_paid_for { u64::MAX } else { self.way.allowance() }
    }

    /// Counts the member's `bytes` against the expansion limit, once.
    pub fn pay_for(&self, path: &[u8], bytes: u64) -> Result<()> {
        if let Some(member) = self.member(path).filter(|member| !member.is_paid_for.load(Relaxed)) {
            self.way.spend(bytes, "it expands")?;
            member.is_paid_for.store(true, Relaxed);
        }
        Ok(())
    }

    /// Folders need no member of their own.
    pub fn children(&self, folder: &[u8]) -> Option<Vec<Child>> {
        let prefix = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
        let (mut rest, mut children) = (self.starting_at(&prefix), Vec::new());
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
    use crate::input::Access;

    fn members(paths: &[&str]) -> Members<usize> {
        let mut members = Members::new(Way::new(String::new(), Access::Plain, 1));
        for (number, path) in paths.iter().enumerate() {
            let kind = if path.ends_with('/') { ChildKind::Folder } else { ChildKind::File };
            members.add(&EntryPath::new(path.as_bytes()), kind, number).unwrap();
        }
        members.sorted(Keeper::First).unwrap()
    }

    fn listed(members: &Members<usize>, folder: &str) -> Option<String> {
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
