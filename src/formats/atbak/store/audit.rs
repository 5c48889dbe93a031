//! Checks a whole store, for `verify` and `inspect`.

use std::io;

use super::caveats::caveats;
use super::history_file::{HistoryFile, HistoryLocation};
use super::opened::Store;
use super::strays;
use crate::archive::{Layout, Region, SnapshotSelector};
use crate::diagnostics::{Code, Effect, ErrorKind, Escaped, Finding, Result, counted};
use crate::formats::atbak::key_file::HOW_TO_EXPORT;

/// Checks the copies of the history that restoring did not need, and names the objects that it lacks.
pub fn audit(store: &Store) -> Result<Vec<Finding>> {
    let objects = &store.objects;
    let index = store.snapshot_index()?;
    let mut findings = Vec::new();
    for (number, copy) in store.copies.iter().enumerate() {
        if index.gaps.iter().any(|gap| gap.copy == number) {
            continue;
        }
        match (check(store, copy), &copy.place) {
            (Ok(()), _) => {
                findings.extend(copy.mended.get().filter(|repair| !index.findings.contains(repair)).cloned())
            }
            (Err(error), _) if error.kind == ErrorKind::Key && objects.keys.expects_several() => {
                findings.push(store.another_key_needed(&copy.label).into_finding(Effect::None));
            }
            (Err(error), HistoryLocation::Rotated(_) | HistoryLocation::Single(_)) => {
                findings.push(copy.unusable(&error, Effect::None))
            }
            (Err(error), _) => findings.push(copy.unusable(&error, index.cost_of_a_copy())),
        }
    }
    if index.gaps.iter().all(|gap| !gap.is_locked) {
        findings.extend(strays::notes(&store.content_index().strays, objects, store.options.is_verbose));
    }
    Ok(findings)
}

fn check(store: &Store, copy: &HistoryFile) -> Result<()> {
    match (&copy.place, copy.loaded()) {
        (HistoryLocation::Torn, _) => Ok(()),
        (HistoryLocation::Object(_), Some(loaded)) => loaded.map(drop),
        (HistoryLocation::Object(object), None) => {
            copy.read_object(*object, &store.objects, |_| Ok(io::sink())).map(drop)
        }
        (_, Some(loaded)) => loaded?.check(),
        _ if store.copies.first().is_some_and(|current| copy.is_earlier_state_of(current)) => Ok(()),
        _ => copy.history_if(&store.objects, |_| false).map(drop),
    }
}

pub fn describe(store: &Store) -> Result<Layout> {
    let objects = &store.objects;
    let (findings, used, backups) = match store.snapshot_index() {
        Ok(index) => (caveats(store, SnapshotSelector::Survey)?, index.copies_used(), index.backups.as_slice()),
        Err(error) if error.kind == ErrorKind::Key && objects.keys.is_empty() => {
            let note = Finding::harmless(Code::NotChecked, "the history is encrypted, and no key was given")
                .hint(HOW_TO_EXPORT);
            ([&objects.findings[..], &store.findings, &[note]].concat(), Vec::new(), &[][..])
        }
        Err(error) => return Err(error),
    };
    let encrypted = objects.of_files().filter(|&object| objects.name(object).ends_with(".atbake")).count();
    let copies = store.copies.iter().enumerate().map(|(number, copy)| {
        Region::unplaced(&copy.label, if used.binary_search(&number).is_ok() { "in use" } else { "" })
    });
    let snapshots = backups.iter().map(|backup| {
        let start = backup.snapshot.start.map_or(String::new(), |start| start.to_string());
        let mark = if backup.snapshot.is_unfinished { ", unfinished" } else { "" };
        Region::unplaced(Escaped(backup.snapshot.id.as_bytes()).to_string(), start + mark)
    });
    let regions = vec![
        Region::unplaced("objects", format!("{}, {encrypted} encrypted", counted(objects.of_files().count(), "file"))),
        Region::unplaced("history", counted(store.copies.len(), "copy")).containing(copies),
        Region::unplaced("snapshots", backups.len()).containing(snapshots),
    ];
    Ok(Layout::new(regions, findings))
}
