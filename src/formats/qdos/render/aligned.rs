//! A table with aligned columns, for a terminal.

use std::convert::Infallible;
use std::io::{self, BufWriter, Write};

use unicode_width::UnicodeWidthStr;

use super::sheet::{Sheet, Value};
use crate::diagnostics::Escaped;
use crate::formats::qdos::number::Notation;
use crate::formats::qdos::record::Cell;

/// A longer cell is shown whole, but does not widen its column for all the others.
const MAX_WIDTH: usize = 40;

fn shown(value: Value) -> String {
    let mut spelled = Vec::new();
    value.write(Notation::Short, &mut spelled);
    Escaped(&spelled).to_string()
}

pub(super) fn write(sheet: &Sheet, out: &mut dyn Write) -> io::Result<()> {
    let columns = sheet.columns();
    let titles: Vec<_> = columns.iter().map(|column| shown(Value::Cell(Cell::Text(&column.name)))).collect();
    let mut widths: Vec<_> = titles.iter().map(|title| title.width()).collect();
    let Ok(()) = sheet.each_row(|values| {
        for (width, &value) in widths.iter_mut().zip(values) {
            *width = shown(value).width().min(MAX_WIDTH).max(*width);
        }
        Ok::<_, Infallible>(())
    });
    let mut out = BufWriter::new(out);
    let mut write_line = |cells: Vec<String>| {
        let padded = cells.iter().zip(&widths).zip(&columns).map(|((cell, width), column)| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if column.is_text { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())
    };
    write_line(titles)?;
    write_line(widths.iter().map(|&width| "-".repeat(width)).collect())?;
    sheet.each_row(|values| write_line(values.iter().copied().map(shown).collect()))?;
    out.flush()
}
