//! One thing that the search has found, and where its bytes are.

use std::ops::Range;

use crate::formats::{Carving, End, Format};
use crate::input::{Pieces, SECTOR, Source};

pub struct Find {
    pub format: &'static dyn Format,
    pub carving: Carving,
    /// The bytes that the carving's range refers to.
    pub place: Place,
    /// The result of checking the find. `None` until it has been checked.
    pub soundness: Option<Soundness>,
}

pub enum Place {
    Disk,
    /// A patched copy of the bytes at this offset: a file system's record that holds a small file, or a file whose
    /// first bytes are lost.
    Restored(u64, Box<Source>),
    Pieces(Box<Pieces>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Soundness {
    Damaged,
    /// Nothing is wrong with the find, but it has no checksums.
    Unchecked,
    /// Some of the find's entries have no checksum, and all others pass.
    PartlyProved,
    Proved,
}

impl Find {
    pub fn new(format: &'static dyn Format, carving: Carving, place: Place) -> Self {
        Self { format, carving, place, soundness: None }
    }

    /// The find's offset on the disk, after which it is named.
    pub fn start(&self) -> u64 {
        let base = match &self.place {
            Place::Disk => 0,
            Place::Restored(offset, _) => *offset,
            Place::Pieces(pieces) => pieces.ranges().next().map_or(0, |first| first.start),
        };
        base + self.carving.range.start
    }

    /// Whether the find lies where a file system would start a file, and is taken to lie in one piece so far.
    pub fn may_be_first_piece(&self) -> bool {
        matches!(self.place, Place::Disk) && self.start().is_multiple_of(SECTOR as u64)
    }

    pub fn exact_length(&self) -> Option<u64> {
        (self.carving.end == End::Exact).then(|| self.carving.length())
    }

    /// The ranges of the disk that the find covers, or may cover if its end is open.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        match &self.place {
            Place::Disk => vec![self.carving.range.clone()],
            Place::Restored(..) => Vec::new(),
            Place::Pieces(pieces) => pieces.clone().resized(self.carving.range.end).ranges().collect(),
        }
    }

    pub fn source(&self, disk: &Source) -> Source {
        match &self.place {
            Place::Disk => self.carving.cut_from(disk),
            Place::Restored(_, file) => self.carving.cut_from(file),
            Place::Pieces(pieces) => self.carving.cut_from(&pieces.source(disk)),
        }
    }
}
