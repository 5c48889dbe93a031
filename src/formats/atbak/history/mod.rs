//! The record of which files made up each backup, in either of its forms.

pub mod json;
mod json_outline;
pub mod sqlite;

use std::io::Read;

use super::preamble::Preamble;
use super::values::{self, Sha256};
use crate::archive::{Digest, Entry, EntryPath, Error, Finding, Result, Snapshot, Timestamp};

pub trait History: Send + Sync {
    /// Oldest first.
    fn snapshots(&self) -> &[Snapshot];

    /// The files of one snapshot, by its place in [`History::snapshots`].
    fn rows(&self, snapshot: usize) -> Result<Vec<Row>>;

    /// Visits, with its snapshot, every row that names an object.
    fn stored_rows(&self, visit: &mut dyn FnMut(usize, Row)) -> Result<()>;

    /// Looks for damage that reading the rows may not meet.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// Reads a history of `length` bytes into memory, so that a decrypted one never touches the disk.
pub fn load(mut stream: impl Read, length: u64) -> Result<Box<dyn History>> {
    let mut bytes = Vec::new();
    stream.by_ref().take(sqlite::HEADER_BYTES).read_to_end(&mut bytes).map_err(Error::unreadable)?;
    if sqlite::is_sqlite(&bytes) {
        return Ok(Box::new(sqlite::Sqlite::in_memory(bytes, stream, length)?));
    }
    bytes
        .try_reserve_exact(length.try_into().unwrap_or(usize::MAX))
        .map_err(|error| Error::unreadable(error.into()))?;
    stream.read_to_end(&mut bytes).map_err(Error::unreadable)?;
    Ok(Box::new(json::Json::parse(vec![bytes.into()])?))
}

/// One file of one backup.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    /// Without its root, and with `/` between components.
    pub path: Box<[u8]>,
    pub modified: Option<f64>,
    pub accessed: Option<f64>,
    pub size: Option<u64>,
    pub digest: Option<Sha256>,
    /// `None` if the content had been stored before.
    pub object: Option<Box<str>>,
    /// Neither stored nor unchanged.
    pub failed: bool,
}

impl Row {
    pub(super) fn from_preamble(preamble: &Preamble, object_name: &[u8]) -> Self {
        Self {
            path: preamble.path.clone().unwrap_or_else(|| [b"lost+found/", object_name].concat()).into(),
            modified: preamble.modified,
            accessed: preamble.accessed,
            size: preamble.size,
            digest: preamble.whole_digest(),
            ..Self::default()
        }
    }

    pub fn entry(&self) -> Entry<'_> {
        Entry {
            path: EntryPath::new(&*self.path),
            size: self.size,
            modified: self.modified.and_then(values::time),
            accessed: self.accessed.and_then(values::time),
            digest: self.digest.as_ref().map(Digest::Sha256),
            defect: self.failed.then(|| Finding::damage("it was never backed up: ATBU recorded a failure")),
            ..Entry::default()
        }
    }

    pub fn time_warning(&self) -> Option<Finding> {
        let seconds = self.modified.filter(|&seconds| !values::is_time(seconds))?;
        Some(
            Finding::warning(format!("its modification time ({seconds:e}) is no date and is not restored"))
                .of(&self.path),
        )
    }
}

/// Puts `backups`, each an id, a start time and whatever locates its rows, in the order in which they were made.
fn in_order<T>(backups: Vec<(String, Option<String>, T)>) -> Result<(Vec<Snapshot>, Vec<T>)> {
    let snapshot = |id: String, start: Option<String>| {
        let stated = start.and_then(|start| start.parse().or_else(|_| format!("{start}Z").parse()).ok());
        Snapshot { start: stated.or_else(|| time_in_name(&id)), id, end: None }
    };
    let mut backups: Vec<_> = backups.into_iter().map(|(id, start, place)| (snapshot(id, start), place)).collect();
    backups.sort_by_key(|(snapshot, _)| snapshot.start);
    if backups.is_empty() { Err(Error::input("it records no backup")) } else { Ok(backups.into_iter().unzip()) }
}

/// The time in a name that ends in `YYYYMMDD-HHMMSS`.
pub(super) fn time_in_name(name: &str) -> Option<Timestamp> {
    let (date, time) = name.get(name.len().checked_sub(15)?..)?.split_once('-').filter(|(date, _)| date.len() == 8)?;
    format!("{date}T{time}Z").parse().ok()
}
