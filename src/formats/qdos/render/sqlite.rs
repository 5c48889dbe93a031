//! A database of one table, built in memory.

use std::io::{self, Write};

use rusqlite::types::Value as Bound;
use rusqlite::{Connection, MAIN_DB, params_from_iter};

use super::sheet::{Sheet, Value};
use crate::formats::qdos::number::Notation;
use crate::formats::qdos::record::Cell;
use crate::source::ql_charset;

fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn write(sheet: &Sheet, name: &[u8], out: &mut dyn Write) -> io::Result<()> {
    let mut connection = build(sheet, name).map_err(io::Error::other)?;
    out.write_all(&connection.serialize(MAIN_DB).map_err(io::Error::other)?)
}

fn build(sheet: &Sheet, name: &[u8]) -> rusqlite::Result<Connection> {
    // SQLite reserves names that start with `sqlite_`.
    let prefix = if name.to_ascii_lowercase().starts_with(b"sqlite_") { "_" } else { "" };
    let table = identifier(&format!("{prefix}{}", String::from_utf8_lossy(name)));
    let column =
        |(title, is_text): (&String, bool)| format!("{} {}", identifier(title), if is_text { "TEXT" } else { "REAL" });
    let columns: Vec<_> =
        sheet.distinct_titles().iter().zip(sheet.columns().iter().map(|column| column.is_text)).map(column).collect();
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(&format!("BEGIN; CREATE TABLE {table} ({})", columns.join(", ")))?;
    let mut insert =
        connection.prepare(&format!("INSERT INTO {table} VALUES ({})", vec!["?"; columns.len()].join(", ")))?;
    sheet.each_row(|values| insert.execute(params_from_iter(values.iter().copied().map(bound))).map(drop))?;
    drop(insert);
    connection.execute_batch("COMMIT")?;
    Ok(connection)
}

fn bound(value: Value) -> Bound {
    match value {
        Value::Cell(Cell::Text(text)) => Bound::Text(ql_charset::decode(text)),
        Value::Cell(Cell::Missing) => Bound::Null,
        // The number goes through its decimal digits, so that `WHERE price = 0.3` finds what the other forms show as
        // 0.3.
        number => {
            let mut digits = Vec::new();
            number.write(Notation::Short, &mut digits);
            String::from_utf8_lossy(&digits).parse().map_or(Bound::Null, Bound::Real)
        }
    }
}
