//! The history of releases from 0.0.39 on. It is untrusted: its schema may not make fmtx compute anything.

use std::io::Read;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use rusqlite::config::DbConfig;
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags};

use super::{History, Row, in_order};
use crate::archive::{Error, Escaped, Result, Snapshot};
use crate::formats::atbak::values;
use crate::input::Cursor;

pub const HEADER_BYTES: u64 = 100;
const TABLES: [&str; 5] =
    ["specific_backups", "backup_file_info", "path_values", "backup_file_digests", "digest_values"];
/// A whole run takes a few steps of SQLite's machine for each byte of a real history. Joins that multiply take more.
const STEPS_PER_BYTE: u64 = 100;
const STEPS_PER_CHECK: i32 = 1000;
/// No row is stored in fewer bytes.
const MIN_ROW_BYTES: u64 = 8;
/// Rows share paths, so the paths of a query may outweigh the file, but not by this much.
const MAX_PATH_GROWTH: u64 = 16;
const MAX_VALUE_BYTES: i32 = 1 << 20;

const ROWS: &str = "
    SELECT f.id, f.specific_backup_id, p.path, f.last_modified, f.last_accessed, f.size_in_bytes, d.digest,
           f.storage_object_name, f.is_successful, f.is_unchanged_since_last
    FROM backup_file_info f
    LEFT JOIN path_values p ON p.id = f.path_value_id
    LEFT JOIN backup_file_digests fd ON fd.backup_file_info_id = f.id
    LEFT JOIN digest_values d ON d.id = fd.digest_value_id";

pub struct Sqlite {
    connection: Mutex<Connection>,
    length: u64,
    snapshots: Vec<Snapshot>,
    ids: Vec<i64>,
}

pub fn is_sqlite(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0")
}

fn failed(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::OperationInterrupted) => too_costly(),
        _ => Error::input(format!(
            "SQLite: {}",
            Escaped(error.to_string().lines().next().unwrap_or_default().as_bytes())
        )),
    }
}

fn too_costly() -> Error {
    Error::input("reading it takes far more work than a history of its size can")
}

impl Sqlite {
    /// Opens a file in place. `immutable` keeps SQLite from locking it or putting a journal beside it.
    pub fn on_disk(path: &Path, head: &[u8], length: u64) -> Result<Self> {
        let mut uri = String::from("file:");
        path.as_os_str().as_encoded_bytes().iter().for_each(|byte| uri += &format!("%{byte:02x}"));
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        Self::new(Connection::open_with_flags(uri + "?immutable=1", flags).map_err(failed)?, head, length)
    }

    pub(super) fn in_memory(mut head: Vec<u8>, rest: impl Read, length: u64) -> Result<Self> {
        // A database in memory cannot be in write-ahead-log mode.
        head.get_mut(18..20).unwrap_or_default().fill(1);
        let mut connection = Connection::open_in_memory().map_err(failed)?;
        connection
            .deserialize_read_exact(MAIN_DB, head.as_slice().chain(rest), length as usize, true)
            .map_err(failed)?;
        Self::new(connection, &head, length)
    }

    fn new(mut connection: Connection, head: &[u8], length: u64) -> Result<Self> {
        // SQLite would read a cut last page as if it ended in zeros.
        let page = Cursor::at(head, 16).u16_be().map_or(0, |size| if size == 1 { 65536 } else { u64::from(size) });
        if !length.is_multiple_of(page) {
            return Err(Error::input(format!("it is cut short at byte {length}")));
        }
        confine(&mut connection, length).map_err(failed)?;
        for table in TABLES {
            if !is_plain_table(&connection, table).map_err(failed)? {
                return Err(Error::input(format!("it has no ordinary table {table}")));
            }
        }
        let (snapshots, ids) = in_order(backups(&connection).map_err(failed)?)?;
        Ok(Self { connection: connection.into(), length, snapshots, ids })
    }

    /// Visits each row that `condition` picks, with its id and its backup's. A row with several digests comes as often.
    fn query(&self, condition: &str, mut visit: impl FnMut(i64, i64, Row)) -> Result<()> {
        let connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let mut statement = connection.prepare(&format!("{ROWS} WHERE {condition}")).map_err(failed)?;
        let mut found = statement.query([]).map_err(failed)?;
        let (mut count, mut path_bytes) = (0, 0);
        while let Some(columns) = found.next().map_err(failed)? {
            let (id, backup, row) = read_row(columns).ok_or_else(|| Error::input("one of its rows is garbled"))?;
            (count, path_bytes) = (count + 1, path_bytes + row.path.len() as u64);
            if count > self.length / MIN_ROW_BYTES || path_bytes / MAX_PATH_GROWTH > self.length {
                return Err(too_costly());
            }
            visit(id, backup, row);
        }
        Ok(())
    }
}

fn confine(connection: &mut Connection, length: u64) -> rusqlite::Result<()> {
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
    for feature in [
        DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW,
        DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER,
        DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA,
    ] {
        connection.set_db_config(feature, false)?;
    }
    connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)?;
    let mut checks_left = length.saturating_mul(STEPS_PER_BYTE) / STEPS_PER_CHECK as u64;
    let is_spent = move || {
        checks_left = checks_left.saturating_sub(1);
        checks_left == 0
    };
    connection.progress_handler(STEPS_PER_CHECK, Some(is_spent))?;
    connection.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA cell_size_check = ON; PRAGMA mmap_size = 0")
}

/// Neither a view, nor a virtual table, nor one with computed columns.
fn is_plain_table(connection: &Connection, name: &str) -> rusqlite::Result<bool> {
    let is_stored =
        "SELECT count(*) FROM sqlite_schema WHERE name = ?1 AND type = 'table' AND sql NOT LIKE 'CREATE VIRTUAL%'";
    let computed = "SELECT count(*) FROM pragma_table_xinfo(?1) WHERE hidden != 0";
    let count = |query| connection.query_row(query, [name], |row| row.get::<_, i64>(0));
    Ok(count(is_stored)? == 1 && count(computed)? == 0)
}

fn backups(connection: &Connection) -> rusqlite::Result<Vec<(String, Option<String>, i64)>> {
    let mut statement =
        connection.prepare("SELECT name, backup_start_time_utc, id FROM specific_backups ORDER BY id")?;
    statement.query_map([], |row| row.try_into())?.collect()
}

fn read_row(columns: &rusqlite::Row) -> Option<(i64, i64, Row)> {
    let integer = |column: usize| columns.get_ref(column).ok()?.as_i64().ok();
    let bytes = |column: usize| columns.get_ref(column).ok()?.as_bytes().ok();
    let time = |column: usize| match columns.get_ref(column).ok()? {
        ValueRef::Integer(seconds) => Some(seconds as f64),
        other => other.as_f64().ok(),
    };
    let is_set = |column| integer(column).is_some_and(|flag| flag != 0);
    let row = Row {
        // Python could only have written UTF-8, so anything else is damage.
        path: values::unrooted_path(std::str::from_utf8(bytes(2)?).ok()?.as_bytes()).into(),
        modified: time(3),
        accessed: time(4),
        size: integer(5).and_then(|size| size.try_into().ok()),
        digest: bytes(6).and_then(values::digest),
        object: bytes(7).filter(|name| !name.is_empty()).map(std::str::from_utf8).transpose().ok()?.map(Into::into),
        failed: !is_set(8) && !is_set(9),
    };
    Some((integer(0)?, integer(1)?, row))
}

impl History for Sqlite {
    fn snapshots(&self) -> &[Snapshot] {
        &self.snapshots
    }

    fn rows(&self, snapshot: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        if let Some(backup) = self.ids.get(snapshot) {
            self.query(&format!("f.specific_backup_id = {backup}"), |id, _, row| rows.push((id, row)))?;
        }
        rows.sort_unstable_by_key(|(id, row)| (*id, row.digest.is_none()));
        rows.dedup_by_key(|(id, _)| *id);
        Ok(rows.into_iter().map(|(_, row)| row).collect())
    }

    fn stored_rows(&self, visit: &mut dyn FnMut(usize, Row)) -> Result<()> {
        let snapshots: HashMap<_, _> = self.ids.iter().copied().zip(0..).collect();
        self.query("f.storage_object_name IS NOT NULL", |_, backup, row| {
            if let Some(&snapshot) = snapshots.get(&backup) {
                visit(snapshot, row);
            }
        })
    }

    fn check(&self) -> Result<()> {
        let connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        match connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0)).map_err(failed)? {
            verdict if verdict == "ok" => Ok(()),
            verdict => {
                Err(Error::input(format!("SQLite: {}", Escaped(verdict.lines().last().unwrap_or_default().as_bytes()))))
            }
        }
    }
}
