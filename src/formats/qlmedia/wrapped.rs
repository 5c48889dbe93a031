//! One file, behind the header in which Q-emuLator keeps its type on another system.

use std::io::Write;

use crate::archive::{Archive, Entry, EntryPath, Error, Finding, Integrity, Layout, Listed, Listing, Region, Result};
use crate::formats::ql::header::emulator_header;
use crate::input::{Cursor, Input, Source};

const SHORTEST_HEADER: u64 = 30;
const PIECE: u64 = 256 << 10;

#[derive(Clone, Copy)]
pub struct Wrapped<'a> {
    source: &'a Source,
    name: &'a [u8],
    start: u64,
}

impl<'a> Wrapped<'a> {
    pub fn of(input: &'a Input) -> Option<Self> {
        let source = input.source()?;
        let start = emulator_header(source.head()) as u64;
        (SHORTEST_HEADER..=source.len()).contains(&start).then(|| Self {
            source,
            name: input.name().unwrap_or(b"file"),
            start,
        })
    }
}

impl Archive for Wrapped<'_> {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        Ok(Listed::new(*self, Vec::new()))
    }

    fn layout(&self) -> Result<Layout> {
        let mut cursor = Cursor::at(self.source.head(), 21);
        let facts =
            cursor.u8().zip(cursor.u32_be()).map(|(kind, dataspace)| format!("type {kind}, dataspace {dataspace}"));
        let header = Region::new(0..self.start, "emulator's header", facts.unwrap_or_default());
        Ok(Layout::new(vec![header, Region::new(self.start..self.source.len(), "content", "")], Vec::new()))
    }
}

impl Listing for Wrapped<'_> {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let size = Some(self.source.len() - self.start);
        (index == 0).then(|| Entry { path: EntryPath::new(self.name), size, ..Entry::default() })
    }

    fn extract(&self, _: usize, out: &mut dyn Write) -> Result<Integrity> {
        let mut unreadable = Vec::new();
        for start in (self.start..self.source.len()).step_by(PIECE as usize) {
            let piece = self.source.salvage(start..start + PIECE, &mut unreadable).map_err(Error::unreadable)?;
            out.write_all(&piece).map_err(Error::output)?;
        }
        let fault = unreadable.first().map(|first| Finding::damage("a part of it cannot be read").at(first.start));
        Ok(fault.map_or(Integrity::Unchecked, Integrity::Damaged))
    }
}
