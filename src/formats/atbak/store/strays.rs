//! Objects that no history names. They are left by a run that failed, or are the only trace of a later backup.

use foldhash::HashMap;

use super::content_index::ContentIndex;
use super::objects::Objects;
use crate::archive::Timestamp;
use crate::diagnostics::{ErrorKind, Escaped, Finding, counted, first_few};
use crate::formats::atbak::history::History;
use crate::formats::atbak::values;

const PATHS_NAMED: usize = 3;

/// How many of the strays can be of a backup that started after `latest`.
pub fn count_later(
    index: &ContentIndex,
    histories: &[&dyn History],
    objects: &Objects,
    latest: Option<Timestamp>,
) -> usize {
    let was_there_before = |&object: &usize| {
        let written = objects.metadata(object).ok().and_then(|file| file.modified);
        written.zip(latest).is_some_and(|(written, latest)| written < latest)
    };
    let strays: Vec<_> = index.strays.iter().copied().filter(|object| !was_there_before(object)).collect();
    let mut later = 0;
    // The strays that are still undecided: their modification times, by path.
    let mut undecided = HashMap::<Vec<u8>, Vec<Option<f64>>>::default();
    objects.each_preamble(&strays, |_, preamble| match preamble {
        Ok(preamble) if preamble.modified.and_then(values::time) > latest => later += 1,
        // A later run has stored the same file again, so this stray is left over from a failed one.
        Ok(preamble) if preamble.whole_digest().is_some_and(|digest| index.is_recorded(&digest)) => {}
        Ok(preamble) => undecided.entry(preamble.path.unwrap_or_default()).or_default().push(preamble.modified),
        // Only a run that was killed leaves less than a preamble.
        Err(error) => later += usize::from(error.kind != ErrorKind::Corrupt),
    });
    if undecided.is_empty() {
        return later;
    }
    for history in histories {
        // Rows that cannot be read explain no stray.
        let _ = history.stored_rows(&mut |row| {
            if let Some(times) = undecided.get_mut(&*row.path.rest).filter(|_| !row.failed) {
                times.retain(|&modified| modified >= row.modified);
            }
        });
    }
    later + undecided.values().map(Vec::len).sum::<usize>()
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
            Finding::note(format!("the history lacks this object, which holds {}", holds(object)))
                .within(Escaped(objects.name(*object).as_bytes()))
        };
        return strays.iter().map(note).collect();
    }
    let count = counted(strays.len(), "object");
    let paths = first_few(strays.iter().map(holds), PATHS_NAMED);
    Vec::from_iter(
        (!strays.is_empty()).then(|| Finding::note(format!("the history lacks {count}, with {paths}; -v names each"))),
    )
}
