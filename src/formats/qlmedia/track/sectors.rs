//! What a decoder gets out of a track image.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::archive::Region;
use crate::diagnostics::{Finding, counted};
use crate::formats::qlmedia::floppy::MAX_CYLINDERS;

/// No QL floppy has more sectors on a track, or larger ones.
pub const MAX_PER_TRACK: u8 = 56;
const MAX_SIZE_CODE: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub cylinder: u8,
    pub side: u8,
    /// Sectors count from 1.
    pub number: u8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sector {
    Sound(Vec<u8>),
    /// The sector fails its CRC, or the tool found no data for it.
    Bad,
    /// The sector was read twice without an error, and the two reads differ.
    Disputed,
}

#[derive(Default)]
pub struct Sectors {
    pub by_address: BTreeMap<Address, Sector>,
    /// The parts of the image, for `inspect`.
    pub regions: Vec<Region>,
    /// Each cylinder's offset in the image.
    pub offsets: BTreeMap<u64, u64>,
    /// Where the image ends, if other bytes follow it.
    pub image_bytes: u64,
    pub findings: Vec<Finding>,
}

/// The length of a sector with this size code. `None` for one that no QL has.
pub fn sector_bytes(code: u8) -> Option<usize> {
    (code <= MAX_SIZE_CODE).then(|| 128 << code)
}

impl Sectors {
    /// Adds the sectors that lie in this range of the image. Of several reads of one, a sound one counts.
    pub fn add(&mut self, span: Range<u64>, name: String, sectors: Vec<(Address, Sector)>) {
        let is_possible = |address: &Address| {
            u64::from(address.cylinder) < MAX_CYLINDERS && (1..=MAX_PER_TRACK).contains(&address.number)
        };
        let mut addresses = Vec::new();
        for (address, sector) in sectors.into_iter().filter(|(address, _)| is_possible(address)) {
            self.offsets.entry(address.cylinder.into()).or_insert(span.start);
            let known = self.by_address.entry(address).or_insert(Sector::Bad);
            match (&*known, sector) {
                (Sector::Bad, sector) => *known = sector,
                (Sector::Sound(one), Sector::Sound(other)) if *one != other => *known = Sector::Disputed,
                _ => {}
            }
            addresses.push(address);
        }
        addresses.sort();
        addresses.dedup();
        let bad = addresses.iter().filter(|address| self.sound(**address).is_none());
        let bad = bad.map(|address| format!("; sector {} of side {} is bad", address.number, address.side));
        let value = counted(addresses.len(), "sector") + &bad.collect::<String>();
        self.regions.push(Region::new(span, name, value));
    }

    pub fn sound(&self, address: Address) -> Option<&[u8]> {
        match self.by_address.get(&address)? {
            Sector::Sound(data) => Some(data),
            Sector::Bad | Sector::Disputed => None,
        }
    }
}
