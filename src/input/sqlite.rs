//! Opens a file of a tree for SQLite, which reads only paths and memory.

use std::io::{self, Read};
use std::path::Path;

use rusqlite::{Connection, MAIN_DB, OpenFlags};
use tempfile::TempPath;

use super::source::Source;
use super::spool::cannot_spool;
use super::tree::Node;
use crate::archive::{Error, Escaped, Result};

pub const HEADER_BYTES: u64 = 100;
/// A larger database that is not on a disk already is copied to one.
const MAX_IN_MEMORY: u64 = 16 << 20;

/// Read-only.
pub struct Database {
    pub connection: Connection,
    /// A temporary copy, on a system that cannot remove it while it is open.
    _copy: Option<TempPath>,
}

pub fn is_sqlite(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0")
}

pub fn failed(error: rusqlite::Error) -> Error {
    let text = error.to_string();
    Error::input(format!("SQLite: {}", Escaped(text.lines().next().unwrap_or(&text).as_bytes())))
}

impl Database {
    /// `source` has the bytes of `file`.
    pub fn open(file: &Node, source: &Source) -> Result<Self> {
        if let Some(location) = file.on_disk() {
            return Ok(Self { connection: in_place(&location)?, _copy: None });
        }
        let mut bytes = source.reader(0..source.len());
        if source.len() <= MAX_IN_MEMORY {
            return Self::in_memory(bytes, source.len());
        }
        let mut copy = tempfile::NamedTempFile::new().map_err(cannot_spool)?;
        io::copy(&mut bytes, &mut copy).map_err(cannot_spool)?;
        let copy = copy.into_temp_path();
        let connection = in_place(&copy)?;
        Ok(Self { connection, _copy: std::fs::remove_file(&copy).is_err().then_some(copy) })
    }

    /// For a database that must not touch a disk.
    pub fn in_memory(mut bytes: impl Read, length: u64) -> Result<Self> {
        let mut header = Vec::new();
        bytes.by_ref().take(HEADER_BYTES).read_to_end(&mut header).map_err(Error::unreadable)?;
        // A database in memory cannot be in write-ahead-log mode.
        header.get_mut(18..20).unwrap_or_default().fill(1);
        let mut connection = Connection::open_in_memory().map_err(failed)?;
        connection
            .deserialize_read_exact(MAIN_DB, header.as_slice().chain(bytes), length as usize, true)
            .map_err(failed)?;
        Ok(Self { connection, _copy: None })
    }
}

/// `immutable` keeps SQLite from locking the file, and from playing back or making a journal.
fn in_place(location: &Path) -> Result<Connection> {
    let encoded: String = location.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Connection::open_with_flags(format!("file:{encoded}?immutable=1"), flags).map_err(failed)
}
