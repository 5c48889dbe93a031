//! A database's records as a table in each of the output forms.

mod aligned;
mod psion;
mod sqlite;
mod text;

use std::io::Write;

use super::charset;
use super::database::Database;
use super::record::Cell;
use crate::archive::{Error, Finding, Result, counted};
use crate::formats::table::{TableForm, TableOptions};

/// A cell on its way out.
#[derive(Clone, Copy)]
enum Value<'a> {
    Cell(Cell<'a>),
    Offset(u64),
}

struct Column {
    /// In the QL's character set.
    name: Vec<u8>,
    is_text: bool,
}

/// The columns and rows that were asked for.
struct Sheet<'a> {
    database: &'a Database<'a>,
    options: &'a TableOptions,
}

impl<'a> Sheet<'a> {
    fn columns(&self) -> Vec<Column> {
        let provenance = [(&b"_status"[..], true), (b"_offset", false)].into_iter().filter(|_| self.options.provenance);
        let fields = self.database.fields.iter().map(|field| (field.name.as_slice(), field.is_text));
        provenance.chain(fields).map(|(name, is_text)| Column { name: name.to_vec(), is_text }).collect()
    }

    /// The columns' names in Unicode, no two alike: keys and identifiers that repeat would lose a column.
    fn distinct_titles(&self) -> Vec<String> {
        let mut taken = foldhash::HashSet::default();
        let title = |column: &Column| {
            let title = charset::decode(&column.name);
            let mut choices = std::iter::once(title.clone()).chain((2..).map(|number| format!("{title}~{number}")));
            choices.find(|choice| taken.insert(choice.to_ascii_lowercase())).unwrap_or_default()
        };
        self.columns().iter().map(title).collect()
    }

    /// Hands over each row's values in column order.
    fn each_row<E>(
        &self,
        mut visit: impl FnMut(&[Value<'a>]) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let (database, shape) = (self.database, self.database.shape());
        let (mut stored, mut values) = (Vec::new(), Vec::new());
        for row in database.selected(self.options) {
            stored.clear();
            stored.extend(shape.cells(database.record(row)));
            values.clear();
            if self.options.provenance {
                values.extend([
                    Value::Cell(Cell::Text(row.status.name().as_bytes())),
                    Value::Offset(database.base + row.span.start as u64),
                ]);
            }
            let (mut numbers, mut texts) = (stored.iter(), stored.iter().skip(shape.numbers));
            let next = |is_text| if is_text { texts.next() } else { numbers.next() };
            values.extend(
                database.fields.iter().map(|field| field.is_text).filter_map(next).map(|&cell| Value::Cell(cell)),
            );
            visit(&values)?;
        }
        Ok(())
    }
}

/// `name` is what SQLite's table is called.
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

/// Whether a spreadsheet would run this text.
fn is_formula(text: &[u8]) -> bool {
    matches!(text, [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r', ..])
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
    (count > 0).then(|| Finding::note(message))
}
