//! Which sector holds each block of a file: by the map, or else by the sectors' own headers.

use super::tape::{Claim, SECTORS, Sector, Tape};
use crate::diagnostics::{Code, Finding};
use crate::formats::qlmedia::file::{Block, File};
use crate::formats::qlmedia::remains::RIVALS;
use crate::formats::qlmedia::slot::Slot;
use crate::formats::qlmedia::volume::Use;

pub const LAST_FILE: u8 = 0xef;
const THE_MAP: u8 = 0xf8;
/// The driver puts a file's next block about this many sectors further down.
const INTERLEAVE: i64 = 13;

/// The map in sector 0, which says for each sector which block of which file it holds.
pub struct Map(Vec<Claim>);

impl Map {
    /// Reads the map. `None` if it is lost.
    pub fn of(tape: &Tape) -> Option<Self> {
        let pairs = tape.sector(0)?.data.as_chunks().0.iter().take(SECTORS);
        let claims: Vec<_> = pairs.map(|&[file, block]| Claim { file, block }).collect();
        (claims.first()?.file == THE_MAP && claims.iter().any(|claim| claim.file == 0)).then_some(Self(claims))
    }

    pub fn claim(&self, sector: u32) -> Option<Claim> {
        self.0.get(sector as usize).copied()
    }

    pub fn use_of(&self, sector: u32) -> Use {
        match self.claim(sector).map(|claim| claim.file) {
            Some(..=LAST_FILE) => Use::Taken,
            Some(THE_MAP) => Use::Map,
            Some(0xfc | 0xfd) => Use::Free,
            Some(0xfe) => Use::Bad,
            Some(0xff) | None => Use::Absent,
            Some(_) => Use::Unknown,
        }
    }

    /// Gives the file its blocks, and a fault for each of the first `needed` that is not where both map and header say.
    pub fn fill(&self, tape: &Tape, number: u8, needed: u64, file: &mut File) {
        let is_of_file = |&(unit, sector): &(u32, &Sector)| {
            sector.claim.file == number || self.claim(unit).is_some_and(|claim| claim.file == number)
        };
        let sectors: Vec<_> = tape.all().filter(is_of_file).collect();
        for block in 0..=u8::MAX {
            let claim = Claim { file: number, block };
            let is_needed = u64::from(block) < needed;
            let mapped = || sectors.iter().copied().filter(|&(unit, _)| self.claim(unit) == Some(claim));
            let unused = || sectors.iter().copied().filter(|&(unit, _)| self.use_of(unit) != Use::Taken && unit != 0);
            let ((unit, sector), fault) = if let Some(agreeing) = mapped().find(|(_, sector)| sector.claim == claim) {
                (agreeing, None)
            } else if let Some(other) = mapped().next() {
                (other, Some("by the map, but the sector says otherwise"))
            } else if let Some(stray) = unused().find(|(_, sector)| is_needed && sector.claim == claim) {
                (stray, Some("by that sector's own word, but the map says otherwise"))
            } else {
                continue;
            };
            file.blocks.push(Block { number: block.into(), unit });
            if let Some(fault) = fault.filter(|_| is_needed) {
                file.faults.push(
                    Finding::lost(Code::Corrupt, format!("its block {block} is sector {unit} {fault}"))
                        .at(sector.offset),
                );
            }
        }
    }
}

/// The sectors to choose from when there is no map. Freed sectors keep their headers, so several may claim one block.
pub struct Pool<'a> {
    pub tape: &'a Tape,
    pub units: Vec<u32>,
}

impl Pool<'_> {
    /// The sectors whose headers have this file's number.
    pub fn of_file(&self, number: u8) -> Self {
        let is_its = |unit: &u32| self.tape.sector(*unit).is_some_and(|sector| sector.claim.file == number);
        Self { tape: self.tape, units: self.units.iter().copied().filter(is_its).collect() }
    }

    pub fn claiming(&self, claim: Claim) -> Vec<u32> {
        let has_claim = |&unit: &u32| self.tape.sector(unit).is_some_and(|sector| sector.claim == claim);
        self.units.iter().copied().filter(has_claim).collect()
    }

    pub fn leading(&self, unit: u32) -> Option<Slot> {
        Slot::parse(&self.tape.sector(unit)?.data)
    }

    /// Picks, among the sectors that claim one block, the one that the driver would have taken after `previous`.
    fn choose(&self, rivals: &[u32], previous: u32, file: &mut File) -> Option<u32> {
        let length = self.tape.all().last().map_or(1, |(last, _)| i64::from(last) + 1);
        let chosen = rivals
            .iter()
            .copied()
            .min_by_key(|&unit| (i64::from(previous) - INTERLEAVE - i64::from(unit)).rem_euclid(length))?;
        let data = |unit: u32| self.tape.sector(unit).map(|sector| &sector.data);
        if rivals.iter().any(|&rival| data(rival) != data(chosen)) {
            file.doubt(RIVALS);
        }
        Some(chosen)
    }

    /// Gives the file its blocks below `needed`, with one of `firsts` as block 0.
    pub fn fill(&self, number: u8, firsts: &[u32], needed: u64, file: &mut File) {
        for block in (0..=u8::MAX).take(needed as usize) {
            let rivals = if block == 0 { firsts.into() } else { self.claiming(Claim { file: number, block }) };
            let previous = file.blocks.last().map_or(0, |last| last.unit);
            if let Some(unit) = self.choose(&rivals, previous, file) {
                file.blocks.push(Block { number: block.into(), unit });
            }
        }
    }

    /// As [`Pool::fill`], for a file whose entry tells which block 0 is its own.
    pub fn fill_listed(&self, number: u8, needed: u64, file: &mut File) {
        let all = self.claiming(Claim { file: number, block: 0 });
        let is_own =
            |unit: &u32| self.leading(*unit).zip(file.slot).is_some_and(|(leading, slot)| leading.is_copy_of(&slot));
        let own: Vec<_> = all.iter().copied().filter(is_own).collect();
        if own.is_empty() && file.slot.is_some() {
            file.doubt("its first block does not repeat its entry, and may be an older file's");
        }
        self.fill(number, if own.is_empty() { &all } else { &own }, needed, file);
    }
}
