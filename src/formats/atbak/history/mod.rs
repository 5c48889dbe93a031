//! The record of which files made up each backup, in either of its forms.

mod json;
mod json_window;
mod rows;
mod sqlite;

use crate::diagnostics::Result;
use crate::source::Source;
use crate::source::sqlite::is_sqlite;
use json::Json;
use sqlite::Sqlite;

pub use rows::{History, MAX_COMPARED, Row, recording_times, time_in_name};

pub fn open(source: Source) -> Result<Box<dyn History>> {
    Ok(if is_sqlite(source.head()) { Box::new(Sqlite::new(&source)?) } else { Box::new(Json::parse(source)?) })
}
