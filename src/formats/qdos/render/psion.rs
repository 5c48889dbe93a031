//! The form that Archive and the other Psion programs import, and what their `import` stops at.

use std::io::{self, BufWriter, Write};

use super::sheet::{Column, Sheet, Value};
use crate::diagnostics::{Code, Escaped, Finding, Hint, counted};
use crate::formats::qdos::fields::MAX_NAME;
use crate::formats::qdos::number::Notation;
use crate::formats::qdos::record::Cell;
use crate::source::ql_charset;

const END_OF_FILE: u8 = 0x1a;
/// The longest text that Archive imports, between the quotes. A `"` counts twice.
const MAX_TEXT: usize = 253;
const LEAST_NUMBER: f64 = 1e-38;

/// Writes the export form. It is not quite CSV: every text is quoted and no number, whatever they look like.
pub(super) fn write(sheet: &Sheet, out: &mut dyn Write) -> io::Result<()> {
    let columns = sheet.columns();
    let mut out = BufWriter::new(out);
    let mut line = Vec::new();
    let mut write_row = |values: &[Value]| {
        line.clear();
        for (&value, column) in values.iter().zip(&columns) {
            match value {
                Value::Cell(Cell::Text(text)) => quote(text, &mut line),
                Value::Cell(Cell::Missing) if column.is_text => quote(b"", &mut line),
                Value::Cell(Cell::Missing) => line.push(b'0'),
                number => number.write(Notation::Export, &mut line),
            }
            line.push(b',');
        }
        line.pop();
        line.push(b'\n');
        out.write_all(&line)
    };
    write_row(&importable_names(&columns).iter().map(|name| Value::Cell(Cell::Text(name))).collect::<Vec<_>>())?;
    sheet.each_row(write_row)?;
    out.write_all(&[END_OF_FILE])?;
    out.flush()
}

fn quote(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    out.extend(text.iter().flat_map(|&byte| std::iter::repeat_n(byte, if byte == b'"' { 2 } else { 1 })));
    out.push(b'"');
}

/// The columns' names as Archive's `import` needs them: a `$` on a text column, at most 13 characters, and no name
/// twice.
fn importable_names(columns: &[Column]) -> Vec<Vec<u8>> {
    let fitted = |column: &Column, number: usize| {
        let number = if number > 1 { number.to_string() } else { String::new() };
        let end = [number.as_bytes(), if column.is_text { b"$" } else { b"" }].concat();
        let stem = column.name.strip_suffix(b"$").unwrap_or(&column.name);
        [stem.get(..MAX_NAME - end.len()).unwrap_or(stem), &end].concat()
    };
    // A name that is fine as it is must not be taken by one that is made to fit.
    let given: foldhash::HashSet<_> = columns.iter().map(|column| column.name.to_ascii_lowercase()).collect();
    let mut names = Vec::new();
    let mut taken = foldhash::HashSet::default();
    for column in columns {
        let is_free = |name: &Vec<u8>| {
            let folded = name.to_ascii_lowercase();
            (*name == column.name || !given.contains(&folded)) && taken.insert(folded)
        };
        names.extend((1..).map(|number| fitted(column, number)).find(is_free));
    }
    names
}

fn obstacle(value: Value) -> Option<&'static str> {
    match value {
        Value::Cell(Cell::Text(text)) if text.iter().any(|&byte| byte < b' ') => Some("a control character"),
        Value::Cell(Cell::Text(text)) if text.len() + memchr::memchr_iter(b'"', text).count() > MAX_TEXT => {
            Some("a text of over 253 bytes")
        }
        Value::Cell(Cell::Number(number))
            if number.exponent() != 0 && number.magnitude() < LEAST_NUMBER * (1.0 - 1e-15) =>
        {
            Some("a number below 1e-38")
        }
        _ => None,
    }
}

pub(super) fn warnings(sheet: &Sheet) -> Vec<Finding> {
    let columns = sheet.columns();
    let shown = |name: &[u8]| Escaped(ql_charset::decode(name).as_bytes()).to_string();
    let mut warnings = Vec::new();
    for (column, name) in columns.iter().zip(importable_names(&columns)) {
        if name != column.name && name != b"_status$" {
            let old = shown(&column.name);
            let new = shown(&name);
            warnings.push(Finding::harmless(
                Code::Renamed,
                format!("the field {old} is called {new}, so that Archive's import takes it"),
            ));
        }
    }
    let mut rows = 0;
    let mut refused = 0;
    let mut first = None;
    let Ok(()) = sheet.each_row(|values| {
        rows += 1;
        if let Some((what, column)) =
            values.iter().zip(&columns).find_map(|(&value, column)| Some((obstacle(value)?, column)))
        {
            refused += 1;
            first.get_or_insert_with(|| format!("row {rows}, whose {} has {what}", shown(&column.name)));
        }
        Ok::<_, std::convert::Infallible>(())
    });
    warnings.extend(first.map(|first| {
        Finding::harmless(
            Code::ArchiveLimit,
            format!("Archive's import will stop at {first} ({} in all)", counted(refused, "such row")),
        )
        .hint(Hint::run("repair", "writes a database that needs no import"))
    }));
    warnings
}
