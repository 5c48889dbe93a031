//! Source folders that were backed up in separate runs. ATBU lists only the folders that a run was told to save.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::drive_names::DriveNames;
use super::opened::Store;
use super::snapshot_index::Backup;
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, first_few};
use crate::formats::atbak::history::Row;
use crate::formats::atbak::values::WholePath;
use crate::tree::folder_of;

const SOURCES_NAMED: usize = 5;

/// A set of source folders, by their [keys](key).
#[derive(Default)]
struct SourceFolders(HashMap<Vec<u8>, SourceFolder>);

#[derive(Default)]
struct SourceFolder {
    /// The folder, on each drive that has it.
    paths: HashSet<WholePath>,
    /// Set if it has files in subfolders. ATBU records a file that was named by itself under its folder, so any other source
    /// says nothing about its subfolders.
    is_deep: bool,
}

/// Equal for two spellings of a path. ATBU ignores the drive, and on Windows letter case.
fn key(path: &WholePath) -> Cow<'_, [u8]> {
    let rest = path.rest.strip_suffix(b"/").unwrap_or(&path.rest);
    if path.volume.is_some() { rest.to_ascii_lowercase().into() } else { rest.into() }
}

/// `folder` and each folder above it, up to the root.
fn upwards(folder: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(folder), |folder| (!folder.is_empty()).then(|| folder_of(folder)))
}

impl SourceFolders {
    /// Adds `sources`, which have the files in `rows`.
    fn add(&mut self, sources: &[WholePath], rows: &[Row]) {
        for source in sources {
            self.0.entry(key(source).into()).or_default().paths.insert(source.clone());
        }
        for path in rows.iter().map(|row| key(&row.path)) {
            let innermost = upwards(folder_of(&path)).find(|folder| self.0.contains_key(*folder));
            if let Some(source) =
                innermost.filter(|&folder| folder != folder_of(&path)).and_then(|folder| self.0.get_mut(folder))
            {
                source.is_deep = true;
            }
        }
    }

    /// Whether a source that `counts` has saved the files in the folder with this key.
    fn cover(&self, folder: &[u8], counts: impl Fn(&WholePath) -> bool) -> bool {
        let above =
            upwards(folder).filter_map(|above| self.0.get(above).filter(|source| source.is_deep || above == folder));
        above.flat_map(|source| &source.paths).any(counts)
    }
}

fn sources_of(store: &Store, backup: &Backup) -> Result<Vec<WholePath>> {
    store.history(backup.copy)?.sources(backup.place)
}

/// The sources of all backups. Empty if the latest has them all, as it does in most stores.
fn separate_sources(store: &Store) -> Result<&[WholePath]> {
    let gather = || {
        let index = store.snapshot_index()?;
        let [_, .., latest] = index.backups.as_slice() else { return Ok(Vec::new()) };
        let own = HashSet::from_iter(sources_of(store, latest)?);
        let mut all = own.clone();
        for copy in index.copies_used() {
            all.extend(store.history(copy)?.all_sources((copy == latest.copy).then_some(latest.place))?);
        }
        Ok(if own.is_empty() || all == own { Vec::new() } else { Vec::from_iter(all) })
    };
    store.separate_sources.get_or_init(gather).as_deref().map_err(Error::clone)
}

/// Whether the latest backup lacks a source that another has.
pub fn are_separate(store: &Store) -> Result<bool> {
    Ok(!separate_sources(store)?.is_empty())
}

/// Adds to the `rows` of the latest `snapshot` the sources that it lacks, each from the newest backup that has it.
pub fn add_others(store: &Store, snapshot: usize, rows: &mut Vec<Row>, findings: &mut Vec<Finding>) -> Result<()> {
    let Some(backups @ [earlier @ .., latest]) = store.snapshot_index()?.backups.get(..=snapshot) else {
        return Ok(());
    };
    if earlier.is_empty() || !are_separate(store)? {
        return Ok(());
    }
    add_earlier(store, backups, rows, findings)?;
    // A source that was not mounted or a run that was stopped shows only against the same folders, as they were before.
    // If that backup's rows are lost there is nothing to compare with, and `verify` names it.
    let mut before = store.history_rows(snapshot - 1, &mut Vec::new())?.unwrap_or_default();
    add_earlier(store, earlier, &mut before, &mut Vec::new())?;
    let own: HashSet<_> = sources_of(store, latest)?.iter().map(|source| key(source).into_owned()).collect();
    let is_own = |row: &&Row| upwards(&key(&row.path)).any(|folder| own.contains(folder));
    let [count, had] = [&*rows, &before].map(|rows| rows.iter().filter(is_own).count());
    if 2 * count < had && !latest.snapshot.is_unfinished {
        let finding = Finding::doubtful(
            Code::LatestInDoubt,
            format!("the latest backup, --snapshot {}, has shrunk", snapshot + 1),
        );
        findings.push(
            finding
                .and("you may want --snapshot all")
                .and(format!("it has {count} of the {had} files that its folders had before")),
        );
    }
    Ok(())
}

/// Adds to the `rows` of the last of `backups` the sources that only the others have.
fn add_earlier(store: &Store, backups: &[Backup], rows: &mut Vec<Row>, findings: &mut Vec<Finding>) -> Result<()> {
    let mut unseen: HashSet<_> = separate_sources(store)?.iter().collect();
    let mut known = SourceFolders::default();
    let mut taken: HashSet<_> = rows.iter().map(|row| row.path.rest.clone()).collect();
    for (place, backup) in backups.iter().enumerate().rev() {
        if unseen.is_empty() {
            break;
        }
        let sources = sources_of(store, backup)?;
        for source in &sources {
            unseen.remove(source);
        }
        if place + 1 == backups.len() {
            known.add(&sources, rows);
            continue;
        }
        // A disk may come back under another letter. It is another disk only if one backup has both letters.
        let volumes: HashSet<_> = sources.iter().map(|source| &source.volume).collect();
        let is_known = |folder: &[u8], path: &WholePath| {
            known.cover(folder, |source| source.volume == path.volume || !volumes.contains(&source.volume))
        };
        let new: Vec<_> = sources.iter().filter(|source| !is_known(&key(source), source)).cloned().collect();
        if new.is_empty() {
            continue;
        }
        let all = store.history_rows(place, findings)?.unwrap_or_default();
        let mut wanted = SourceFolders::default();
        wanted.add(&new, &all);
        let is_wanted = |row: &&Row| {
            let path = key(&row.path);
            wanted.cover(folder_of(&path), |_| true) && !is_known(folder_of(&path), &row.path)
        };
        let mut others: Vec<_> = all.iter().filter(is_wanted).cloned().collect();
        let mut names = DriveNames::of(&all);
        names.prefer(known.0.values().flat_map(|source| &source.paths).filter(|path| volumes.contains(&path.volume)));
        findings.extend(names.keep_apart(&mut others));
        others.retain(|row| taken.insert(row.path.rest.clone()));
        findings.extend(others.iter().filter_map(Row::time_warning));
        findings.extend((!others.is_empty()).then(|| about_taken(&new, place, backup)));
        rows.append(&mut others);
        known.add(&sources, &all);
    }
    Ok(())
}

fn about_taken(sources: &[WholePath], place: usize, backup: &Backup) -> Finding {
    let shown = first_few(sources.iter().map(|source| Escaped(&source.rest)), SOURCES_NAMED);
    let message = format!("from snapshot {}, as no later backup has it: {shown}", place + 1);
    if backup.snapshot.is_unfinished {
        Finding::incomplete(Code::UnfinishedBackup, message).and("that snapshot is unfinished").and_may_lack_files()
    } else {
        Finding::harmless(Code::OtherSources, message)
    }
}
