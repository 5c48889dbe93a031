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

use std::io::Write;

pub use database::Database;
pub use fields::parse_field_list;
pub use verdict::REPAIR_HINT;

use super::table::{Status, TableOptions};
use super::{Bid, Carver, Confidence, Format, Nature, Options};
use crate::archive::{Archive, Entry, EntryPath, Finding, Integrity, Layout, Listed, Listing, Result};
use crate::formats::ql::header::{HEADER_BYTES, State, emulator_header};
use crate::input::Input;

pub struct Qdos;

impl Format for Qdos {
    fn name(&self) -> &'static str {
        "qdos"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        let source = input.source()?;
        // Slack that cannot be read leaves an empty file, which its medium reports.
        let longer = slack::longer_than_stated(source, HEADER_BYTES as u64).unwrap_or(None);
        let start = longer.as_ref().unwrap_or(source).head();
        match State::of(start.get(emulator_header(start)..)?) {
            State::Closed => Confidence::Certain.because("an Archive database"),
            State::LeftOpen => Confidence::Certain.because("an Archive database that was not closed"),
            State::NeverClosed => Confidence::Certain.because("an Archive database that was never closed"),
            State::Unknown | State::Patched => None,
        }
    }

    fn carver<'a>(&self, options: &'a Options) -> Result<Option<Box<dyn Carver + 'a>>> {
        Ok(Some(Box::new(carver::Databases(&options.table))))
    }

    fn nature(&self) -> Nature {
        Nature::Table
    }

    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        Ok(Box::new(Opened { input, options: &options.table }))
    }
}

struct Opened<'a> {
    input: &'a Input,
    options: &'a TableOptions,
}

impl Archive for Opened<'_> {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        let (input, options) = (self.input, self.options);
        let stem = input.name_without("_dbf").or(input.name_without(".dbf")).or(input.name());
        let stem = stem.filter(|stem| !stem.is_empty()).unwrap_or(b"table");
        let database = Database::read(input, options)?;
        let (findings, account) = (database.findings.clone(), Some(database.account()));
        Ok(Listed { entries: Box::new(Table { database, stem, options }), findings, account })
    }

    fn layout(&self) -> Result<Layout> {
        let options = TableOptions { statuses: Status::ALL.into(), ..self.options.clone() };
        Ok(layout::describe(&Database::examine(self.input, &options, true)?))
    }
}

/// A database as an archive of one entry.
struct Table<'a> {
    database: Database<'a>,
    stem: &'a [u8],
    options: &'a TableOptions,
}

impl Listing for Table<'_> {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let name = [self.stem, b".", self.options.form.extension().as_bytes()].concat();
        let records = Some(self.database.selected(self.options).count() as u64);
        (index == 0).then(|| Entry { path: EntryPath::new(name), records, ..Entry::default() })
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        Ok(render::remarks(&self.database, self.options))
    }

    fn extract(&self, _: usize, out: &mut dyn Write) -> Result<Integrity> {
        render::write(&self.database, self.options, self.stem, out)?;
        Ok(if self.database.is_damaged() { Integrity::Salvaged(None) } else { Integrity::Unchecked })
    }
}
