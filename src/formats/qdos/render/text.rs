//! The forms that are lines of text.

use std::io::{self, BufWriter, Write};

use super::sheet::{Sheet, Value, is_formula};
use crate::formats::qdos::number::Notation;
use crate::formats::qdos::record::Cell;
use crate::source::ql_charset;
use crate::source::text::BYTE_ORDER_MARK;

const BUFFER: usize = 64 << 10;

impl Value<'_> {
    /// Appends the value in UTF-8, unquoted.
    pub(super) fn write(self, notation: Notation, out: &mut Vec<u8>) {
        match self {
            Self::Cell(Cell::Number(number)) => number.write(notation, out),
            Self::Cell(Cell::Text(text)) => ql_charset::decode_into(text, out),
            Self::Cell(Cell::Missing) => {}
            Self::Offset(offset) => out.extend_from_slice(itoa::Buffer::new().format(offset).as_bytes()),
        }
    }
}

/// Takes the I/O error out of the csv crate's, so that a closed pipe still shows as one.
fn unwrapped(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

pub(super) fn delimited(sheet: &Sheet, delimiter: u8, out: &mut dyn Write) -> io::Result<()> {
    if sheet.options.bom {
        out.write_all(BYTE_ORDER_MARK)?;
    }
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).buffer_capacity(BUFFER).from_writer(out);
    let mut record = csv::ByteRecord::new();
    let mut field = Vec::new();
    let mut write_row = |values: &[Value]| {
        record.clear();
        for &value in values {
            field.clear();
            if matches!(value, Value::Cell(Cell::Text(text)) if is_formula(text) && !sheet.options.raw_text) {
                field.push(b'\'');
            }
            value.write(Notation::Short, &mut field);
            record.push_field(&field);
        }
        writer.write_byte_record(&record).map_err(unwrapped)
    };
    write_row(&sheet.columns().iter().map(|column| Value::Cell(Cell::Text(&column.name))).collect::<Vec<_>>())?;
    sheet.each_row(write_row)?;
    writer.flush()
}

/// Numbers keep the digits that the other forms show, so they are passed to serde as they are spelled.
pub(super) fn json_lines(sheet: &Sheet, out: &mut dyn Write) -> io::Result<()> {
    use serde::ser::{SerializeMap, Serializer};
    let titles = sheet.distinct_titles();
    let mut out = BufWriter::with_capacity(BUFFER, out);
    let mut spelled = Vec::new();
    sheet.each_row(|values| {
        let mut serializer = serde_json::Serializer::new(&mut out);
        let mut object = serializer.serialize_map(None)?;
        for (title, &value) in titles.iter().zip(values) {
            spelled.clear();
            value.write(Notation::Short, &mut spelled);
            match value {
                Value::Cell(Cell::Text(_)) => object.serialize_entry(title, &String::from_utf8_lossy(&spelled))?,
                Value::Cell(Cell::Missing) => object.serialize_entry(title, &())?,
                _ => {
                    object.serialize_entry(title, serde_json::from_slice::<&serde_json::value::RawValue>(&spelled)?)?
                }
            }
        }
        object.end()?;
        out.write_all(b"\n")
    })?;
    out.flush()
}
