//! SQLite over any [`Source`](super::Source).

mod vfs;

pub use vfs::open;

use crate::diagnostics::{Error, Escaped};

pub fn is_sqlite(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0")
}

pub fn failed(error: rusqlite::Error) -> Error {
    let text = error.to_string();
    Error::corrupt(format!("SQLite: {}", Escaped(text.lines().next().unwrap_or(&text).as_bytes())))
}
