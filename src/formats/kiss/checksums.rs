//! Where each section's CRC lies.
//!
//! Walking the sections by position, each adds its CRC to a queue, and each one's padding takes as many from the front
//! as fit. Nearly always a section's CRC directly follows it, so only the exceptions are stored.

use std::collections::VecDeque;
use std::ops::Range;

use super::index::Index;
use super::slot::Slot;

pub const CRC_BYTES: u64 = 4;

/// How many CRCs fit in a section's padding.
#[inline]
pub fn capacity(slot: Slot) -> usize {
    (slot.padded_end().saturating_sub(slot.end()) / CRC_BYTES) as usize
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CrcLocation {
    At(u64),
    /// A bad slot has upset the queue, so this offset is a guess. A match here counts; a mismatch does not.
    Probably(u64),
    Nowhere,
}

pub struct CrcLocations {
    /// The CRCs that do not directly follow their section, sorted by slot number.
    exceptions: Vec<(usize, CrcLocation)>,
}

impl CrcLocations {
    pub fn new(index: &Index) -> Self {
        let header = &index.header;
        let mut walk = Walk { end: header.area.start, ..Walk::default() };
        let mut names = header.sound_slot(index.names_slot);
        // Name order is position order, or else a damaged slot has made files overlap and slot order is the truer one.
        for number in (0..index.file_count()).map(|file| index.slot_number(file)) {
            let slot = header.sound_slot(number);
            if let Some(names) = names.take_if(|names| names.start() < slot.map_or(walk.end + 1, Slot::start)) {
                walk.visit(index.names_slot, Some(names));
            }
            walk.visit(number, slot);
        }
        if names.is_some() {
            walk.visit(index.names_slot, names);
        }
        walk.give_up_queue();
        walk.exceptions.sort_by_key(|&(number, _)| number);
        Self { exceptions: walk.exceptions }
    }

    pub fn of(&self, number: usize, slot: Slot) -> CrcLocation {
        let exception = self.exceptions.binary_search_by_key(&number, |&(number, _)| number).ok();
        exception.and_then(|at| self.exceptions.get(at)).map_or(CrcLocation::At(slot.end()), |&(_, place)| place)
    }
}

#[derive(Default)]
struct Walk {
    queue: VecDeque<usize>,
    /// How many more CRCs may be queued, because a bad slot's padding may not have taken them.
    doubt: usize,
    exceptions: Vec<(usize, CrcLocation)>,
    /// Where the last section's blocks end, and the range of `exceptions` that lie in its padding.
    end: u64,
    guests: Range<usize>,
}

impl Walk {
    fn give_up_queue(&mut self) {
        self.doubt += self.queue.len();
        self.exceptions.extend(self.queue.drain(..).map(|number| (number, CrcLocation::Nowhere)));
    }

    #[inline(always)]
    fn visit(&mut self, number: usize, slot: Option<Slot>) {
        let is_settled = self.doubt == 0 && self.queue.is_empty() && self.guests.is_empty();
        match slot {
            Some(slot) if is_settled && capacity(slot) > 0 => self.end = slot.padded_end(),
            _ => self.visit_exception(number, slot),
        }
    }

    #[cold]
    fn visit_exception(&mut self, number: usize, slot: Option<Slot>) {
        let guests = std::mem::take(&mut self.guests);
        let Some(slot) = slot else {
            self.queue.push_back(number);
            return self.give_up_queue();
        };
        if std::mem::replace(&mut self.end, slot.padded_end()) != slot.start() {
            // The last section may be wrong about its end, which must not cost the files whose CRCs it holds.
            for (_, place) in self.exceptions.get_mut(guests).unwrap_or_default() {
                if let CrcLocation::At(offset) = *place {
                    *place = CrcLocation::Probably(offset);
                }
            }
        }
        let room = capacity(slot);
        self.guests = self.exceptions.len()..self.exceptions.len() + room.min(self.queue.len());
        self.queue.push_back(number);
        let taken = room.min(self.queue.len());
        let place = if self.doubt == 0 { CrcLocation::At } else { CrcLocation::Probably };
        let offsets = (slot.end()..).step_by(CRC_BYTES as usize).map(place);
        self.exceptions.extend(self.queue.drain(..taken).zip(offsets));
        self.doubt = self.doubt.saturating_sub(room - taken);
    }
}
