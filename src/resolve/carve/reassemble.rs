//! Reassembles fragmented finds from the old tables. Each extent list that begins at a find gives another reading of
//! it, and the checksum decides.

use foldhash::HashSet;

use super::check::{Bound, Checker};
use super::find::{Find, Place, Soundness};
use super::tables::{Partition, Tables};
use crate::formats::Format;
use crate::input::{Pieces, SECTOR};

/// The work limit: this many times the disk, plus [`BASE_ALLOWANCE`].
const ALLOWANCE_PER_BYTE: u64 = 6;
const BASE_ALLOWANCE: u64 = 16 << 20;
/// How many lists are tried for one find.
const LISTS_TRIED: usize = 8;

struct Reassembly<'a> {
    partitions: Vec<Partition<'a>>,
    /// The partitions under which a list has been proved right.
    proven: HashSet<usize>,
    checker: &'a Checker<'a>,
    bound: Bound,
}

/// A find as one extent list describes it.
struct Reading {
    find: Find,
    partition: usize,
    /// Whether the list's length equals the one that the find states for itself.
    has_its_length: bool,
}

/// Replaces each find by its best reading, and adds the `duds` that an old table makes whole. False if the bound was reached.
pub fn reassemble(
    finds: &mut Vec<Find>,
    duds: &[(u64, &'static dyn Format)],
    tables: &Tables,
    checker: &Checker,
) -> bool {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    let mut reassembly = Reassembly { partitions: tables.partitions(), proven: HashSet::default(), checker, bound };
    let mut doubtful = Vec::new();
    for (number, find) in finds.iter_mut().enumerate().filter(|(_, find)| find.may_be_first_piece()) {
        let readings = reassembly.readings(find.format, find.start());
        if !readings.is_empty() {
            doubtful.extend(reassembly.improve(find, readings).map(|reading| (number, reading)));
        }
    }
    // A file that has a bad sector too passes no checksum, but most of it lies where its list says.
    for (number, Reading { find: reading, partition, has_its_length }) in doubtful {
        if let Some(find) = finds.get_mut(number).filter(|_| has_its_length || reassembly.proven.contains(&partition)) {
            *find = reading;
        }
    }
    for &(offset, format) in duds {
        let mut readings = reassembly.readings(format, offset);
        let best = reassembly.best(&mut readings);
        finds.extend(
            best.or_else(|| readings.into_iter().find(|reading| reading.has_its_length).map(|reading| reading.find)),
        );
    }
    checker.is_within(bound)
}

impl Reassembly<'_> {
    /// The readings in several pieces of what starts at `offset`, the likeliest first.
    fn readings(&self, format: &'static dyn Format, offset: u64) -> Vec<Reading> {
        let mut offered = Vec::new();
        for (number, partition) in self.partitions.iter().enumerate() {
            offered.extend(
                partition.starting_at(offset).into_iter().enumerate().map(|(rank, pieces)| (number, rank, pieces)),
            );
        }
        // With few files, many partitions are equally likely, so each of those gets one turn before any gets a second.
        offered.sort_by_key(|&(number, rank, _)| if number == 0 { 0 } else { rank });
        let mut tried: Vec<Pieces> = Vec::new();
        let mut readings = Vec::new();
        for (number, _, pieces) in offered {
            let is_new = !pieces.is_contiguous() && !tried.contains(&pieces);
            if is_new && tried.len() < LISTS_TRIED && self.checker.is_within(self.bound) {
                tried.push(pieces.clone());
                readings.extend(self.reading(format, pieces, number));
            }
        }
        readings
    }

    fn reading(&self, format: &'static dyn Format, pieces: Pieces, partition: usize) -> Option<Reading> {
        let carving = self.checker.measure(format, &pieces.source(&self.checker.disk))?;
        // A carver never measures past the end of its file, so the find is measured again with a sector added.
        let roomy = self
            .checker
            .measure(format, &pieces.clone().resized(pieces.len() + SECTOR as u64).source(&self.checker.disk));
        let has_its_length = roomy.is_some_and(|roomy| roomy.range.end == pieces.len());
        Some(Reading { find: Find::new(format, carving, Place::Pieces(pieces.into())), partition, has_its_length })
    }

    /// Takes out the first reading that its checksums prove.
    fn best(&mut self, readings: &mut Vec<Reading>) -> Option<Find> {
        let is_proved = |reading: &mut Reading| {
            self.checker.soundness(&mut reading.find, self.bound) >= Some(Soundness::PartlyProved)
        };
        let proved = readings.iter_mut().position(is_proved)?;
        let Reading { find, partition, .. } = readings.remove(proved);
        self.proven.insert(partition);
        Some(find)
    }

    /// Replaces `find` by a reading that is proved. If none is, and neither is `find`, gives the likeliest.
    fn improve(&mut self, find: &mut Find, mut readings: Vec<Reading>) -> Option<Reading> {
        if let Some(proved) = self.best(&mut readings) {
            *find = proved;
            return None;
        }
        let own = self.checker.soundness(find, self.bound);
        if own >= Some(Soundness::PartlyProved) {
            return None;
        }
        // A journal also has the lists of a file from before it was whole.
        let is_long_enough = |reading: &Reading| Some(reading.find.carving.length()) >= find.exact_length();
        readings.retain(|reading| reading.find.soundness >= own && (reading.has_its_length || is_long_enough(reading)));
        let likeliest = readings.iter().position(|reading| reading.has_its_length).unwrap_or(0);
        readings.into_iter().nth(likeliest)
    }
}
