//! QDOS Archive: the databases of Psion Archive on the Sinclair QL. See `docs/formats/qdos.md`.

mod carver;
mod database;
mod fields;
mod frame;
mod layout;
mod names;
mod number;
mod reading;
mod record;
mod recover;
mod render;
mod repair;
mod search;
mod slack;
mod structure;
mod table;
mod verdict;

use std::sync::Arc;

use crate::archive::{Archive, Condition, Content, Entries, Entry, Integrity, Layout, Listed};
use crate::diagnostics::Result;
use crate::formats::format::Searchable;
use crate::formats::ql::header::{State, emulator_header};
use crate::formats::table::{Status, TableOptions};
use crate::formats::{Carver, Confidence, Detection, Format, Options, Purpose};
use crate::tree::{EntryPath, Input};

pub use database::Database;
pub use fields::parse_field_list;

pub struct Qdos;

impl Format for Qdos {
    fn name(&self) -> &'static str {
        "qdos"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        let source = input.source()?;
        let longer = slack::longer_than_stated(source);
        let start = longer.as_ref().unwrap_or(source).head();
        match State::of(start.get(emulator_header(start)..)?) {
            State::Closed => Confidence::Certain.because("an Archive database"),
            State::LeftOpen => Confidence::Certain.because("an Archive database that was not closed"),
            State::NeverClosed => Confidence::Certain.because("an Archive database that was never closed"),
            State::Unknown | State::Patched => None,
        }
    }

    fn is_table(&self) -> bool {
        true
    }

    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>> {
        Ok(Box::new(Opened {
            input: input.clone(),
            options: options.table.clone(),
            is_rendered: options.purpose != Purpose::Names,
        }))
    }

    fn as_searchable(&self) -> &dyn Searchable {
        self
    }
}

impl Searchable for Qdos {
    fn endings(&self) -> &'static [&'static str] {
        &["_dbf", ".dbf"]
    }

    /// Any bytes can pass for numbers, so only the file's own field names or a column of texts show a database.
    fn has_remains(&self, input: &Input, options: &Options) -> Option<bool> {
        let shows =
            |database: Database| database.frame.tables.is_some() || database.fields.iter().any(|field| field.is_text);
        Some(Database::read(input, &options.table).is_ok_and(shows))
    }

    fn carver(&self, options: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(Some(Box::new(carver::Databases(options.table.clone()))))
    }
}

struct Opened {
    input: Input,
    options: TableOptions,
    /// Whether the command reads the table, so that what its form changes is worth a finding.
    is_rendered: bool,
}

impl Archive for Opened {
    fn list(&self, _: usize) -> Result<Listed> {
        let input = &self.input;
        let options = &self.options;
        let stem = input.name_without("_dbf").or(input.name_without(".dbf")).or(input.name());
        let stem = stem.filter(|stem| !stem.is_empty()).unwrap_or(b"table");
        let database = Database::read(input, options)?;
        let mut findings = database.findings.clone();
        if self.is_rendered {
            findings.extend(render::remarks(&database, options));
        }
        let summary = Some(database.summary());
        let entries = Table { database, stem: stem.into(), options: options.clone() };
        Ok(Listed { summary, ..Listed::new(entries, findings) })
    }

    fn layout(&self) -> Result<Layout> {
        let options = TableOptions { statuses: Status::ALL.into(), ..self.options.clone() };
        Ok(layout::describe(&Database::examine(&self.input, &options, true)?))
    }
}

/// A database as an archive of one entry.
struct Table {
    database: Database,
    stem: Vec<u8>,
    options: TableOptions,
}

impl Entries for Table {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let name = [&self.stem[..], b".", self.options.form.extension().as_bytes()].concat();
        let records = Some(self.database.selected(&self.options).count() as u64);
        (index == 0).then(|| Entry { path: EntryPath::new(name), records, ..Entry::default() })
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        Ok(Content::Rendered(Box::new(|out| {
            render::write(&self.database, &self.options, &self.stem, out)?;
            Ok(if self.database.is_damaged() { Integrity::plain(Condition::Salvaged) } else { Integrity::UNCHECKED })
        })))
    }
}
