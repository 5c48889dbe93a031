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
mod slot;
mod volume;
mod wrapped;

use std::sync::Arc;

use super::{Confidence, Detection, Format, Options};
use crate::archive::{Archive, Layout, Listed};
use crate::diagnostics::{Error, Result};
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

    fn detect(&self, input: &Input) -> Option<Detection> {
        let (source, damaged) = (input.source()?, Confidence::Named);
        match source.head() {
            head if head.starts_with(cartridge::DUMP) => Confidence::Certain.because("a microdrive dump"),
            head if floppy::Geometry::stated(head).is_some() => Confidence::Certain.because("a QL floppy"),
            head if hard_disk::Header::parse(head).is_some() => Confidence::Certain.because("a QL hard disk"),
            // A database in it is detected with more confidence.
            _ if Wrapped::of(input).is_some() => Confidence::Likely.because("a file with an emulator's header"),
            _ if Tape::is_whole_image(source) => Confidence::Likely.because("a microdrive image"),
            _ if floppy::has_directory(source) => Confidence::Likely.because("a QL floppy without its header"),
            head if floppy::has_magic(head) && source.len() == floppy::USUAL_BYTES => {
                damaged.because("a QL floppy with a damaged header")
            }
            _ => None,
        }
    }

    fn may_be(&self, start: &Input, length: Option<u64>) -> bool {
        let head = start.source().map_or(&[][..], Source::head);
        self.detect(start).is_some()
            || floppy::has_magic(head)
            || length == Some(floppy::USUAL_BYTES)
            || Tape::may_be_image(head, length)
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".mdv", ".mdi", ".win"]
    }

    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>> {
        if let Some(wrapped) = Wrapped::of(input) {
            return Ok(Box::new(wrapped));
        }
        Ok(Box::new(Image { source: input.file("a QL image")?.clone(), wants_deleted: options.deleted }))
    }
}

struct Image {
    source: Source,
    wants_deleted: bool,
}

impl Image {
    fn read(&self, wants_deleted: bool) -> Result<Volume> {
        let (source, head) = (&self.source, self.source.head());
        let volume = if let Some(header) = hard_disk::Header::parse(head) {
            hard_disk::read(source, &header, wants_deleted)?
        } else if let Some(geometry) = floppy::Geometry::of(source) {
            floppy::read(source, &geometry, wants_deleted)?
        } else if let Some(tape) = Tape::read(source)? {
            cartridge::read(source, tape, wants_deleted)?
        } else {
            return Err(Error::corrupt("it has no header of a QL disk that can be used, and no microdrive sectors"));
        };
        Ok(volume.finished())
    }
}

impl Archive for Image {
    fn list(&self, _: usize) -> Result<Listed> {
        let mut volume = self.read(self.wants_deleted)?;
        let findings = std::mem::take(&mut volume.findings);
        Ok(Listed::new(Files::new(volume), findings))
    }

    fn layout(&self) -> Result<Layout> {
        Ok(layout::describe(&self.read(true)?))
    }
}
