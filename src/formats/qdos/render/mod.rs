//! A database's records as a table in each of the output forms.

mod aligned;
mod psion;
mod sheet;
mod sqlite;
mod text;

use std::io::Write;

use super::database::Database;
use super::record::Cell;
use crate::diagnostics::{Code, Error, Finding, Result, counted};
use crate::formats::table::{TableForm, TableOptions};
use sheet::{Sheet, is_formula};

/// Writes the table. `name` is the table's name in SQLite output.
pub fn write(database: &Database, options: &TableOptions, name: &[u8], out: &mut dyn Write) -> Result<()> {
    let sheet = Sheet { database, options };
    match options.form {
        TableForm::Csv => text::delimited(&sheet, b',', out),
        TableForm::Tsv => text::delimited(&sheet, b'\t', out),
        TableForm::Jsonl => text::json_lines(&sheet, out),
        TableForm::Exp => psion::write(&sheet, out),
        TableForm::Aligned => aligned::write(&sheet, out),
        TableForm::Sqlite => sqlite::write(&sheet, name, out),
    }
    .map_err(Error::output)
}

/// What the output changes, and what the program that it is meant for will not take.
pub fn remarks(database: &Database, options: &TableOptions) -> Vec<Finding> {
    match options.form {
        TableForm::Csv | TableForm::Tsv if !options.raw_text => Vec::from_iter(formula_note(database, options)),
        TableForm::Exp => psion::warnings(&Sheet { database, options }),
        _ => Vec::new(),
    }
}

/// Says how many cells the output changes to keep them text.
fn formula_note(database: &Database, options: &TableOptions) -> Option<Finding> {
    let shape = database.shape();
    let cells = database.selected(options).flat_map(|row| shape.cells(database.record(row)));
    let names = database.fields.iter().map(|field| Cell::Text(&field.name));
    let count = cells.chain(names).filter(|cell| matches!(cell, Cell::Text(text) if is_formula(text))).count();
    let message = format!(
        "{} got a leading ' so that no spreadsheet runs the text; --raw-text turns this off",
        counted(count, "cell")
    );
    (count > 0).then(|| Finding::harmless(Code::TextGuarded, message))
}
