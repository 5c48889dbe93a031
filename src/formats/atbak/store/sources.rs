//! Source folders that were backed up in separate runs. ATBU lists only the folders that a run was told to save.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::drive_names::DriveNames;
use super::opened::Store;
use super::snapshot_index::Backup;
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, first_few};
use crate::formats::atbak::history::Row;
use crate::formats::atbak::values::WholePath;

const SOURCES_NAMED: usize = 5;

/// A set of source folders, by their paths without a root.
#[derive(Default)]
struct Sources(HashMap<Vec<u8>, Vec<WholePath>>);

/// Equal for two spellings of a path. Windows ignores letter case.
fn key(path: &WholePath) -> Cow<'_, [u8]> {
    let rest = path.rest.strip_suffix(b"/").unwrap_or(&path.rest);
    if path.volume.is_some() { rest.to_ascii_lowercase().into() } else { rest.into() }
}

impl Sources {
    fn of(sources: &[WholePath]) -> Self {
        let mut all = Self::default();
        all.add(sources);
        all
    }

    fn add(&mut self, sources: &[WholePath]) {
        for source in sources {
            let same = self.0.entry(key(source).into()).or_default();
            same.extend((!same.contains(source)).then(|| source.clone()));
        }
    }

    /// Whether `path` is or lies in a source that `counts`.
    fn hold(&self, path: &WholePath, counts: impl Fn(&WholePath) -> bool) -> bool {
        let key = key(path);
        let ends = [0].into_iter().chain(memchr::memchr_iter(b'/', &key)).chain([key.len()]);
        ends.filter_map(|end| self.0.get(key.get(..end)?)).flatten().any(counts)
    }
}

fn sources_of(store: &Store, backup: &Backup) -> Result<Vec<WholePath>> {
    store.history(backup.copy)?.sources(backup.place)
}

/// The sources of all backups. Empty if the latest has them all, as it does in most stores.
fn unless_all_in_latest(store: &Store) -> Result<Vec<WholePath>> {
    let index = store.snapshot_index()?;
    let [_, .., latest] = index.backups.as_slice() else { return Ok(Vec::new()) };
    let own = sources_of(store, latest)?;
    let mut others = Vec::new();
    for copy in index.copies_used() {
        others.extend(store.history(copy)?.all_sources((copy == latest.copy).then_some(latest.place))?);
    }
    let known = Sources::of(&own);
    others.retain(|other| !known.hold(other, |source| source.volume == other.volume));
    Ok(if others.is_empty() || own.is_empty() { Vec::new() } else { [own, others].concat() })
}

/// Adds to a snapshot's `rows` the sources that it lacks, each from the newest backup before it that has it.
pub fn add_others(store: &Store, snapshot: usize, rows: &mut Vec<Row>, findings: &mut Vec<Finding>) {
    match rows_of_others(store, snapshot, findings) {
        Ok(mut others) if !others.is_empty() => {
            let mut taken: HashSet<_> = rows.iter().map(|row| row.path.rest.clone()).collect();
            others.retain(|row| taken.insert(row.path.rest.clone()));
            findings.extend(others.iter().filter_map(Row::time_warning));
            rows.append(&mut others);
        }
        Ok(_) => {}
        Err(error) => findings.push(
            Finding::incomplete(Code::HistoryDamaged, "earlier backups may have other folders").and(error.to_string()),
        ),
    }
}

fn rows_of_others(store: &Store, snapshot: usize, findings: &mut Vec<Finding>) -> Result<Vec<Row>> {
    let all = store.separate_sources.get_or_init(|| unless_all_in_latest(store)).as_deref().map_err(Error::clone)?;
    let mut unseen: HashSet<_> = all.iter().collect();
    let mut known = Sources::default();
    let mut others = Vec::new();
    for (place, backup) in store.snapshot_index()?.backups.iter().enumerate().take(snapshot + 1).rev() {
        if unseen.is_empty() {
            break;
        }
        let sources = sources_of(store, backup)?;
        // A disk may come back under another letter. It is another disk only if one backup has both letters.
        let volumes: HashSet<_> = sources.iter().map(|source| &source.volume).collect();
        let is_known = |path: &WholePath| {
            known.hold(path, |source| source.volume == path.volume || !volumes.contains(&source.volume))
        };
        let new: Vec<_> = sources.iter().filter(|source| place < snapshot && !is_known(source)).cloned().collect();
        if !new.is_empty() {
            let mut rows = store.history_rows(place, findings)?.unwrap_or_default();
            let mut names = DriveNames::of(&rows);
            names.prefer(known.0.values().flatten().filter(|source| volumes.contains(&source.volume)));
            let wanted = Sources::of(&new);
            rows.retain(|row| wanted.hold(&row.path, |_| true) && !is_known(&row.path));
            findings.extend(names.keep_apart(&mut rows));
            others.append(&mut rows);
            findings.push(about_taken(&new, place, backup));
        }
        for source in &sources {
            unseen.remove(source);
        }
        known.add(&sources);
    }
    Ok(others)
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
