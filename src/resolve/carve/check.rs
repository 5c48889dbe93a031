//! Checks finds against their checksums, and counts the work that this takes.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::find::{Find, Soundness};
use crate::archive::{Integrity, Listed};
use crate::diagnostics::{Finding, Result};
use crate::formats::{Carver, Carving, Format, Options};
use crate::input::{Backing, Holes, Input, Source};
use crate::output::Origin;

/// A read costs as much as this many bytes, however short it is.
const READ_COST: u64 = 1024;
/// The cost of opening a find.
const OPENING_COST: u64 = 8 * READ_COST;

/// Checks finds, and counts the work in bytes read or decoded. Time is never counted, so the result is the same on
/// every machine.
pub struct Checker<'a> {
    /// The disk. What is read through this is counted.
    pub disk: Source,
    pub options: &'a Arc<Options>,
    spent: Arc<AtomicU64>,
}

/// The count of work at which a search has to stop.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bound(u64);

struct Counted {
    disk: Source,
    spent: Arc<AtomicU64>,
}

impl Backing for Counted {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        self.spent.fetch_add(READ_COST.max(buffer.len() as u64), Relaxed);
        self.disk.fill(buffer, offset)
    }

    fn known_holes(&self, range: std::ops::Range<u64>) -> Holes {
        self.disk.part(range).known_holes()
    }
}

impl<'a> Checker<'a> {
    pub fn new(disk: &Source, options: &'a Arc<Options>) -> Self {
        let spent = Arc::<AtomicU64>::default();
        Self { disk: Source::new(Counted { disk: disk.clone(), spent: spent.clone() }, disk.len()), options, spent }
    }

    /// A bound that allows `work` more from now on.
    pub fn allow(&self, work: u64) -> Bound {
        Bound(self.spent.load(Relaxed).saturating_add(work))
    }

    /// A bound that allows `count` readings of the disk, plus `more` so that a small disk gets enough.
    pub fn allow_readings(&self, count: u64, more: u64) -> Bound {
        self.allow(self.disk.len().saturating_mul(count).saturating_add(more))
    }

    pub fn is_within(&self, bound: Bound) -> bool {
        self.spent.load(Relaxed) < bound.0
    }

    pub fn charge(&self, work: u64) {
        self.spent.fetch_add(work, Relaxed);
    }

    /// A new carver for a guess, which must not add to the counts that the scan's own keeps.
    pub fn carver(&self, format: &dyn Format) -> Option<Box<dyn Carver>> {
        // The scan has made the same carver, so this cannot fail.
        format.carver(self.options).unwrap_or(None)
    }

    /// What `format` finds at the start of `file`.
    pub fn measure(&self, format: &dyn Format, file: &Source) -> Option<Carving> {
        self.charge(OPENING_COST);
        // A failure only rules this guess out. The scan has already reported what it could not measure.
        self.carver(format)?.measure(file, 0).ok()?
    }

    /// Checks a find once, and remembers the result. `None` if it is still unchecked when the bound is passed.
    pub fn soundness(&self, find: &mut Find, bound: Bound) -> Option<Soundness> {
        if find.soundness.is_none() && self.is_within(bound) {
            find.soundness = Some(self.check(find.format, find.source(&self.disk)));
        }
        find.soundness
    }

    /// Reads a find and checks it. One that cannot be opened counts as damaged; it is kept all the same, and reading it
    /// says why.
    pub fn check(&self, format: &dyn Format, source: Source) -> Soundness {
        self.charge(OPENING_COST);
        self.read_through(format, &source.into()).unwrap_or(Soundness::Damaged)
    }

    fn read_through(&self, format: &dyn Format, input: &Input) -> Result<Soundness> {
        let Listed { entries, findings, .. } = format.open(input, self.options)?.list(0)?;
        if findings.iter().any(Finding::is_damage) {
            return Ok(Soundness::Damaged);
        }
        let mut unchecked = 0;
        for index in 0..entries.count() {
            let before = self.spent.load(Relaxed);
            // No repair is tried, since that could make a wrong guess at the pieces pass.
            let copied = Origin::default().read(&*entries, index, &mut io::sink())?;
            // Compressed data is charged by its inflated size.
            self.spent.fetch_max(before.saturating_add(copied.length), Relaxed);
            match copied.integrity {
                integrity if integrity.is_damaged() => return Ok(Soundness::Damaged),
                integrity if integrity == Integrity::UNCHECKED => unchecked += 1,
                _ => {}
            }
        }
        Ok(match unchecked {
            _ if unchecked == entries.count() => Soundness::Unchecked,
            0 => Soundness::Proved,
            _ => Soundness::PartlyProved,
        })
    }
}
