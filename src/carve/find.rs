//! What the search has found: where its bytes are, whether they pass their checksums, and which finds are only parts or copies.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rangemap::RangeSet;

use crate::archive::{Integrity, Listed};
use crate::diagnostics::{Finding, Muted, Progress, Result};
use crate::formats::{Carver, Carving, End, Format, OldFiles, Options};
use crate::source::{Backing, Holes, SECTOR, Source, Splice};
use crate::tree::Input;

pub struct Find {
    pub format: &'static dyn Format,
    pub carving: Carving,
    /// The bytes that the carving's range refers to.
    pub place: Site,
    /// The result of checking the find. `None` until it has been checked.
    pub soundness: Option<Soundness>,
}

pub enum Site {
    Disk,
    /// A patched copy of the bytes at this offset: a file system's record that holds a small file, or a file whose
    /// first bytes are lost.
    Restored(u64, Box<Source>),
    Pieces(Box<Splice>),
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
    pub fn new(format: &'static dyn Format, carving: Carving, place: Site) -> Self {
        Self { format, carving, place, soundness: None }
    }

    /// The find's offset on the disk, after which it is named.
    pub fn start(&self) -> u64 {
        let base = match &self.place {
            Site::Disk => 0,
            Site::Restored(offset, _) => *offset,
            Site::Pieces(pieces) => pieces.ranges().next().map_or(0, |first| first.start),
        };
        base + self.carving.range.start
    }

    /// Whether the find lies where a file system would start a file, and is taken to lie in one piece so far.
    pub fn may_be_first_piece(&self) -> bool {
        matches!(self.place, Site::Disk) && self.start().is_multiple_of(SECTOR as u64)
    }

    /// Whether an old file in one piece starts at the find, and covers it.
    pub fn lies_in_one_file(&self, old: &dyn OldFiles) -> bool {
        old.starting_at(self.start())
            .iter()
            .any(|file| file.pieces.is_contiguous() && file.pieces.len() >= self.carving.length())
    }

    pub fn exact_length(&self) -> Option<u64> {
        (self.carving.end == End::Exact).then(|| self.carving.length())
    }

    /// The ranges of the disk that the find covers, or may cover if its end is open.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        match &self.place {
            Site::Disk => vec![self.carving.range.clone()],
            Site::Restored(..) => Vec::new(),
            Site::Pieces(pieces) => pieces.clone().resized(self.carving.range.end).ranges().collect(),
        }
    }

    pub fn source(&self, disk: &Source) -> Source {
        match &self.place {
            Site::Disk => self.carving.cut_from(disk),
            Site::Restored(_, file) => self.carving.cut_from(file),
            Site::Pieces(pieces) => self.carving.cut_from(&pieces.over(disk)),
        }
    }
}

/// A read costs as much as this many bytes, however short it is.
const READ_COST: u64 = 1024;
/// The cost of opening a find.
const OPENING_COST: u64 = 8 * READ_COST;

/// Checks what the carver has found. It counts its work in bytes read or decoded, never in time, so that the result is
/// the same on every machine.
pub struct Checker<'a> {
    /// The disk. What is read through this is counted.
    pub disk: Source,
    pub options: &'a Arc<Options>,
    pub progress: &'a dyn Progress,
    spent: Arc<AtomicU64>,
}

/// The count of work at which a search has to stop.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bound(u64);

struct Counted {
    disk: Source,
    progress: Arc<dyn Progress>,
    spent: Arc<AtomicU64>,
}

impl Backing for Counted {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        self.spent.fetch_add(READ_COST.max(buffer.len() as u64), Relaxed);
        self.progress.searched(0);
        self.disk.fill(buffer, offset)
    }

    fn known_holes(&self, range: std::ops::Range<u64>) -> Holes {
        self.disk.part(range).known_holes()
    }
}

impl<'a> Checker<'a> {
    pub fn new(disk: &Source, options: &'a Arc<Options>, progress: &'a Arc<dyn Progress>) -> Self {
        let spent = Arc::<AtomicU64>::default();
        let counted = Counted { disk: disk.clone(), progress: progress.clone(), spent: spent.clone() };
        Self { disk: Source::new(counted, disk.len()), options, progress: &**progress, spent }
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
        format.as_searchable().carver(self.options).unwrap_or(None)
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
            let copied = entries.item(index).copy_to(&mut io::sink(), &Muted(None))?;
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

/// The work limit: this many times the disk, plus [`BASE_ALLOWANCE`]. Only finds that overlap by design need more.
const ALLOWANCE_PER_BYTE: u64 = 4;
const BASE_ALLOWANCE: u64 = 16 << 20;

/// Returns the finds that remain, by offset. `taken` has the ranges of other files that are proved.
pub fn sift(mut finds: Vec<Find>, taken: &RangeSet<u64>, checker: &Checker) -> Vec<Find> {
    let bound = checker.allow_readings(ALLOWANCE_PER_BYTE, BASE_ALLOWANCE);
    finds.retain(|find| !taken.contains(&find.start()));
    let outermost = without_parts(finds, checker, bound);
    without_copies(outermost, checker, bound)
}

fn is_whole(find: &mut Find, checker: &Checker, bound: Bound) -> bool {
    checker.soundness(find, bound) > Some(Soundness::Damaged)
}

/// Drops the finds that lie inside a sound one, such as a database in an archive. A damaged archive may only seem to
/// cover its neighbours.
fn without_parts(mut finds: Vec<Find>, checker: &Checker, bound: Bound) -> Vec<Find> {
    finds.sort_by_key(|find| (find.start(), !find.ranges().is_empty()));
    finds.dedup_by_key(|find| (find.start(), find.format.name()));
    let starts: Vec<_> = finds.iter().map(Find::start).collect();
    let mut covered = RangeSet::new();
    let mut scattered = RangeSet::new();
    for find in &mut finds {
        if covered.contains(&find.start()) {
            continue;
        }
        // Its own first byte is left out, so that it does not cover itself.
        let mut ranges = find.ranges();
        if let Some(first) = ranges.first_mut() {
            first.start += 1;
        }
        let has_find = |range: &std::ops::Range<u64>| {
            starts.get(starts.partition_point(|&start| start < range.start)).is_some_and(|&next| next < range.end)
        };
        let covers = find.exact_length().is_some() && ranges.iter().any(has_find) && is_whole(find, checker, bound);
        for range in ranges.into_iter().filter(|range| !range.is_empty()) {
            if covers {
                covered.insert(range);
            } else if find.carving.scatters_files {
                scattered.insert(range);
            }
        }
    }
    finds.retain(|find| {
        let start = find.start();
        let is_piece = scattered.contains(&start) && !start.is_multiple_of(SECTOR as u64) && !find.ranges().is_empty();
        !covered.contains(&start) && !is_piece
    });
    finds
}

fn without_copies(mut finds: Vec<Find>, checker: &Checker, bound: Bound) -> Vec<Find> {
    finds.sort_by(|one, other| one.carving.identity.cmp(&other.carving.identity));
    let mut kept = Vec::new();
    let mut finds = finds.into_iter().peekable();
    while let Some(first) = finds.next() {
        let identity = first.carving.identity.clone();
        let mut copies = vec![first];
        while let Some(copy) = finds.next_if(|next| identity.is_some() && next.carving.identity == identity) {
            copies.push(copy);
        }
        let whole =
            if copies.len() > 1 { copies.iter_mut().position(|copy| is_whole(copy, checker, bound)) } else { None };
        kept.push(copies.swap_remove(whole.unwrap_or(0)));
    }
    kept.sort_by_key(Find::start);
    kept
}
