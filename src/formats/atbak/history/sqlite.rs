//! The history of releases from 0.0.39 on. It is untrusted: its schema may not make fmtx compute anything.

use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode};

use super::rows::{History, MAX_COMPARED, Row, in_order};
use crate::archive::{Snapshot, Totals};
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::atbak::values::{self, WholePath};
use crate::source::{Cursor, Source, sqlite};

const TABLES: [&str; 5] =
    ["specific_backups", "backup_file_info", "path_values", "backup_file_digests", "digest_values"];
/// The limit on steps of SQLite's virtual machine for each byte of the file. A real history takes a few; a crafted join
/// takes more.
const STEPS_PER_BYTE: u64 = 100;
const STEPS_PER_CHECK: i32 = 1000;
/// The fewest bytes that a row can take in the file.
const MIN_ROW_BYTES: u64 = 8;
/// How many times the file's size the paths of one query may add up to. Rows share paths, so this is more than 1.
const MAX_PATH_GROWTH: u64 = 16;
const MAX_VALUE_BYTES: i32 = 1 << 20;

const ROWS: &str = "
    SELECT f.id, p.path, f.last_modified, f.last_accessed, f.size_in_bytes, d.digest,
           f.storage_object_name, f.is_successful, f.is_unchanged_since_last
    FROM backup_file_info f
    LEFT JOIN path_values p ON p.id = f.path_value_id
    LEFT JOIN backup_file_digests fd ON fd.backup_file_info_id = f.id
    LEFT JOIN digest_values d ON d.id = fd.digest_value_id";

pub struct Sqlite {
    database: Mutex<Connection>,
    has_sources: bool,
    length: u64,
    snapshots: Vec<Snapshot>,
    ids: Vec<i64>,
}

fn failed(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::OperationInterrupted) => too_costly(),
        _ => sqlite::failed(error),
    }
}

fn garbled() -> Error {
    Error::corrupt("one of its rows is garbled")
}

fn too_costly() -> Error {
    Error::corrupt("reading it takes far more work than a history of its size can")
}

impl Sqlite {
    pub fn new(source: &Source) -> Result<Self> {
        let head = source.head();
        let length = source.len();
        // SQLite would read a cut last page as if it ended in zeros.
        let page = Cursor::at(head, 16).u16_be().map_or(0, |size| if size == 1 { 65536 } else { u64::from(size) });
        if !length.is_multiple_of(page) {
            return Err(Error::truncated(format!("it is truncated at byte {length}")));
        }
        let mut database = sqlite::open(source.clone()).map_err(failed)?;
        let connection = &mut database;
        confine(connection, length).map_err(failed)?;
        for table in TABLES {
            if !is_plain_table(connection, table).map_err(failed)? {
                return Err(Error::corrupt(format!("it has no ordinary table {table}")));
            }
        }
        let (snapshots, ids) = in_order(backups(connection).map_err(failed)?)?;
        let column =
            "SELECT count(*) FROM pragma_table_info('backup_file_info') WHERE name = 'discovery_path_value_id'";
        let has_sources = connection.query_row(column, [], |row| row.get(0)).map_err(failed)?;
        Ok(Self { database: database.into(), has_sources, length, snapshots, ids })
    }

    fn id(&self, snapshot: usize) -> Result<i64> {
        self.ids.get(snapshot).copied().ok_or_else(|| Error::internal("no such snapshot"))
    }

    /// How many of a snapshot's rows have a value in `column`.
    fn count(&self, column: &str, snapshot: usize) -> Result<u64> {
        let query = format!("SELECT count({column}) FROM backup_file_info WHERE specific_backup_id = ?1");
        let count = self.database.lock().query_row(&query, [self.id(snapshot)?], |row| row.get(0));
        count.map(i64::unsigned_abs).map_err(failed)
    }

    /// Visits the results of a query whose second column is a path.
    fn query(&self, query: &str, mut visit: impl FnMut(&rusqlite::Row, WholePath) -> Option<()>) -> Result<()> {
        let database = self.database.lock();
        let mut statement = database.prepare(query).map_err(failed)?;
        let mut found = statement.query([]).map_err(failed)?;
        let mut count = 0;
        let mut path_bytes = 0;
        while let Some(columns) = found.next().map_err(failed)? {
            // Python could only have written UTF-8, and no path has a NUL, so anything else is damage.
            let path = columns.get_ref(1).ok().and_then(|path| path.as_str().ok()).filter(|path| !path.contains('\0'));
            let path = path.ok_or_else(garbled)?;
            (count, path_bytes) = (count + 1, path_bytes + path.len() as u64);
            if count > self.length / MIN_ROW_BYTES || path_bytes / MAX_PATH_GROWTH > self.length {
                return Err(too_costly());
            }
            visit(columns, WholePath::parse(path.as_bytes())).ok_or_else(garbled)?;
        }
        Ok(())
    }

    /// Visits each row that `condition` picks, with its id. A row with several digests comes as often.
    fn each_row(&self, condition: &str, mut visit: impl FnMut(i64, Row)) -> Result<()> {
        self.query(&format!("{ROWS} WHERE {condition}"), |columns, path| {
            read_row(columns, path).map(|(id, row)| visit(id, row))
        })
    }

    fn each_path(&self, condition: &str, visit: &mut dyn FnMut(WholePath)) -> Result<()> {
        self.query(&format!("SELECT id, path FROM path_values WHERE {condition}"), |_, path| {
            visit(path);
            Some(())
        })
    }

    /// The sources of the rows that `condition` picks.
    fn sources_where(&self, condition: &str) -> Result<Vec<WholePath>> {
        let mut sources = Vec::new();
        if self.has_sources {
            let ids = format!("SELECT DISTINCT discovery_path_value_id FROM backup_file_info WHERE {condition}");
            self.each_path(&format!("id IN ({ids})"), &mut |source| sources.push(source))?;
        }
        Ok(sources)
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

/// Whether a table is neither a view, nor virtual, nor has computed columns.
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

/// Decodes one row. `None` if it is garbled.
fn read_row(columns: &rusqlite::Row, path: WholePath) -> Option<(i64, Row)> {
    let integer = |column: usize| columns.get_ref(column).ok()?.as_i64().ok();
    let bytes = |column: usize| columns.get_ref(column).ok()?.as_bytes().ok();
    let time = |column: usize| match columns.get_ref(column).ok()? {
        ValueRef::Integer(seconds) => Some(seconds as f64),
        ValueRef::Null => None,
        other => Some(other.as_f64().unwrap_or(values::GARBLED_TIME)),
    };
    let is_set = |column| integer(column).is_some_and(|flag| flag != 0);
    let row = Row {
        path,
        modified: time(2),
        accessed: time(3),
        size: integer(4).and_then(|size| size.try_into().ok()),
        // The table may hold digests of other kinds too. A row without this one is checked by its object's.
        digest: bytes(5).and_then(values::digest),
        object: bytes(6).filter(|name| !name.is_empty()).map(std::str::from_utf8).transpose().ok()?.map(Into::into),
        failed: !is_set(7) && !is_set(8),
    };
    Some((integer(0)?, row))
}

impl History for Sqlite {
    fn snapshots(&self) -> &[Snapshot] {
        &self.snapshots
    }

    fn rows(&self, snapshot: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.each_row(&format!("f.specific_backup_id = {}", self.id(snapshot)?), |id, row| rows.push((id, row)))?;
        rows.sort_unstable_by_key(|(id, row)| (*id, row.digest.is_none()));
        rows.dedup_by_key(|(id, _)| *id);
        Ok(rows.into_iter().map(|(_, row)| row).collect())
    }

    fn totals(&self, snapshot: usize) -> Option<Totals> {
        let size = "CASE WHEN typeof(size_in_bytes) = 'integer' THEN max(size_in_bytes, 0) END";
        let query =
            format!("SELECT count(*), coalesce(sum({size}), 0) FROM backup_file_info WHERE specific_backup_id = ?1");
        let sums = self.database.lock().query_row(&query, [self.id(snapshot).ok()?], |row| <(i64, i64)>::try_from(row));
        sums.ok().map(|(files, bytes)| Totals { files: files.unsigned_abs(), bytes: bytes.unsigned_abs() })
    }

    fn count_files(&self, snapshot: usize) -> Result<u64> {
        self.count("*", snapshot)
    }

    fn count_objects(&self, snapshot: usize) -> Option<u64> {
        (self.length <= MAX_COMPARED).then(|| self.count("storage_object_name", snapshot))?.ok()
    }

    fn stored_rows(&self, visit: &mut dyn FnMut(Row)) -> Result<()> {
        self.each_row("f.storage_object_name IS NOT NULL", |_, row| {
            // The object's name may be empty, or no text.
            if row.object.is_some() {
                visit(row);
            }
        })
    }

    fn paths(&self, visit: &mut dyn FnMut(WholePath)) -> Result<()> {
        self.each_path("true", visit)
    }

    fn sources(&self, snapshot: usize) -> Result<Vec<WholePath>> {
        self.sources_where(&format!("specific_backup_id = {}", self.id(snapshot)?))
    }

    /// Every backup lists all its files, so looking only at the paths that `known` lacks skips nearly all rows.
    fn all_sources(&self, known: Option<usize>) -> Result<Vec<WholePath>> {
        let Some(known) = known else { return self.sources_where("true") };
        let listed =
            format!("SELECT path_value_id FROM backup_file_info WHERE specific_backup_id = {}", self.id(known)?);
        // Naming the backups lets SQLite use the index that starts with them.
        self.sources_where(&format!(
            "specific_backup_id IN (SELECT id FROM specific_backups) AND path_value_id IN (SELECT id FROM path_values EXCEPT {listed})"
        ))
    }

    fn check(&self) -> Result<()> {
        match self
            .database
            .lock()
            .query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))
            .map_err(failed)?
        {
            verdict if verdict == "ok" => Ok(()),
            verdict => Err(Error::corrupt(format!(
                "SQLite: {}",
                Escaped(verdict.lines().last().unwrap_or_default().as_bytes())
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_whose_object_has_no_name_is_not_stored() {
        let mut database = Connection::open_in_memory().unwrap();
        let tables = "
            CREATE TABLE specific_backups AS SELECT 1 id, 'a' name, NULL backup_start_time_utc;
            CREATE TABLE path_values AS SELECT 1 id, '/f' path;
            CREATE TABLE digest_values (id, digest);
            CREATE TABLE backup_file_digests (backup_file_info_id, digest_value_id);
            CREATE TABLE backup_file_info (id INTEGER PRIMARY KEY, path_value_id DEFAULT 1, last_modified, last_accessed,
                size_in_bytes, storage_object_name, is_successful, is_unchanged_since_last);
            INSERT INTO backup_file_info (storage_object_name) VALUES (''), (7), ('ab.atbak'), (NULL);";
        database.execute_batch(tables).unwrap();
        let history = Sqlite::new(&database.serialize(rusqlite::MAIN_DB).unwrap().to_vec().into()).unwrap();
        let mut names = Vec::new();
        history.stored_rows(&mut |row| names.push(row.object)).unwrap();
        assert_eq!(names, [Some("ab.atbak".into())]);
    }
}
