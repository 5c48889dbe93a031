//! The header in which Q-emuLator keeps a file's type on another system: reading one file behind it, and writing it.

use super::slot::Slot;
use crate::archive::{Archive, Content, Entries, Entry, Layout, Listed, QlProgram, Region, Stored};
use crate::diagnostics::Result;
use crate::formats::ql::header::{EMULATOR_MAGIC, emulator_header};
use crate::source::{Cursor, Source, Splice};
use crate::tree::{EntryPath, Input};

/// The length of the short form, which is the one that fmtx writes.
pub const HEADER_BYTES: u64 = 30;
const TYPE_AT: usize = 21;

/// A program's `content` behind a header with the attributes of its entry.
pub fn with_header(slot: &Slot, content: Source) -> Source {
    let header = [&EMULATOR_MAGIC[..], &[0, HEADER_BYTES as u8 / 2], &slot.attributes()].concat();
    Splice::join([(0, header.into()), (HEADER_BYTES, content)])
}

#[derive(Clone)]
pub struct Wrapped {
    source: Source,
    name: Vec<u8>,
    header_bytes: u64,
    /// Whether a program is delivered with its header.
    wants_header: bool,
}

impl Wrapped {
    pub fn of(input: &Input) -> Option<Self> {
        let source = input.source()?;
        let header_bytes = emulator_header(source.head()) as u64;
        let name = input.name().unwrap_or(b"file");
        (HEADER_BYTES..=source.len()).contains(&header_bytes).then(|| Self {
            source: source.clone(),
            name: name.into(),
            header_bytes,
            wants_header: false,
        })
    }

    #[must_use]
    pub fn keeping_header(self, wants_header: bool) -> Self {
        Self { wants_header, ..self }
    }

    fn type_and_dataspace(&self) -> Option<(u8, u32)> {
        let mut cursor = Cursor::at(self.source.head(), TYPE_AT);
        cursor.u8().zip(cursor.u32_be())
    }

    fn program(&self) -> Option<QlProgram> {
        self.type_and_dataspace().and_then(|(kind, dataspace)| QlProgram::new(kind, dataspace))
    }

    /// The offset of the first byte that is delivered.
    fn start(&self) -> u64 {
        if self.wants_header && self.program().is_some() { 0 } else { self.header_bytes }
    }
}

impl Archive for Wrapped {
    fn list(&self, _: usize) -> Result<Listed> {
        Ok(Listed::new(self.clone(), Vec::new()))
    }

    fn layout(&self) -> Result<Layout> {
        let facts = self.type_and_dataspace().map(|(kind, dataspace)| format!("type {kind}, dataspace {dataspace}"));
        let header = Region::new(0..self.header_bytes, "emulator's header", facts.unwrap_or_default());
        Ok(Layout::new(vec![header, Region::new(self.header_bytes..self.source.len(), "content", "")], Vec::new()))
    }
}

impl Entries for Wrapped {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let size = Some(self.source.len() - self.start());
        (index == 0).then(|| Entry {
            path: EntryPath::new(&self.name),
            size,
            program: self.program(),
            ..Entry::default()
        })
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        Ok(Content::Stored(Stored {
            offset: Some(self.start()),
            ..Stored::new(self.source.part(self.start()..u64::MAX))
        }))
    }
}
