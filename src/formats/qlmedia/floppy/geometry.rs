//! A floppy's header, and where it puts each sector.

use crate::archive::Region;
use crate::formats::qlmedia::medium::{Medium, Places};
use crate::input::{Cursor, Source};

pub const HEADER_BYTES: u64 = 96;
/// Of a double-sided, double-density disk.
pub const USUAL_BYTES: u64 = 737_280;
const USUAL_ORDER: [u8; 18] = [0, 3, 6, 0x80, 0x83, 0x86, 1, 4, 7, 0x81, 0x84, 0x87, 2, 5, 8, 0x82, 0x85, 0x88];
const MAX_PER_CYLINDER: u64 = 56;

pub struct Geometry {
    pub sector_bytes: u64,
    sectors: u64,
    per_track: u64,
    per_group: u64,
    skew: u64,
    /// For each logical sector of a cylinder: the side in bit 7, and the sector.
    order: Vec<u8>,
    /// `None` if the header is lost.
    pub root_length: Option<u64>,
}

pub fn has_magic(head: &[u8]) -> bool {
    head.starts_with(b"QL5A") || head.starts_with(b"QL5B")
}

impl Geometry {
    pub fn stated(head: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::at(head, 24);
        let mut next = || cursor.u16_be().map(u64::from);
        let (sectors, per_track, per_cylinder, _cylinders, per_group) = (next()?, next()?, next()?, next()?, next()?);
        let (root_sectors, root_bytes, skew) = (next()?, next()?, next()?);
        let is_sane = per_track > 0
            && per_group > 0
            && [per_track, 2 * per_track].contains(&per_cylinder)
            && per_cylinder <= MAX_PER_CYLINDER;
        if !has_magic(head) || !is_sane {
            return None;
        }
        // The header does not say that a disk is of extra density.
        let sector_bytes = if head.starts_with(b"QL5B") && (per_track, per_group) == (10, 1) { 2048 } else { 512 };
        let (order, root_length) =
            (cursor.take(per_cylinder as usize)?.into(), Some(root_sectors * sector_bytes + root_bytes));
        Some(Self { sector_bytes, sectors, per_track, per_group, skew, order, root_length })
    }

    /// Without a header, an image of the usual size is taken for the usual kind.
    pub fn of(source: &Source) -> Option<Self> {
        let usual = || Self {
            sector_bytes: 512,
            sectors: 1440,
            per_track: 9,
            per_group: 3,
            skew: 5,
            order: USUAL_ORDER.into(),
            root_length: None,
        };
        Self::stated(source.head()).or_else(|| (source.len() == USUAL_BYTES).then(usual))
    }

    pub fn groups(&self) -> u32 {
        (self.sectors / self.per_group) as u32
    }

    pub fn bytes(&self) -> u64 {
        self.sectors * self.sector_bytes
    }

    pub fn medium(&self, source: &Source) -> Medium {
        let per_cylinder = self.order.len() as u64;
        // A single-sided disk may have been dumped with both sides.
        let stride = if per_cylinder == self.per_track && source.len() == 2 * self.bytes() {
            2 * per_cylinder
        } else {
            per_cylinder
        };
        let offset = |logical: u64| {
            let (cylinder, place) =
                (logical / per_cylinder, u64::from(*self.order.get((logical % per_cylinder) as usize)?));
            let in_track = ((place & 0x7f) + cylinder * self.skew) % self.per_track;
            Some(self.sector_bytes * (cylinder * stride + (place >> 7) * self.per_track + in_track))
        };
        let places =
            Places::Scattered { sectors: (0..self.sectors).map(offset).collect(), sector_bytes: self.sector_bytes };
        Medium { source: source.clone(), unit: "group", unit_bytes: self.per_group * self.sector_bytes, places }
    }

    /// A table that names a sector twice would give files each other's bytes.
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
