//! The Sinclair QL's microdrive cartridges, floppies and hard disks, as images. See `docs/formats/qlmedia.md`.
//!
//! Each kind reads its own tables into a [`Volume`]. From there on they are alike.

mod cartridge;
mod carver;
mod directory;
mod file;
mod floppy;
mod hard_disk;
mod image;
mod layout;
mod listing;
mod medium;
mod remains;
mod slot;
mod track;
mod volume;
mod wrapped;

use std::sync::Arc;

use crate::archive::Archive;
use crate::diagnostics::Result;
use crate::formats::format::{Mergeable, Searchable};
use crate::formats::{Carver, Confidence, Detection, Format, Options};
use crate::source::Source;
use crate::tree::Input;
use cartridge::Tape;
use floppy::Geometry;
use image::Image;
use track::TrackImage;
use wrapped::Wrapped;

pub struct QlMedia;

impl Format for QlMedia {
    fn name(&self) -> &'static str {
        "qlmedia"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        let source = input.source()?;
        let damaged = Confidence::Named;
        match source.head() {
            head if head.starts_with(cartridge::DUMP) => Confidence::Certain.because("a microdrive dump"),
            head if Geometry::stated(head).is_some() => Confidence::Certain.because("a QL floppy"),
            head if hard_disk::Header::parse(head).is_some() => Confidence::Certain.because("a QL hard disk"),
            head if let Some(tracks) = TrackImage::of(head) => {
                Confidence::Certain.because(tracks.name()).filter(|_| tracks.holds_a_floppy(source))
            }
            // Only `Likely`, so that a database behind the header wins.
            _ if Wrapped::of(input).is_some() => Confidence::Likely.because("a file with an emulator's header"),
            _ if Tape::is_whole_image(source) => Confidence::Likely.because("a microdrive image"),
            _ if floppy::geometry_by_directory(source).is_some() => {
                Confidence::Likely.because("a QL floppy without its header")
            }
            head if floppy::has_magic(head) && source.len() == floppy::USUAL_BYTES => {
                damaged.because("a QL floppy with a damaged header")
            }
            _ => None,
        }
    }

    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>> {
        let wants_headers = options.ql_headers;
        if let Some(wrapped) = Wrapped::of(input) {
            return Ok(Box::new(wrapped.keeping_header(wants_headers)));
        }
        let source = input.file("a QL image")?.clone();
        Ok(Box::new(Image { source, wants_deleted: options.deleted, wants_headers, purpose: options.purpose }))
    }

    fn as_searchable(&self) -> &dyn Searchable {
        self
    }

    fn as_mergeable(&self) -> &dyn Mergeable {
        self
    }
}

impl Searchable for QlMedia {
    fn may_be(&self, start: &Input, length: Option<u64>) -> bool {
        let head = start.source().map_or(&[][..], Source::head);
        let may_lack_header = match (length, start.source()) {
            (Some(length), _) => Geometry::usual_for(length).next().is_some(),
            (None, start) => start.is_some_and(floppy::starts_with_directory),
        };
        TrackImage::of(head).is_some() || floppy::has_magic(head) || may_lack_header || Tape::may_be_image(head, length)
    }

    fn endings(&self) -> &'static [&'static str] {
        &[".mdv", ".mdi", ".win"]
    }

    fn carver(&self, _: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(Some(Box::new(carver::Media::default())))
    }
}

impl Mergeable for QlMedia {
    fn checked_sectors(&self, file: &Source) -> Result<Source> {
        image::checked_sectors(file)
    }

    fn may_be_copies(&self, one: &Source, other: &Source) -> Result<bool> {
        image::may_be_copies(one, other)
    }
}
