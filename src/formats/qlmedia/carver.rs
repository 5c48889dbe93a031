//! Finding whole media in raw bytes, as on the SD card of a floppy emulator.

use super::cartridge::{DUMP, Tape};
use super::file::Standing;
use super::floppy::{self, Geometry, Sides};
use super::slot::SLOT_BYTES;
use super::track::TrackImage;
use super::{hard_disk, image};
use crate::diagnostics::{Error, ErrorKind, Result};
use crate::formats::{Carver, Carving, End};
use crate::source::{SECTOR, Source};

/// An upper bound on the size of a cartridge's image.
const CARTRIDGE_BYTES: u64 = 192 << 10;
/// Reading a medium's tables is charged this many bytes, and those of its directories.
const TABLE_BYTES: u64 = 32 << 10;
/// The limit on those charges: this many times the disk's size, plus [`BASE_ALLOWANCE`]. Only junk comes near it.
const ALLOWANCE_PER_BYTE: u64 = 4;
const BASE_ALLOWANCE: u64 = 8 << 20;

#[derive(Default)]
pub struct Media {
    charged: u64,
}

impl Carver for Media {
    fn spot(&self, window: &[u8], step: usize, spots: &mut Vec<usize>) {
        // A step below a sector means a file system's own record, and no medium is small enough to lie in one.
        if step < SECTOR {
            return;
        }
        let is_start = |bytes: &[u8]| {
            floppy::has_magic(bytes)
                || bytes.starts_with(hard_disk::MAGIC)
                || TrackImage::of(bytes).is_some()
                || Tape::starts(bytes)
        };
        spots.extend((0..window.len()).step_by(step).filter(|&at| window.get(at..).is_some_and(is_start)));
    }

    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>> {
        let rest = disk.part(spot..disk.len());
        if self.charged > BASE_ALLOWANCE.saturating_add(disk.len().saturating_mul(ALLOWANCE_PER_BYTE)) {
            return Err(Error::limit("the disk has more headers of media than it could hold"));
        }
        self.charged += TABLE_BYTES;
        let Some((ending, longest)) = kind_of(&rest) else { return Ok(None) };
        let volume = match image::read(&rest.part(0..longest), false) {
            Err(error) if error.kind == ErrorKind::Corrupt => return Ok(None),
            volume => volume?,
        };
        self.charged += volume.shown.slots.len() as u64 * SLOT_BYTES;
        // An empty medium is skipped, so that the databases that it held before a quick format are still found.
        if !volume.files.iter().any(|file| file.standing == Standing::Live && !file.blocks.is_empty()) {
            return Ok(None);
        }
        let is_checked = !volume.checks.is_empty() || volume.tracks.is_some();

        let carving = Carving::new(spot..spot + volume.image_bytes.min(rest.len()), ("", ending));
        let end = if is_checked { End::Exact } else { End::AtMost };
        Ok(Some(Carving { end, scatters_files: true, is_provable: is_checked, ..carving }))
    }
}

/// The ending for the name of the medium that `rest` starts with, and how long its image can be.
fn kind_of(rest: &Source) -> Option<(&'static str, u64)> {
    if let Some(geometry) = Geometry::stated(rest.head()) {
        return Some((".img", geometry.image_bytes(Sides::Both)));
    }
    match TrackImage::of(rest.head()) {
        Some(tracks) if !tracks.holds_a_floppy(rest) => None,
        Some(TrackImage::Hfe) => Some((".hfe", u64::MAX)),
        Some(TrackImage::Imd) => Some((".imd", u64::MAX)),
        None if hard_disk::Header::parse(rest.head()).is_some() => Some((".win", u64::MAX)),
        None => {
            let is_cartridge = rest.head().starts_with(DUMP) || Tape::is_whole_image(&rest.part(0..CARTRIDGE_BYTES));
            is_cartridge.then_some((".mdv", CARTRIDGE_BYTES))
        }
    }
}
