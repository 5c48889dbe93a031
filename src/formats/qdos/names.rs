//! Field names, found by their pattern wherever they lie.

use std::cell::OnceCell;

use super::fields::{ELEMENT_BYTES, MAX_FIELDS};
use super::record::Span;
use super::table::{TABLE_HEADER_BYTES, Table};
use crate::formats::table::Field;

/// Archive never leaves more copies of the structure table than this.
const MAX_RUNS: usize = 32;

/// Sound elements of a structure table in a row, wherever they lie.
#[derive(Clone)]
pub struct Run {
    pub start: usize,
    pub fields: Vec<Field>,
}

impl Run {
    pub fn span(&self) -> Span {
        self.start..self.start + self.fields.len() * ELEMENT_BYTES
    }

    /// The fields in use. Where the table's header survives, it separates them from a dummy or spare element that looks
    /// sound.
    pub fn in_use(&self, bytes: &[u8]) -> &[Field] {
        let by_header = [0, 1].into_iter().find_map(|dummies| {
            let start = self.start.checked_sub(TABLE_HEADER_BYTES + (1 - dummies) * ELEMENT_BYTES)?;
            self.fields.get(dummies..dummies + Table::read(bytes, &(start..self.span().end), &[ELEMENT_BYTES])?.used)
        });
        by_header.filter(|fields| !fields.is_empty()).unwrap_or(&self.fields)
    }
}

/// The runs in a file, sought at most once: a healthy file needs none.
pub struct Runs<'a> {
    bytes: &'a [u8],
    found: OnceCell<Vec<Run>>,
}

impl<'a> Runs<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self { bytes, found: OnceCell::new() }
    }

    pub fn get(&self) -> &[Run] {
        self.found.get_or_init(|| seek(self.bytes))
    }
}

fn seek(bytes: &[u8]) -> Vec<Run> {
    let mut runs = Vec::new();
    let mut start = 0;
    while let Some(rest) = bytes.get(start..).filter(|_| runs.len() < MAX_RUNS) {
        let run = Run { start, fields: rest.chunks(ELEMENT_BYTES).map_while(Field::parse).take(MAX_FIELDS).collect() };
        // Numbers can pass for one element, so a lone one needs a name that someone would type.
        let is_typed =
            |field: &Field| field.name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_$".contains(byte));
        if run.fields.len() > 1 || run.fields.iter().any(is_typed) {
            start = run.span().end;
            runs.push(run);
        } else {
            start += 1;
        }
    }
    runs
}
