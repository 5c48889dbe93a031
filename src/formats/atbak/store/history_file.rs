//! The copies of a store's history.

use std::cmp::Reverse;
use std::io::Write;
use std::sync::OnceLock;

use jiff::Timestamp;

use super::folder::{CLEAR_FOLDER, OWN_FOLDER};
use super::objects::{HISTORY_ACCESS, HISTORY_ENDING, Objects};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Result};
use crate::formats::atbak::history::{self, History, time_in_name};
use crate::formats::atbak::single::read_mended;
use crate::formats::atbak::values;
use crate::source::Spool;
use crate::source::sqlite::is_sqlite;
use crate::tree::Node;
use crate::tree::drives::without_stub;

/// The name endings of the journals that SQLite keeps beside a database while it changes it.
const JOURNAL_ENDINGS: [&str; 2] = ["-journal", "-wal"];

pub enum HistoryLocation {
    /// The unencrypted history that ATBU itself reads.
    Current(Node),
    /// The unencrypted history with a journal beside it: ATBU was killed while changing it.
    Torn,
    Object(usize),
    /// An older unencrypted history: `.atbuinf.000` and so on.
    Rotated(Node),
    /// An unencrypted history file that lists only one backup.
    Single(Node),
}

pub struct HistoryFile {
    pub label: String,
    pub place: HistoryLocation,
    /// The date of this copy's latest backup, if the file's name tells.
    pub date: Option<Timestamp>,
    loaded: OnceLock<Result<Box<dyn History>>>,
    /// Set once the copy has been read, if it had to be mended.
    pub mended: OnceLock<Finding>,
}

fn date_in(name: &str) -> Option<Timestamp> {
    time_in_name(name.strip_suffix(HISTORY_ENDING)?)
}

/// Every copy, the likeliest to be whole and up to date first.
pub fn find(store: &Node, objects: &Objects, findings: &mut Vec<Finding>) -> Vec<HistoryFile> {
    let mut stored: Vec<_> = objects.of_history().collect();
    if objects.are_carved {
        let written = |object| objects.preamble(object)?.modified.and_then(values::time);
        stored.sort_by_cached_key(|&object| Reverse(written(object)));
    }
    let stored = stored.into_iter().map(|object| {
        let name = objects.name(object);
        HistoryFile::new(Escaped(name.as_bytes()).to_string(), HistoryLocation::Object(object), date_in(name))
    });
    let mut copies: Vec<_> = stored.collect();
    match in_the_clear(store) {
        Ok(clear) => copies.extend(clear),
        Err(error) => findings.push(error.about(CLEAR_FOLDER).into_finding(Effect::Incomplete)),
    }
    copies.sort_by_key(|copy| {
        let rank = match copy.place {
            HistoryLocation::Current(_) | HistoryLocation::Torn => 0,
            HistoryLocation::Object(_) => 1,
            HistoryLocation::Rotated(_) => 2,
            HistoryLocation::Single(_) => 3,
        };
        (rank, Reverse(copy.date))
    });
    copies
}

fn in_the_clear(store: &Node) -> Result<Vec<HistoryFile>> {
    let folder = store.child(CLEAR_FOLDER);
    let Some(children) = folder.children()? else {
        // The folder around it may be a symlink that leads nowhere, as to a disk that is not mounted.
        store.child(OWN_FOLDER).children()?;
        return Ok(Vec::new());
    };
    let is_there = |name: &[u8]| children.binary_search_by(|child| (*child.name).cmp(name)).is_ok();
    let mut copies = Vec::new();
    for own in children.iter().map(|child| without_stub(&child.name)).filter(|name| !name.starts_with(b"._")) {
        let name = String::from_utf8_lossy(own);
        let file = folder.child(own);
        let mut journals = JOURNAL_ENDINGS.iter().map(|ending| [own, ending.as_bytes()].concat());
        // A journal that cannot be read may have content too.
        let has_content =
            |journal: Vec<u8>| is_there(&journal) && !folder.child(journal).read().is_ok_and(|file| file.is_empty());
        let (place, date) = match (name.rsplit_once(HISTORY_ENDING), date_in(&name)) {
            (Some((_, "")), _) if journals.any(has_content) => (HistoryLocation::Torn, None),
            // The store's own name may end like a date, so the content is checked too.
            (_, Some(date)) if !is_whole_history(&file) => (HistoryLocation::Single(file), Some(date)),
            (Some((_, "")), _) => (HistoryLocation::Current(file), None),
            (Some((_, number)), _) if is_rotation(number) => (HistoryLocation::Rotated(file), None),
            _ => continue,
        };
        copies.push(HistoryFile::new(format!("{CLEAR_FOLDER}/{}", Escaped(own)), place, date));
    }
    Ok(copies)
}

fn is_rotation(ending: &str) -> bool {
    ending
        .strip_prefix('.')
        .is_some_and(|digits| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Whether a file holds a whole history. One that cannot be read is judged by its name, and is reported if the backup
/// of that date is found nowhere else.
fn is_whole_history(file: &Node) -> bool {
    let has_all_backups = |head: &[u8]| memchr::memmem::find(head, br#""backups":"#).is_some();
    file.read_with(HISTORY_ACCESS).is_ok_and(|file| is_sqlite(file.head()) || has_all_backups(file.head()))
}

impl HistoryFile {
    fn new(label: String, place: HistoryLocation, date: Option<Timestamp>) -> Self {
        Self { label, place, date, loaded: OnceLock::new(), mended: OnceLock::new() }
    }

    pub fn is_object(&self) -> bool {
        matches!(self.place, HistoryLocation::Object(_))
    }

    /// Whether this is an object small enough to read only for comparison.
    pub fn is_small_object(&self, objects: &Objects) -> bool {
        let HistoryLocation::Object(object) = self.place else { return false };
        objects.preamble(object).is_some_and(|preamble| preamble.size <= Some(history::MAX_COMPARED))
    }

    /// Reads the history at most once, and caches it.
    pub fn history(&self, objects: &Objects) -> Result<&dyn History> {
        self.loaded.get_or_init(|| self.load(objects)).as_deref().map_err(Error::clone)
    }

    /// The cached result of [`HistoryFile::history`]. `None` if that has not been called.
    pub fn loaded(&self) -> Option<Result<&dyn History>> {
        Some(self.loaded.get()?.as_deref().map_err(Error::clone))
    }

    /// Reads the history, but caches it only if it `is_wanted`.
    pub fn history_if(
        &self,
        objects: &Objects,
        is_wanted: impl FnOnce(&dyn History) -> bool,
    ) -> Result<Option<&dyn History>> {
        if let Some(loaded) = self.loaded() {
            return loaded.map(|history| Some(history).filter(|&history| is_wanted(history)));
        }
        let history = self.load(objects)?;
        if !is_wanted(&*history) {
            return Ok(None);
        }
        self.loaded.get_or_init(|| Ok(history)).as_deref().map(Some).map_err(Error::clone)
    }

    fn load(&self, objects: &Objects) -> Result<Box<dyn History>> {
        match &self.place {
            HistoryLocation::Current(file) | HistoryLocation::Rotated(file) => {
                history::open(file.read_with(HISTORY_ACCESS)?)
            }
            HistoryLocation::Torn => Err(Error::corrupt("ATBU was interrupted while writing it")),
            HistoryLocation::Object(object) => {
                let spool = self.read_object(*object, objects, |size| Spool::secret(size, &objects.context))?;
                history::open(spool.finish(HISTORY_ACCESS)?)
            }
            // One-backup histories are read into memory, as there may be more of them than descriptors.
            HistoryLocation::Single(file) => {
                let source = file.read_with(HISTORY_ACCESS)?;
                history::open(source.read(0..source.len())?.into_owned().into())
            }
        }
    }

    /// Reads this copy of the history from its `object`, and records any repair in [`HistoryFile::mended`].
    pub fn read_object<W: Write>(
        &self,
        object: usize,
        objects: &Objects,
        fresh: impl FnMut(u64) -> Result<W>,
    ) -> Result<W> {
        let (out, repair) = read_mended(&objects.source(object)?, &objects.keys, fresh)?;
        if let Some(repair) = repair {
            self.mended.get_or_init(|| repair.in_part(&self.label));
        }
        Ok(out)
    }

    /// Whether this is an earlier state of the JSON history `later`, and so need not be scanned. A history starts with
    /// its first backup's id and random salt, and only grows.
    pub fn is_earlier_state_of(&self, later: &Self) -> bool {
        let (HistoryLocation::Rotated(this), HistoryLocation::Current(later)) = (&self.place, &later.place) else {
            return false;
        };
        let [Ok(this), Ok(later)] = [this, later].map(|file| file.read_with(HISTORY_ACCESS)) else { return false };
        !is_sqlite(this.head()) && this.head() == later.head() && this.len() <= later.len()
    }

    /// The finding that this copy failed with `error`. Its `effect` depends on what the other copies have.
    pub fn unusable(&self, error: &Error, effect: Effect) -> Finding {
        let finding = match error.kind {
            ErrorKind::ColdStorage => Finding::harmless(Code::ColdStorage, "this copy of the history is not checked"),
            _ => Finding::new(Code::HistoryDamaged, effect, "this copy of the history is unusable"),
        };
        finding.and_also(error.clone().into_finding(Effect::None)).in_part(&self.label)
    }
}
