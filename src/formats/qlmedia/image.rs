//! An image of any medium, as an archive.

use super::cartridge::{self, Tape};
use super::listing::Files;
use super::track::TrackImage;
use super::volume::Volume;
use super::{floppy, hard_disk, layout};
use crate::archive::{Archive, Layout, Listed};
use crate::diagnostics::{Error, Result};
use crate::input::Source;

pub struct Image {
    pub source: Source,
    pub wants_deleted: bool,
    pub wants_headers: bool,
}

/// Tells the medium by its header, or else by its length, and reads its tables.
pub fn read(source: &Source, wants_deleted: bool) -> Result<Volume> {
    let volume = if let Some(header) = hard_disk::Header::parse(source.head()) {
        hard_disk::read(source, &header, wants_deleted)?
    } else if let Some(tracks) = TrackImage::of(source.head()) {
        tracks.read(source, wants_deleted)?
    } else if let Some(geometry) = floppy::geometry_of(source) {
        floppy::read(source, &geometry, wants_deleted)?
    } else if let Some(tape) = Tape::read(source)? {
        cartridge::read(source, tape, wants_deleted)?
    } else {
        return Err(Error::corrupt("it has no header of a QL disk that can be used, and no microdrive sectors"));
    };
    Ok(volume.finished())
}

impl Archive for Image {
    fn list(&self, _: usize) -> Result<Listed> {
        let mut volume = read(&self.source, self.wants_deleted)?;
        let findings = std::mem::take(&mut volume.findings);
        Ok(Listed::new(Files::new(volume, self.wants_headers), findings))
    }

    fn layout(&self) -> Result<Layout> {
        Ok(layout::describe(&read(&self.source, true)?))
    }
}
