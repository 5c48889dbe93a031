//! Holds finds to their checksums, and counts the work that this takes.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::find::{Find, Soundness};
use crate::archive::{Integrity, Listed};
use crate::diagnostics::{Result, Severity};
use crate::formats::{Carving, Format, Options};
use crate::input::{Backing, Holes, Input, Source};
use crate::output::Origin;

/// A read costs as much as this many bytes, however short it is.
const READ_COST: u64 = 1024;
/// So does opening a find, as a multiple of that.
const OPENING_COST: u64 = 8 * READ_COST;

/// Work is counted in bytes that are read or decoded, and never in time, so that the result is the same on every machine.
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

    /// The bound that allows `work` more from now on.
    pub fn allow(&self, work: u64) -> Bound {
        Bound(self.spent.load(Relaxed).saturating_add(work))
    }

    /// As [`Checker::allow`], for so many times the disk's size, and `more` so that a small disk gets enough.
    pub fn allow_readings(&self, count: u64, more: u64) -> Bound {
        self.allow(self.disk.len().saturating_mul(count).saturating_add(more))
    }

    pub fn is_within(&self, bound: Bound) -> bool {
        self.spent.load(Relaxed) < bound.0
    }

    pub fn charge(&self, work: u64) {
        self.spent.fetch_add(work, Relaxed);
    }

    /// What `format` finds at the start of `file`. A carver keeps counts of all that it has seen, so this takes a new one.
    pub fn measure(&self, format: &dyn Format, file: &Source) -> Option<Carving> {
        self.charge(OPENING_COST);
        // The scan has reported what cannot be measured, and a guess at its pieces has no claim to a second message.
        format.carver(self.options).ok()??.measure(file, 0).ok()?
    }

    /// Checks a find once, and remembers the result. `None` if it is still unchecked when the bound is passed.
    pub fn soundness(&self, find: &mut Find, bound: Bound) -> Option<Soundness> {
        if find.soundness.is_none() && self.is_within(bound) {
            find.soundness = Some(self.check(find.format, find.source(&self.disk)));
        }
        find.soundness
    }

    /// One that cannot be opened counts as damaged. It is kept all the same, and reading it says what is wrong.
    pub fn check(&self, format: &dyn Format, source: Source) -> Soundness {
        self.charge(OPENING_COST);
        self.read_through(format, &source.into()).unwrap_or(Soundness::Damaged)
    }

    fn read_through(&self, format: &dyn Format, input: &Input) -> Result<Soundness> {
        let Listed { entries, findings, .. } = format.open(input, self.options)?.list(0)?;
        if findings.iter().any(|finding| finding.severity == Severity::Damage) {
            return Ok(Soundness::Damaged);
        }
        let mut unchecked = 0;
        for index in 0..entries.count() {
            let before = self.spent.load(Relaxed);
            // A guess at its pieces is judged as it lies, without a repair.
            let copied = Origin::default().read(&*entries, index, &mut io::sink())?;
            // What is compressed costs what it comes to.
            self.spent.fetch_max(before.saturating_add(copied.length), Relaxed);
            match copied.integrity {
                integrity if integrity.is_damaged() => return Ok(Soundness::Damaged),
                Integrity::Unchecked => unchecked += 1,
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
