//! Objects that no history names. They are left by a run that failed, or are the only trace of a later backup.

use std::io;

use foldhash::HashMap;
use jiff::Timestamp;

use super::content_index::ContentIndex;
use super::objects::{Objects, number_versions};
use crate::diagnostics::{Code, ErrorKind, Escaped, Finding, counted, first_few};
use crate::formats::atbak::history::{History, Row};
use crate::formats::atbak::preamble::Preamble;
use crate::formats::atbak::values;

pub const EVERYTHING: &str = "--no-history restores every stored file, those of later backups included";
const PATHS_NAMED: usize = 3;
/// How many objects are asked for their time, to tell whether a copy of the store has kept the times.
const TIMES_PROBED: usize = 16;

/// The latest backup that a history has.
pub struct Latest<R> {
    pub start: Option<Timestamp>,
    /// Reads the backup's rows. Most stores have no stray, so they are read only if needed.
    pub rows: R,
    /// Whether the backup was read from ATBU's current history, which would list any later backup too.
    pub is_current: bool,
}

/// Whether an object's own time shows that it was in the store before the `latest` backup started.
fn was_there_before(object: usize, objects: &Objects, latest: Option<Timestamp>) -> bool {
    let written = objects.metadata(object).ok().and_then(|file| file.modified);
    written.zip(latest).is_some_and(|(written, latest)| written < latest)
}

/// Strays by their files' paths.
type Suspects = HashMap<Vec<u8>, Vec<(usize, Preamble)>>;

/// Drops the strays of which a known backup has stored the same version or a newer one. A failed run has left those.
fn drop_superseded(suspects: &mut Suspects, histories: &[&dyn History], latest: Option<Timestamp>) {
    for history in if suspects.is_empty() { &[] } else { histories } {
        // Rows that cannot be read explain no stray.
        let _ = history.stored_rows(&mut |row| {
            let is_new = |stray: &Preamble| {
                stray.modified.and_then(values::time) > latest
                    || stray.modified > row.modified
                    || stray.modified == row.modified && stray.whole_digest() != row.digest
            };
            if let Some(versions) = suspects.get_mut(&*row.path.rest).filter(|_| !row.failed) {
                versions.retain(|(_, stray)| is_new(stray));
            }
        });
    }
}

/// The rows of the strays that may be of a backup after the `latest`, where it is known that there was one.
pub fn later_rows(
    index: &ContentIndex,
    histories: &[&dyn History],
    objects: &Objects,
    latest: Option<Timestamp>,
) -> Vec<Row> {
    let (old, new): (Vec<_>, Vec<_>) =
        index.strays.iter().partition(|&&object| was_there_before(object, objects, latest));
    let mut suspects = Suspects::default();
    // If all strays seem old, a copy has changed their times. One that cannot be opened is part of the loss that is reported.
    objects.each_preamble(if new.is_empty() { &old } else { &new }, |object, preamble| {
        if let Ok(preamble) = preamble {
            suspects.entry(preamble.path.clone().unwrap_or_default()).or_default().push((object, preamble));
        }
    });
    drop_superseded(&mut suspects, histories, latest);
    let mut strays: Vec<_> = suspects.into_values().flatten().collect();
    strays.sort_by_key(|(object, _)| *object);
    strays.dedup_by(|(_, one), (_, other)| one == other);
    number_versions(strays.iter().map(|(object, preamble)| objects.row_of(*object, preamble)).collect())
}

/// The finding that some strays are of a backup after the `latest`. A run that failed or was killed leaves strays
/// too, so the finding counts as a loss only if a finished backup's history must be gone.
pub fn later_backup(
    index: &ContentIndex,
    histories: &[&dyn History],
    objects: &Objects,
    Latest { start: latest, rows, is_current }: Latest<impl FnOnce() -> Vec<Row>>,
) -> Option<Finding> {
    let was_there_before = |object: usize| was_there_before(object, objects, latest);
    let strays: Vec<_> = index.strays.iter().copied().filter(|&object| !was_there_before(object)).collect();
    let mut unopened = 0;
    let mut has_cut = false;
    let mut suspects = Suspects::default();
    objects.each_preamble(&strays, |object, preamble| match preamble {
        // A later run has stored the same file again, so this stray is left over from a failed one.
        Ok(preamble) if preamble.whole_digest().is_some_and(|digest| index.is_recorded(&digest)) => {}
        Ok(mut preamble) => {
            suspects.entry(preamble.path.take().unwrap_or_default()).or_default().push((object, preamble))
        }
        // Only a run that was killed leaves less than a preamble.
        Err(error) if error.kind == ErrorKind::Corrupt => has_cut = true,
        // A stray that will not open counts only if the store's key was given.
        Err(_) => unopened += usize::from(objects.check_key().is_ok()),
    });
    let is_later = |seconds: Option<f64>| seconds.and_then(values::time) > latest;
    drop_superseded(&mut suspects, histories, latest);
    let count = unopened + suspects.values().map(Vec::len).sum::<usize>();
    if count == 0 {
        return None;
    }
    // Unless a copy has given all objects new times, their own show that the strays came after the latest backup.
    let has_old_times = objects.of_files().take(TIMES_PROBED).any(was_there_before);
    let rows = rows();
    let last_access = rows.iter().filter_map(|row| row.accessed).reduce(f64::max);
    let listed: HashMap<_, _> =
        rows.iter().filter(|row| !row.failed).map(|row| (&*row.path.rest, row.modified)).collect();
    let is_sure = |path: &[u8], stray: &Preamble| {
        has_old_times
            || is_later(stray.modified)
            || is_later(stray.accessed) && stray.accessed > last_access
            || listed.get(path).is_some_and(|&listed| stray.modified > listed)
    };
    let is_whole = |object: usize| objects.open(object).and_then(|object| object.copy_checked(&mut io::sink())).is_ok();
    let all = || {
        suspects.iter().flat_map(|(path, versions)| versions.iter().map(move |(object, stray)| (path, *object, stray)))
    };
    let count = counted(count, "stored file");
    let finding = if !all().any(|(path, object, stray)| is_sure(path, stray) && is_whole(object)) {
        Finding::harmless(Code::UnusedContent, format!("the history lacks {count}, perhaps of a later backup"))
    } else if is_current && (has_cut || !all().all(|(_, object, _)| is_whole(object))) {
        Finding::harmless(Code::UnfinishedBackup, format!("a later backup is unfinished, and has left {count}"))
    } else {
        Finding::incomplete(Code::HistoryLost, format!("a later backup has lost its history, and left {count}"))
    };
    Some(finding.hint(EVERYTHING))
}

/// One note for all strays, or with `names_all` one for each.
pub fn notes(strays: &[usize], objects: &Objects, names_all: bool) -> Vec<Finding> {
    let holds = |&object: &usize| match objects.open(object).map(|object| object.preamble.path) {
        Ok(Some(path)) => Escaped(&path).to_string(),
        Ok(None) => "a file that has lost its path".into(),
        Err(error) => format!("a file that cannot be opened ({error})"),
    };
    if names_all {
        let note = |object: &usize| {
            Finding::harmless(
                Code::UnusedContent,
                format!("the history lacks a stored file that holds {}", holds(object)),
            )
            .in_object(Escaped(objects.name(*object).as_bytes()))
        };
        return strays.iter().map(note).collect();
    }
    let count = counted(strays.len(), "stored file");
    let paths = first_few(strays.iter().map(holds), PATHS_NAMED);
    Vec::from_iter((!strays.is_empty()).then(|| {
        Finding::harmless(Code::UnusedContent, format!("the history lacks {count}, with {paths}; -v names each"))
    }))
}
