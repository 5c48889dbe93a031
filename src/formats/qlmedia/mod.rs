//! The Sinclair QL's microdrive cartridges, floppies and hard disks, as images. See `docs/formats/qlmedia.md`.
//!
//! Each kind reads its own tables into a [`Volume`]. From there on they are alike.

mod cartridge;
mod directory;
mod file;
mod floppy;
mod hard_disk;
mod layout;
mod listing;
mod medium;
mod remains;
mod slack;
mod slot;
mod volume;
mod wrapped;

use super::{Bid, Confidence, Format, Options};
use crate::archive::{Archive, Error, Layout, Listed, Result};
use crate::input::{Input, Source};
use cartridge::Tape;
use listing::Files;
use volume::Volume;
use wrapped::Wrapped;

pub struct QlMedia;

impl Format for QlMedia {
    fn name(&self) -> &'static str {
        "qlmedia"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        let (source, damaged) = (input.source()?, Confidence::Named);
        match source.head() {
            head if head.starts_with(cartridge::DUMP) => Confidence::Certain.because("a microdrive dump"),
            head if floppy::Geometry::stated(head).is_some() => Confidence::Certain.because("a QL floppy"),
            head if hard_disk::Header::parse(head).is_some() => Confidence::Certain.because("a QL hard disk"),
            // A database in it bids higher.
            _ if Wrapped::of(input).is_some() => Confidence::Likely.because("a file with an emulator's header"),
            _ if Tape::is_whole_image(source) => Confidence::Likely.because("a microdrive image"),
            head if floppy::has_magic(head) && source.len() == floppy::USUAL_BYTES => {
                damaged.because("a QL floppy with a damaged header")
            }
            _ => None,
        }
    }

    fn may_be(&self, start: &Input, length: Option<u64>) -> bool {
        let is_named = [".mdv", ".mdi"].iter().any(|ending| start.name_without(ending).is_some());
        let head = start.source().map_or(&[][..], Source::head);
        self.detect(start).is_some() || floppy::has_magic(head) || Tape::may_be_image(head, length, is_named)
    }

    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        if let Some(wrapped) = Wrapped::of(input) {
            return Ok(Box::new(wrapped));
        }
        Ok(Box::new(Image { source: input.file("a QL image")?, wants_deleted: options.deleted }))
    }
}

struct Image<'a> {
    source: &'a Source,
    wants_deleted: bool,
}

impl<'a> Image<'a> {
    fn read(&self, wants_deleted: bool) -> Result<Volume<'a>> {
        let (source, head) = (self.source, self.source.head());
        let volume = if let Some(header) = hard_disk::Header::parse(head) {
            hard_disk::read(source, &header, wants_deleted)?
        } else if let Some(geometry) = floppy::Geometry::of(source) {
            floppy::read(source, &geometry, wants_deleted)?
        } else if let Some(tape) = Tape::read(source)? {
            cartridge::read(source, tape, wants_deleted)?
        } else {
            return Err(Error::input("it has no header of a QL disk that can be used, and no microdrive sectors"));
        };
        Ok(volume.finished())
    }
}

impl Archive for Image<'_> {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        let mut volume = self.read(self.wants_deleted)?;
        let findings = std::mem::take(&mut volume.findings);
        Ok(Listed::new(Files::new(volume), findings))
    }

    fn layout(&self) -> Result<Layout> {
        Ok(layout::describe(&self.read(true)?))
    }
}
