//! What a history says, whatever its form.

use jiff::Timestamp;

use crate::archive::{Digest, Entry, Snapshot, Totals};
use crate::diagnostics::{Code, Error, Finding, Result};
use crate::formats::atbak::preamble::Preamble;
use crate::formats::atbak::values::{self, Sha256, WholePath};
use crate::tree::EntryPath;

/// A larger history is compared with another copy, or with the objects in the store, only by `verify`: that takes long.
pub const MAX_COMPARED: u64 = 32 << 20;

/// A history. Snapshots are addressed by their index in [`History::snapshots`].
pub trait History: Send + Sync {
    /// The snapshots, in the order in which they were made.
    fn snapshots(&self) -> &[Snapshot];

    fn rows(&self, snapshot: usize) -> Result<Vec<Row>>;

    /// A snapshot's totals without reading its rows. On `None` the caller reads the rows, which also reports any error.
    fn totals(&self, _snapshot: usize) -> Option<Totals> {
        None
    }

    fn count_files(&self, snapshot: usize) -> Result<u64>;

    /// How many objects a backup has stored. `None` if counting them would take long, or fails.
    fn count_objects(&self, snapshot: usize) -> Option<u64>;

    /// Visits every row that names an object.
    fn stored_rows(&self, visit: &mut dyn FnMut(Row)) -> Result<()>;

    /// Visits the path of every file, once or more.
    fn paths(&self, visit: &mut dyn FnMut(WholePath)) -> Result<()>;

    /// The folders that the user told this backup to save.
    fn sources(&self, snapshot: usize) -> Result<Vec<WholePath>>;

    /// Every folder that the user has named for backup. One whose files are all in the `known` snapshot may be omitted.
    fn all_sources(&self, known: Option<usize>) -> Result<Vec<WholePath>>;

    /// Looks for damage that reading the rows may not meet.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// One file of one backup.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    pub path: WholePath,
    pub modified: Option<f64>,
    pub accessed: Option<f64>,
    pub size: Option<u64>,
    pub digest: Option<Sha256>,
    /// The name of the object that holds the content. `None` if the content had been stored before.
    pub object: Option<Box<str>>,
    /// Set if the backup neither stored the file nor found it unchanged.
    pub failed: bool,
}

impl Row {
    pub fn from_preamble(preamble: &Preamble, object_name: &[u8]) -> Self {
        let path = preamble.path.clone().unwrap_or_else(|| [b"lost+found/", object_name].concat());
        Self {
            path: WholePath { volume: None, rest: path.into() },
            modified: preamble.modified,
            accessed: preamble.accessed,
            size: preamble.size,
            digest: preamble.whole_digest(),
            ..Self::default()
        }
    }

    pub fn entry(&self) -> Entry<'_> {
        Entry {
            path: EntryPath::new(&*self.path.rest),
            size: self.size,
            modified: self.modified.and_then(values::time),
            accessed: self.accessed.and_then(values::time),
            digest: self.digest.as_ref().map(Digest::Sha256),
            is_lost: self.failed,
            ..Entry::default()
        }
    }

    pub fn defect(&self) -> Option<Finding> {
        let hint = "if the file still exists, close any program that holds it open, and back up again";
        self.failed.then(|| Finding::lost(Code::NotBackedUp, "the backup failed to save it").hint(hint))
    }

    pub fn time_warning(&self) -> Option<Finding> {
        let seconds = self.modified.filter(|&seconds| !values::is_time(seconds))?;
        let value = if seconds.is_finite() { format!(" ({seconds:e})") } else { String::new() };
        Some(
            Finding::harmless(
                Code::AttributesLost,
                format!("its modification time{value} is no date and is not restored"),
            )
            .of(&self.path.rest),
        )
    }
}

/// A time for each of a history's `snapshots` that sorts as they were recorded, whatever the clock said. A JSON history
/// groups its backups by the store's name, so only those of one name are in the order of recording.
pub fn recording_times(snapshots: &[&Snapshot]) -> Vec<Option<Timestamp>> {
    fn name(snapshot: &Snapshot) -> &str {
        snapshot.id.trim_end_matches(|last: char| last.is_ascii_digit() || last == '-')
    }
    let mut times = Vec::new();
    for run in snapshots.chunk_by(|one, next| name(one) == name(next)) {
        let last_of_the_past = run.iter().rposition(|snapshot| !snapshot.is_in_the_future());
        let mut time = None;
        for (place, snapshot) in run.iter().enumerate() {
            time = time.max(snapshot.start.filter(|_| !snapshot.is_in_the_future() || Some(place) > last_of_the_past));
            times.push(time);
        }
    }
    times
}

/// Puts `backups`, each an id, a start time and whatever locates its rows, from the order of the file into that in which they were made.
pub fn in_order<T>(backups: Vec<(String, Option<String>, T)>) -> Result<(Vec<Snapshot>, Vec<T>)> {
    let snapshot = |id: String, start: Option<String>| {
        // If the start does not parse, the time in the id is used.
        let stated = start.and_then(|start| start.parse().or_else(|_| format!("{start}Z").parse()).ok());
        Snapshot { start: stated.or_else(|| time_in_name(&id)), id, ..Snapshot::default() }
    };
    let backups: Vec<_> = backups.into_iter().map(|(id, start, place)| (snapshot(id, start), place)).collect();
    let times = recording_times(&Vec::from_iter(backups.iter().map(|(snapshot, _)| snapshot)));
    let mut timed: Vec<_> = times.into_iter().zip(backups).collect();
    timed.sort_by_key(|(time, _)| *time);
    if timed.is_empty() {
        Err(Error::corrupt("it records no backup"))
    } else {
        Ok(timed.into_iter().map(|(_, backup)| backup).unzip())
    }
}

/// The time in a name that ends in `YYYYMMDD-HHMMSS`.
pub fn time_in_name(name: &str) -> Option<Timestamp> {
    let (date, time) = name.get(name.len().checked_sub(15)?..)?.split_once('-').filter(|(date, _)| date.len() == 8)?;
    format!("{date}T{time}Z").parse().ok()
}
