//! A floppy's header, and where it puts each sector.

use std::borrow::Cow;

use crate::archive::Region;
use crate::formats::qlmedia::medium::{Medium, Places};
use crate::source::{Cursor, Source};

pub const HEADER_BYTES: u64 = 96;
/// The size of a double-sided, double-density disk.
pub const USUAL_BYTES: u64 = 737_280;
pub const USUAL_CYLINDERS: u64 = 80;
/// The most cylinders that an image may have. Tools read a few past the usual 80.
pub const MAX_CYLINDERS: u64 = 86;
const DOUBLE_DENSITY: &[u8] = &[0, 3, 6, 0x80, 0x83, 0x86, 1, 4, 7, 0x81, 0x84, 0x87, 2, 5, 8, 0x82, 0x85, 0x88];
const SINGLE_SIDED: &[u8] = &[0, 3, 6, 1, 4, 7, 2, 5, 8];
const HIGH_DENSITY: &[u8] = &[
    0, 2, 4, 6, 8, 10, 12, 14, 16, 0x80, 0x82, 0x84, 0x86, 0x88, 0x8a, 0x8c, 0x8e, 0x90, //
    1, 3, 5, 7, 9, 11, 13, 15, 17, 0x81, 0x83, 0x85, 0x87, 0x89, 0x8b, 0x8d, 0x8f, 0x91,
];
const MAX_PER_CYLINDER: u64 = 56;

/// Which sides of a disk its image holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sides {
    Formatted,
    /// The image holds both sides, even of a single-sided disk.
    Both,
}

pub struct Geometry {
    pub sector_bytes: u64,
    sectors: u64,
    pub per_track: u64,
    per_group: u64,
    skew: u64,
    /// For each logical sector of a cylinder: the side in bit 7, and the sector.
    order: Cow<'static, [u8]>,
    /// The length of the root directory. `None` if the header is lost.
    pub root_length: Option<u64>,
}

pub fn has_magic(head: &[u8]) -> bool {
    head.starts_with(b"QL5A") || head.starts_with(b"QL5B")
}

impl Geometry {
    pub fn stated(head: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::at(head, 24);
        let mut next = || cursor.u16_be().map(u64::from);
        let sectors = next()?;
        let per_track = next()?;
        let per_cylinder = next()?;
        let _cylinders = next()?;
        let per_group = next()?;
        let root_sectors = next()?;
        let root_bytes = next()?;
        let skew = next()?;
        let is_sane = per_track > 0
            && per_group > 0
            && [per_track, 2 * per_track].contains(&per_cylinder)
            && per_cylinder <= MAX_PER_CYLINDER;
        if !has_magic(head) || !is_sane {
            return None;
        }
        // The header does not say that a disk is of extra density.
        let sector_bytes = if head.starts_with(b"QL5B") && (per_track, per_group) == (10, 1) { 2048 } else { 512 };
        let order = cursor.take(per_cylinder as usize)?.to_vec().into();
        let root_length = Some(root_sectors * sector_bytes + root_bytes);
        Some(Self { sector_bytes, sectors, per_track, per_group, skew, order, root_length })
    }

    /// The geometries that drivers give a disk, the commonest first.
    pub fn usual() -> impl Iterator<Item = Self> {
        [(DOUBLE_DENSITY, 9, 5), (HIGH_DENSITY, 18, 2), (SINGLE_SIDED, 9, 5)].into_iter().map(
            |(order, per_track, skew)| {
                let sectors = USUAL_CYLINDERS * order.len() as u64;
                Self {
                    sector_bytes: 512,
                    sectors,
                    per_track,
                    per_group: 3,
                    skew,
                    order: order.into(),
                    root_length: None,
                }
            },
        )
    }

    /// The usual geometries that an image of this length may have.
    pub fn usual_for(length: u64) -> impl Iterator<Item = Self> {
        Self::usual().filter(move |geometry| {
            let has_tracks = |sides: u64| {
                (sides * USUAL_CYLINDERS..=sides * MAX_CYLINDERS).contains(&(length / geometry.track_bytes()))
            };
            length.is_multiple_of(geometry.track_bytes())
                && (has_tracks(2) || geometry.is_single_sided() && has_tracks(1))
        })
    }

    pub fn is_single_sided(&self) -> bool {
        self.order.len() as u64 == self.per_track
    }

    pub fn groups(&self) -> u32 {
        (self.sectors / self.per_group) as u32
    }

    /// The number of groups that the header and the map fill. The root directory starts in the next.
    pub fn map_groups(&self) -> u32 {
        (HEADER_BYTES + 3 * u64::from(self.groups())).div_ceil(self.per_group * self.sector_bytes) as u32
    }

    pub fn track_bytes(&self) -> u64 {
        self.per_track * self.sector_bytes
    }

    /// How many of the image's tracks there are for each of the disk's.
    fn spacing(&self, sides: Sides) -> u64 {
        if self.is_single_sided() && sides == Sides::Both { 2 } else { 1 }
    }

    pub fn image_bytes(&self, sides: Sides) -> u64 {
        self.sectors * self.sector_bytes * self.spacing(sides)
    }

    pub fn medium(&self, source: &Source, sides: Sides) -> Medium {
        let per_cylinder = self.order.len() as u64;
        let stride = per_cylinder * self.spacing(sides);
        let offset = |logical: u64| {
            let cylinder = logical / per_cylinder;
            let place = u64::from(*self.order.get((logical % per_cylinder) as usize)?);
            let in_track = ((place & 0x7f) + cylinder * self.skew) % self.per_track;
            Some(self.sector_bytes * (cylinder * stride + (place >> 7) * self.per_track + in_track))
        };
        let places =
            Places::Scattered { sectors: (0..self.sectors).map(offset).collect(), sector_bytes: self.sector_bytes };
        Medium { source: source.clone(), unit: "group", unit_bytes: self.per_group * self.sector_bytes, places }
    }

    /// Whether the header's order of sectors names each once. If not, files would get each other's bytes.
    pub fn has_sound_order(&self) -> bool {
        let sides = self.order.len() as u64 / self.per_track;
        let places = self.order.iter().map(|&place| (u64::from(place >> 7), u64::from(place & 0x7f) % self.per_track));
        places.filter(|&(side, _)| side < sides).collect::<foldhash::HashSet<_>>().len() == self.order.len()
    }
}

pub fn describe_header(head: &[u8]) -> Region {
    let names = [
        "free sectors",
        "good sectors",
        "sectors",
        "sectors a track",
        "sectors a cylinder",
        "cylinders",
        "sectors a group",
        "directory's whole sectors",
        "directory's further bytes",
        "skew",
    ];
    let field = |(at, name): (u64, &str)| Some(Region::new(at..at + 2, name, Cursor::at(head, at as usize).u16_be()?));
    Region::new(0..HEADER_BYTES, "header", "").containing((20..).step_by(2).zip(names).filter_map(field))
}
