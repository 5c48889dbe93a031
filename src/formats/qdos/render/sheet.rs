//! The columns and rows that were asked for, whatever form they go into.

use crate::formats::qdos::database::Database;
use crate::formats::qdos::record::Cell;
use crate::formats::table::TableOptions;
use crate::source::ql_charset;

/// One cell of the table that a database is written as.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Cell(Cell<'a>),
    Offset(u64),
}

pub struct Column {
    /// The name in the QL's character set.
    pub name: Vec<u8>,
    pub is_text: bool,
}

pub struct Sheet<'a> {
    pub database: &'a Database,
    pub options: &'a TableOptions,
}

impl<'a> Sheet<'a> {
    pub fn columns(&self) -> Vec<Column> {
        let provenance = [(&b"_status"[..], true), (b"_offset", false)].into_iter().filter(|_| self.options.provenance);
        let fields = self.database.fields.iter().map(|field| (field.name.as_slice(), field.is_text));
        provenance.chain(fields).map(|(name, is_text)| Column { name: name.to_vec(), is_text }).collect()
    }

    /// The columns' names in Unicode, no two alike: keys and identifiers that repeat would lose a column.
    pub fn distinct_titles(&self) -> Vec<String> {
        let mut taken = foldhash::HashSet::default();
        let title = |column: &Column| {
            let title = ql_charset::decode(&column.name);
            let mut choices = std::iter::once(title.clone()).chain((2..).map(|number| format!("{title}~{number}")));
            choices.find(|choice| taken.insert(choice.to_ascii_lowercase())).unwrap_or_default()
        };
        self.columns().iter().map(title).collect()
    }

    /// Calls `visit` with each row's values, in column order.
    pub fn each_row<E>(
        &self,
        mut visit: impl FnMut(&[Value<'a>]) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let database = self.database;
        let shape = database.shape();
        let mut stored = Vec::new();
        let mut values = Vec::new();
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
            let mut numbers = stored.iter();
            let mut texts = stored.iter().skip(shape.numbers);
            let next = |is_text| if is_text { texts.next() } else { numbers.next() };
            values.extend(
                database.fields.iter().map(|field| field.is_text).filter_map(next).map(|&cell| Value::Cell(cell)),
            );
            visit(&values)?;
        }
        Ok(())
    }
}

/// Whether a spreadsheet would run this text.
pub fn is_formula(text: &[u8]) -> bool {
    matches!(text, [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r', ..])
}
