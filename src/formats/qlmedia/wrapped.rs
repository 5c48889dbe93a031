//! One file, behind the header in which Q-emuLator keeps its type on another system.

use crate::archive::{Archive, Content, Entry, Layout, Listed, Listing, Region, Stored};
use crate::diagnostics::Result;
use crate::formats::ql::header::emulator_header;
use crate::input::{Cursor, EntryPath, Input, Source};

const SHORTEST_HEADER: u64 = 30;

#[derive(Clone)]
pub struct Wrapped {
    source: Source,
    name: Vec<u8>,
    start: u64,
}

impl Wrapped {
    pub fn of(input: &Input) -> Option<Self> {
        let source = input.source()?;
        let start = emulator_header(source.head()) as u64;
        let name = input.name().unwrap_or(b"file");
        (SHORTEST_HEADER..=source.len()).contains(&start).then(|| Self {
            source: source.clone(),
            name: name.into(),
            start,
        })
    }
}

impl Archive for Wrapped {
    fn list(&self, _: usize) -> Result<Listed> {
        Ok(Listed::new(self.clone(), Vec::new()))
    }

    fn layout(&self) -> Result<Layout> {
        let mut cursor = Cursor::at(self.source.head(), 21);
        let facts =
            cursor.u8().zip(cursor.u32_be()).map(|(kind, dataspace)| format!("type {kind}, dataspace {dataspace}"));
        let header = Region::new(0..self.start, "emulator's header", facts.unwrap_or_default());
        Ok(Layout::new(vec![header, Region::new(self.start..self.source.len(), "content", "")], Vec::new()))
    }
}

impl Listing for Wrapped {
    fn count(&self) -> usize {
        1
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let size = Some(self.source.len() - self.start);
        (index == 0).then(|| Entry { path: EntryPath::new(&self.name), size, ..Entry::default() })
    }

    fn content(&self, _: usize) -> Result<Content<'_>> {
        Ok(Content::Stored(Stored { offset: Some(self.start), ..Stored::new(self.source.part(self.start..u64::MAX)) }))
    }
}
