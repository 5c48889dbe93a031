//! The record of which files made up each backup, in either of its forms.

mod json;
mod json_outline;
mod rows;
mod sqlite;

use std::io::Read;

use crate::archive::{Error, Result};
use crate::input::sqlite::{Database, is_sqlite};
use crate::input::{Node, Source};
use json::Json;
pub use rows::{History, Row, time_in_name};
use sqlite::Sqlite;

/// A history in the clear. `source` has the bytes of `file`.
pub fn open(file: &Node, source: Source) -> Result<Box<dyn History>> {
    if is_sqlite(source.head()) {
        return Ok(Box::new(Sqlite::new(Database::open(file, &source)?, source.head(), source.len())?));
    }
    Ok(Box::new(Json::parse(source)?))
}

/// Reads a history of `length` bytes into memory, so that a decrypted one never touches the disk.
pub fn load(mut stream: impl Read, length: u64) -> Result<Box<dyn History>> {
    let mut bytes = Vec::new();
    stream.by_ref().take(crate::input::sqlite::HEADER_BYTES).read_to_end(&mut bytes).map_err(Error::unreadable)?;
    if is_sqlite(&bytes) {
        return Ok(Box::new(Sqlite::new(
            Database::in_memory(bytes.as_slice().chain(stream), length)?,
            &bytes,
            length,
        )?));
    }
    bytes
        .try_reserve_exact(length.try_into().unwrap_or(usize::MAX))
        .map_err(|error| Error::unreadable(error.into()))?;
    stream.read_to_end(&mut bytes).map_err(Error::unreadable)?;
    Ok(Box::new(Json::parse(bytes.into())?))
}
