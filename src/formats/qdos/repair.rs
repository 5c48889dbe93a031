//! Writes a clean database. These bytes are a stored format: never change them.

use std::io::Write;

use super::database::Database;
use super::fields::{ELEMENT_BYTES, MAX_NAME};
use super::number::NUMBER_BYTES;
use super::record::{Cell, TRAILER_BYTES};
use super::recover::Row;
use super::table::{LOCATOR_BYTES, Table};
use crate::diagnostics::{Code, Error, Escaped, Finding, Result};
use crate::formats::ql::header::{CLOSED_MAGIC, HEADER_BYTES};
use crate::formats::table::{Field, TableOptions};

/// The steps by which Archive grows the index, the free-space table and the structure table.
const GROWTH: [usize; 3] = [16, 4, 1];
/// Archive's own files end on a multiple of this.
const FILE_UNIT: usize = 2048;
const MAX_FOR_ARCHIVE: usize = 10_831;

impl Database {
    /// Writes the selected records as a closed, unsorted database without free space. Gives their number.
    pub fn repair(&self, options: &TableOptions, out: &mut dyn Write) -> Result<usize> {
        let mut index = Vec::new();
        let mut end = HEADER_BYTES;
        let count = self.selected(options).count();
        for row in self.selected(options) {
            let length = self.rebuilt(row).len();
            index.extend((end as u32).to_be_bytes().into_iter().chain((length as u16).to_be_bytes()));
            end += length;
        }
        let elements = self.fields.iter().map(Field::to_element).collect::<Option<Vec<_>>>();
        let elements =
            elements.ok_or_else(|| Error::usage(format!("a field's name may have at most {MAX_NAME} characters")))?;
        let tables = [(LOCATOR_BYTES, index), (LOCATOR_BYTES, Vec::new()), (ELEMENT_BYTES, elements.concat())];
        let tables =
            tables.iter().zip(GROWTH).map(|((element, elements), growth)| Table::encode(*element, growth, elements));
        let tables = tables.collect::<Option<Vec<_>>>().ok_or_else(|| {
            Error::limit(format!("{count} records are past the limit of 10,911 that a database's index can hold"))
                .hint("fmtx cat gives them all; --status picks fewer")
        })?;
        let mut header = [&CLOSED_MAGIC[..], &(end as u32).to_be_bytes()].concat();
        header.extend(tables.iter().flat_map(|table| (table.len() as u16).to_be_bytes()));
        let mut tail = tables.concat();
        tail.resize((end + tail.len()).next_multiple_of(FILE_UNIT) - end, 0);
        let parts = [header].into_iter().chain(self.selected(options).map(|row| self.rebuilt(row))).chain([tail]);
        for part in parts {
            out.write_all(&part).map_err(Error::output)?;
        }
        Ok(count)
    }

    /// Says so if a repaired database would be too large for one of the two programs.
    pub fn size_warning(count: usize) -> Option<Finding> {
        (count > MAX_FOR_ARCHIVE).then(|| {
            Finding::harmless(Code::ArchiveLimit, "Archive 2.38 cannot open more than 10,831 records; Xchange can")
        })
    }

    /// A whole record, with zero or nothing in the cells that a partial one lacks.
    fn rebuilt(&self, row: &Row) -> Vec<u8> {
        let shape = self.shape();
        let mut record = Vec::new();
        for (place, cell) in shape.cells(self.record(row)).enumerate() {
            match cell {
                Cell::Number(number) => record.extend(number.0.to_be_bytes()),
                Cell::Text(text) => record.extend([text.len() as u8].iter().chain(text)),
                Cell::Missing => record.resize(record.len() + if place < shape.numbers { NUMBER_BYTES } else { 1 }, 0),
            }
        }
        record.extend([0; TRAILER_BYTES]);
        record
    }

    /// The Archive command that sorts as this database was sorted. Archive and Xchange build their keys differently,
    /// so a repaired file cannot come sorted.
    pub fn order_command(&self) -> Option<String> {
        let mut keys: Vec<_> = self.fields.iter().filter(|field| field.sort_rank > 0).collect();
        keys.sort_by_key(|field| field.sort_rank);
        let key = |field: &&Field| {
            format!("{};{}", Escaped(field.title().as_bytes()), if field.descending { 'd' } else { 'a' })
        };
        (!keys.is_empty()).then(|| format!("order {}", keys.iter().map(key).collect::<Vec<_>>().join(",")))
    }
}
