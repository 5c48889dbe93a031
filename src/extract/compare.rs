//! Compares entries with a folder, which is only read. No symlink in it is followed.

use std::io;

use foldhash::HashMap;

use super::existing::{Compared, compare};
use super::{Plan, Target};
use crate::archive::{EntryReader, Integrity, Outcome, Pass, Report};
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, describe_io};
use crate::platform::{FileStatus, Folder};
use crate::tree::{folder_of, join, split};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Added,
    Deleted,
    Modified,
}

/// A file or folder that is on disk.
pub struct Present {
    pub path: Vec<u8>,
    /// `Err` if it cannot be looked at, or is a folder that cannot be listed.
    status: io::Result<FileStatus>,
}

pub struct Comparison<'a> {
    pub reader: EntryReader<'a>,
    pub plan: &'a Plan,
    pub target: &'a Target<'a>,
}

/// An entry, and what has its name in the folder.
#[derive(Clone, Copy)]
struct Pair<'a> {
    index: usize,
    path: &'a [u8],
    status: &'a FileStatus,
}

/// The folder that a thread last opened, with its path.
#[derive(Default)]
struct LastFolder(Option<(Vec<u8>, Folder)>);

impl LastFolder {
    fn open(&mut self, target: &Target, path: &[u8]) -> io::Result<&Folder> {
        let last = match self.0.take().filter(|(last, _)| last == path) {
            Some(last) => last,
            None => {
                let mut names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
                (path.into(), names.try_fold(Folder::open(target.path)?, |folder, name| folder.child(name))?)
            }
        };
        Ok(&self.0.insert(last).1)
    }
}

/// Lists everything in the target, but does not enter the folders that `is_wanted` rejects.
pub fn survey_folder(target: &Target, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<Present>> {
    let mut found = Vec::new();
    let mut pending = vec![Vec::new()];
    let mut last = LastFolder::default();
    while let Some(path) = pending.pop() {
        let (folder, names) = match last.open(target, &path).and_then(|folder| Ok((folder, folder.names()?))) {
            Ok(listed) => listed,
            Err(error) if path.is_empty() => return Err(Error::unreadable(error).about(Escaped::path(target.path))),
            Err(error) => {
                found.push(Present { path, status: Err(error) });
                continue;
            }
        };
        for name in names {
            let Some(status) = folder.status(&name).transpose() else { continue };
            let path = join(&path, &name);
            if status.as_ref().is_ok_and(|status| status.is_folder) && is_wanted(&path) {
                pending.push(path.clone());
            }
            found.push(Present { path, status });
        }
    }
    Ok(found)
}

impl Comparison<'_> {
    /// The changes from the entries to the folder, by path. `present` is all that is on disk, and `chosen` says which
    /// of those to report as added.
    pub fn changes(&self, present: &[Present], chosen: impl Fn(usize) -> bool) -> Result<Vec<(Vec<u8>, Change)>> {
        let key = |path: &[u8]| self.plan.rules.key(path).into_owned();
        // A folder that cannot be listed is in `present` twice, and its failure, which comes later, wins.
        let mut unclaimed: HashMap<_, _> =
            present.iter().enumerate().map(|(place, it)| (key(&it.path), place)).collect();
        let unreadable: HashMap<_, _> =
            present.iter().filter_map(|it| Some((key(&it.path), it.status.as_ref().err()?))).collect();
        let mut changes = Vec::new();
        let mut pairs = Vec::new();
        for (index, folder, name) in self.plan.entries().filter(|(.., name)| name.is_some()) {
            let path = self.plan.path(folder, name);
            let mut above =
                std::iter::successors(Some(&*path), |path| Some(folder_of(path)).filter(|above| !above.is_empty()));
            let there = unclaimed.remove(&key(&path)).and_then(|place| present.get(place));
            match (self.reader.listing.loss_of(index, &self.reader.listing.known_entry(index)?), there) {
                (Some(loss), _) => self.reader.send(Report::left_out(index, loss)),
                (None, Some(Present { path, status: Ok(status) })) => pairs.push(Pair { index, path, status }),
                _ if let Some(error) = above.find_map(|above| unreadable.get(&key(above))) => {
                    self.reader.send(self.not_compared(index, error));
                }
                _ => changes.push((path, Change::Deleted)),
            }
        }
        for (id, _) in self.plan.folders().skip(1) {
            let path = self.plan.path(id, None);
            let there = unclaimed.get(&key(&path)).and_then(|&place| present.get(place));
            if there.is_some_and(|there| there.status.as_ref().is_ok_and(|status| !status.is_folder)) {
                unclaimed.remove(&key(&path));
                changes.push((path, Change::Modified));
            }
        }
        let mut others: Vec<_> = unclaimed.into_values().filter(|&place| chosen(place)).collect();
        others.sort_unstable();
        for Present { path, status } in others.into_iter().filter_map(|place| present.get(place)) {
            match status {
                // A socket or a device is never restored, so it is not missed either.
                Ok(status) if status.is_file || status.is_symlink || status.is_fifo => {
                    changes.push((path.clone(), Change::Added))
                }
                Ok(_) => {}
                Err(error) => self.reader.observer.report(self.cannot_read(error).of(path)),
            }
        }
        let compare =
            |last: &mut LastFolder, &pair: &Pair<'_>, _: Pass| Ok(Ok((pair.path.to_vec(), self.compare(pair, last)?)));
        self.reader.in_stored_order(
            &pairs,
            |pair| pair.index,
            compare,
            |(path, (is_same, report))| {
                self.reader.send(report);
                changes.extend((is_same == Some(false)).then_some((path, Change::Modified)));
            },
        )?;
        changes.sort();
        Ok(changes)
    }

    fn cannot_read(&self, error: &io::Error) -> Finding {
        Finding::doubtful(
            Code::NotChecked,
            format!("not compared: cannot read it in {}: {}", Escaped::path(self.target.path), describe_io(error)),
        )
    }

    fn not_compared(&self, index: usize, error: &io::Error) -> Report {
        Report::left_out(index, self.cannot_read(error))
    }

    /// Whether the two are the same. `None` if that cannot be told, and the report says why.
    fn compare(&self, pair: Pair, last: &mut LastFolder) -> Result<(Option<bool>, Report)> {
        let Pair { index, path, status } = pair;
        let entry = self.reader.listing.known_entry(index)?;
        let (above, name) = split(path);
        let listing = self.reader.listing;
        let compared = match last.open(self.target, above) {
            Ok(folder) => {
                compare(listing, index, &entry, status, || folder.open_to_read(name), || folder.read_link(name))?
            }
            Err(error) => Err(error),
        };
        self.reader.observer.advance(entry.size.unwrap_or(0));
        Ok(match compared {
            Ok(Compared { integrity: Some(damage), .. }) if damage.is_damaged() => (None, Report::of(index, damage)),
            Ok(Compared { is_same, integrity, .. }) => {
                (Some(is_same), Report::new(index, Outcome::Skipped, integrity.and_then(Integrity::into_finding)))
            }
            Err(error) => (None, self.not_compared(index, &error)),
        })
    }
}
