//! An image of any medium, as an archive.

use std::ops::Range;

use super::cartridge::{self, Tape};
use super::floppy::{self, Geometry};
use super::listing::VolumeListing;
use super::track::TrackImage;
use super::volume::Volume;
use super::{hard_disk, layout};
use crate::archive::{Archive, Layout, Listed};
use crate::diagnostics::{Code, Error, Finding, Result};
use crate::formats::Purpose;
use crate::formats::ql::markers;
use crate::source::Source;

/// The label, the random word and the count of updates in a floppy's header.
const FLOPPY_STAMP: Range<usize> = 4..20;
/// The label and the random word in a hard disk's header.
const HARD_DISK_STAMP: Range<usize> = 4..30;

pub struct Image {
    pub source: Source,
    pub wants_deleted: bool,
    pub wants_headers: bool,
    pub purpose: Purpose,
}

/// The kinds of image, each with what detection has already parsed.
enum Kind {
    HardDisk(hard_disk::Header),
    Tracks(TrackImage),
    Floppy(Geometry),
    Cartridge(Tape),
}

impl Kind {
    /// Tells the medium by its header, or else by its length.
    fn of(source: &Source) -> Result<Option<Self>> {
        Ok(if let Some(header) = hard_disk::Header::parse(source.head()) {
            Some(Self::HardDisk(header))
        } else if let Some(tracks) = TrackImage::of(source.head()) {
            Some(Self::Tracks(tracks))
        } else if let Some(geometry) = floppy::geometry_of(source) {
            Some(Self::Floppy(geometry))
        } else {
            Tape::read(source)?.map(Self::Cartridge)
        })
    }
}

/// Reads a medium's tables.
pub fn read(source: &Source, wants_deleted: bool) -> Result<Volume> {
    let unknown = || Error::corrupt("it has no header of a QL disk that can be used, and no microdrive sectors");
    let volume = match Kind::of(source)?.ok_or_else(unknown)? {
        Kind::HardDisk(header) => hard_disk::read(source, &header, wants_deleted)?,
        Kind::Tracks(tracks) => tracks.read(source, wants_deleted)?,
        Kind::Floppy(geometry) => floppy::read(source, &geometry, wants_deleted)?,
        Kind::Cartridge(tape) => cartridge::read(source, tape, wants_deleted)?,
    };
    Ok(volume.finished())
}

/// As [`Mergeable::checked_sectors`](crate::formats::Mergeable::checked_sectors).
pub fn checked_sectors(source: &Source) -> Result<Source> {
    Ok(match Kind::of(source)? {
        Some(Kind::Tracks(tracks)) => markers::as_holes(&tracks.raw_image(source)?),
        Some(Kind::Cartridge(tape)) if tape.has_sums => tape.in_order(),
        Some(Kind::Cartridge(_) | Kind::HardDisk(_)) => source.clone(),
        // An image that is not recognised may be a floppy that has lost its header and its usual length.
        Some(Kind::Floppy(_)) | None => markers::as_holes(source),
    })
}

/// Whether two images are of one kind of medium, with the same label and random word. One that has lost those may be a
/// copy.
pub fn may_be_copies(one: &Source, other: &Source) -> Result<bool> {
    let Some(((kind, stamp), (other_kind, other_stamp))) = identity(one)?.zip(identity(other)?) else {
        return Ok(true);
    };
    Ok(kind == other_kind && stamp.zip(other_stamp).is_none_or(|(stamp, other)| stamp == other))
}

/// A medium's kind, and its label and random word unless those are lost.
type Identity = (&'static str, Option<Vec<u8>>);

fn identity(source: &Source) -> Result<Option<Identity>> {
    let of_floppy = |head: &[u8]| ("floppy", Geometry::stated(head).and(head.get(FLOPPY_STAMP)).map(Vec::from));
    Ok(match Kind::of(source)? {
        Some(Kind::HardDisk(_)) => Some(("hard disk", source.head().get(HARD_DISK_STAMP).map(Vec::from))),
        Some(Kind::Tracks(tracks)) => Some(of_floppy(&tracks.header(source)?)),
        Some(Kind::Floppy(_)) => Some(of_floppy(source.head())),
        Some(Kind::Cartridge(tape)) => Some(("cartridge", tape.stamp().map(Vec::from))),
        None => None,
    })
}

impl Archive for Image {
    fn list(&self, _: usize) -> Result<Listed> {
        let mut volume = read(&self.source, self.wants_deleted)?;
        let mut findings = std::mem::take(&mut volume.findings);
        // `verify`, and the summary of a run that meets damage, call an HFE image's files checked.
        let counts_checks = self.purpose == Purpose::Verifying
            || self.purpose == Purpose::Contents && !volume.medium.source.known_holes().is_empty();
        if counts_checks && TrackImage::of(self.source.head()) == Some(TrackImage::Hfe) {
            let caveat =
                "an HFE image that was made with ibm.scan, or from another image, has fresh CRCs that hide bad sectors";
            findings.push(Finding::harmless(Code::NotChecked, caveat));
        }
        Ok(Listed::new(VolumeListing::new(volume, self.wants_headers), findings))
    }

    fn layout(&self) -> Result<Layout> {
        Ok(layout::describe(&read(&self.source, true)?))
    }
}
