//! Track images of floppies, which say which sectors are bad. Each is decoded into a raw image with holes.

mod hfe;
mod imd;
mod sectors;

use super::floppy::{self, Geometry, MAX_CYLINDERS, Sides, USUAL_CYLINDERS};
use super::volume::{Tracks, Volume};
use crate::diagnostics::{Error, Result};
use crate::source::{Cause, Source, Splice};
use sectors::{Address, Sector, Sectors};

/// The most cylinders that are decoded. A 40-cylinder disk shows twice its number in a drive that does not step twice.
const MAX_DECODED: usize = 2 * MAX_CYLINDERS as usize;
const HEADER: Address = Address { cylinder: 0, side: 0, number: 1 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TrackImage {
    Hfe,
    Imd,
}

impl TrackImage {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            _ if head.starts_with(hfe::MAGIC) => Some(Self::Hfe),
            _ if head.starts_with(imd::MAGIC) => Some(Self::Imd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Hfe => "a QL floppy in an HFE track image",
            Self::Imd => "a QL floppy in an IMD track image",
        }
    }

    fn decode(self, source: &Source, cylinders: usize) -> Result<Sectors> {
        match self {
            Self::Hfe => hfe::decode(source, cylinders),
            Self::Imd => imd::decode(source, cylinders),
        }
    }

    /// Whether the image's first cylinder has a QL's header or directory. A track image may be of any machine's disk.
    pub fn holds_a_floppy(self, source: &Source) -> bool {
        self.decode(source, 1).is_ok_and(|sectors| geometry_of(&sectors).is_some())
    }

    /// The floppy's first sector. Empty if that is bad.
    pub fn header(self, source: &Source) -> Result<Vec<u8>> {
        Ok(self.decode(source, 1)?.sound(HEADER).map_or(Vec::new(), Vec::from))
    }

    pub fn raw_image(self, source: &Source) -> Result<Source> {
        self.decode_all(source).map(|(sectors, geometry)| raw_image(&sectors, &geometry))
    }

    fn decode_all(self, source: &Source) -> Result<(Sectors, Geometry)> {
        let sectors = self.decode(source, MAX_DECODED)?;
        let geometry = geometry_of(&sectors).or_else(|| usual_geometries(&sectors).next());
        let geometry = geometry.ok_or_else(|| Error::corrupt("the track image holds no sectors of a QL floppy"))?;
        Ok((sectors, geometry))
    }

    pub fn read(self, source: &Source, wants_deleted: bool) -> Result<Volume> {
        let (sectors, geometry) = self.decode_all(source)?;
        let mut volume = floppy::read_sides(&raw_image(&sectors, &geometry), &geometry, Sides::Both, wants_deleted)?;
        let Sectors { regions, offsets, image_bytes, findings, .. } = sectors;
        volume.tracks = Some(Tracks { regions, cylinder_bytes: 2 * geometry.track_bytes(), offsets, findings });
        volume.image_bytes = image_bytes;
        volume.shown.kind = self.name();
        if self == Self::Hfe {
            // A sector that fails its CRC is a hole, so all others have passed.
            volume.checks = vec![true; volume.uses.len()];
        }
        Ok(volume)
    }
}

/// The geometry that the header states, or else one under which there is a directory.
fn geometry_of(sectors: &Sectors) -> Option<Geometry> {
    let stated = sectors.sound(HEADER).and_then(Geometry::stated);
    stated.or_else(|| usual_geometries(sectors).find(|usual| floppy::has_directory(&raw_image(sectors, usual), usual)))
}

/// The usual geometries for as many sectors a track as were found.
fn usual_geometries(sectors: &Sectors) -> impl Iterator<Item = Geometry> {
    let highest = sectors.by_address.keys().map(|address| u64::from(address.number)).max().unwrap_or(0);
    Geometry::usual().filter(move |usual| (usual.per_track * 2 / 3..usual.per_track * 4 / 3).contains(&highest))
}

/// Both sides of every cylinder, with a hole for each sector that is bad or was not found.
fn raw_image(sectors: &Sectors, geometry: &Geometry) -> Source {
    let last = sectors.by_address.keys().next_back().map_or(0, |address| address.cylinder);
    let mut bytes = Vec::new();
    let mut pieces = Vec::new();
    for cylinder in 0..=last.max(USUAL_CYLINDERS as u8 - 1) {
        for (side, number) in (0..2).flat_map(|side| (1..=geometry.per_track as u8).map(move |number| (side, number))) {
            pieces.push(match sectors.by_address.get(&Address { cylinder, side, number }) {
                Some(Sector::Sound(data)) if data.len() as u64 == geometry.sector_bytes => {
                    bytes.extend_from_slice(data);
                    Ok(bytes.len() as u64 - geometry.sector_bytes..bytes.len() as u64)
                }
                Some(_) => Err(Cause::NotImaged),
                None => Err(Cause::Missing),
            });
        }
    }
    let mut image = Splice::default();
    for piece in pieces {
        match piece {
            Ok(range) => image.push(range, None),
            Err(cause) => image.pad_to(image.len() + geometry.sector_bytes, Some(cause)),
        }
    }
    image.over(&bytes.into())
}
