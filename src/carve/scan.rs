//! One pass over a disk, which shows every byte to every carver, and to the readers of old tables.

use std::ops::Range;
use std::sync::Arc;

use super::find::{Find, Site};
use super::tables::{LONGEST_RECORD, Tables};
use crate::diagnostics::{Code, Effect, Finding, Result, counted};
use crate::formats::{Carver, Format, Options};
use crate::source::{Cause, Context, Hole, Holes, SECTOR, Source, Splice, page_aligned};

/// How much is read at a time: little enough to stay in the processor's cache from one carver to the next.
const WINDOW: usize = 256 << 10;
/// The carvers see this much of the next window too.
const OVERLAP: usize = LONGEST_RECORD;
/// Of the spots that could not be looked at, this many are named.
const FAILURES_NAMED: usize = 8;
/// How many failed signature matches are remembered.
const MAX_FALSE_STARTS: usize = 1 << 20;

pub struct Scan<'a> {
    pub carvers: Vec<(&'static dyn Format, Box<dyn Carver>)>,
    pub finds: Vec<Find>,
    /// The sectors that start like a file of the format, but do not continue so. The file may lie in pieces.
    pub false_starts: Vec<(u64, &'static dyn Format)>,
    failures: usize,
    options: Arc<Options>,
    context: &'a Context,
}

impl<'a> Scan<'a> {
    pub fn new(formats: &[&'static dyn Format], options: &Arc<Options>, context: &'a Context) -> Result<Self> {
        let mut carvers = Vec::new();
        for &format in formats {
            carvers.extend(format.as_searchable().carver(options)?.map(|carver| (format, carver)));
        }
        Ok(Self {
            carvers,
            finds: Vec::new(),
            false_starts: Vec::new(),
            failures: 0,
            options: options.clone(),
            context,
        })
    }

    /// Searches `range` of `disk`, which is all of one file, and reports its holes to that file's `context`.
    pub fn file(&mut self, disk: &Source, range: Range<u64>, tables: &mut Tables, context: &Context) -> Result<()> {
        // Nothing that is found may run on into the next file.
        let disk = disk.part(0..range.end);
        let mut holes = Holes::default();
        let mut buffer = Vec::new();
        // On AMD's processors the kernel copies four times as slowly to a place just after the start of a page.
        let aligned = page_aligned(&mut buffer, (range.end - range.start).min((WINDOW + OVERLAP) as u64) as usize);
        for start in range.clone().step_by(WINDOW) {
            let end = range.end.min(start + WINDOW as u64);
            let length = disk.len().min(end + OVERLAP as u64).saturating_sub(start) as usize;
            let (window, _) = aligned.split_at_mut(length);
            holes.add_all(disk.fill(window, start)?, start);
            self.search(window, SECTOR, start, || (disk.clone(), Site::Disk));
            tables.read(window, (end - start) as usize, start, |offset, content| {
                self.search(&content, 1, 0, || {
                    let file = Source::from(content.clone());
                    (file.clone(), Site::Restored(offset, file.into()))
                });
            });
            context.progress.searched(end - start);
        }
        self.behind_holes(&disk, &holes)?;
        if let Some(Hole { range: first, cause }) = holes.lost().next() {
            let lost = counted(holes.lost_bytes(), "byte");
            let finding = cause
                .into_finding(Effect::Incomplete)
                .and(format!("{lost} are not searched"))
                .at(first.start - range.start);
            let is_failing = matches!(cause, Cause::Unreadable(_));
            context.report(if is_failing { finding.hint("ddrescue may get more into an image") } else { finding });
        }
        Ok(())
    }

    /// Looks for files whose first bytes lie in a hole. In a damaged `.tar.gz` that is common, while all their other
    /// bytes are known. So where a hole ends just after a sector starts, the format's usual first bytes are tried, and
    /// the checksum decides.
    fn behind_holes(&mut self, disk: &Source, holes: &Holes) -> Result<()> {
        for Hole { range, .. } in holes.iter().filter(|hole| hole.cause == Cause::NotInflated) {
            let spot = (range.end - 1) / SECTOR as u64 * SECTOR as u64;
            for (format, carver) in &self.carvers {
                for start in carver.usual_starts().iter().filter(|start| range.end - spot <= start.len() as u64) {
                    let length = start.len() as u64;
                    let file = Splice::join([(0, start.to_vec().into()), (length, disk.part(spot + length..u64::MAX))]);
                    // A carver keeps counts of what it has seen, to which a guess must not add. A failure only rules the
                    // guess out.
                    let measured = format
                        .as_searchable()
                        .carver(&self.options)?
                        .and_then(|mut carver| carver.measure(&file, 0).ok()?);
                    let carving = measured.filter(|carving| carving.is_provable);
                    self.finds
                        .extend(carving.map(|carving| Find::new(*format, carving, Site::Restored(spot, file.into()))));
                }
            }
        }
        Ok(())
    }

    /// Runs every carver over `bytes`, which lie at `start` in what `whole` gives: the disk, or a record.
    fn search(&mut self, bytes: &[u8], step: usize, start: u64, whole: impl Fn() -> (Source, Site)) {
        let mut spots = Vec::new();
        for (format, carver) in &mut self.carvers {
            carver.spot(bytes, step, &mut spots);
            for spot in spots.drain(..).filter(|&spot| spot < WINDOW).map(|spot| start + spot as u64) {
                let (source, place) = whole();
                match (carver.measure(&source, spot), place) {
                    (Ok(Some(carving)), place) => self.finds.push(Find::new(*format, carving, place)),
                    (Ok(None), Site::Disk)
                        if spot.is_multiple_of(SECTOR as u64) && self.false_starts.len() < MAX_FALSE_STARTS =>
                    {
                        self.false_starts.push((spot, *format));
                    }
                    (Ok(None), _) => {}
                    (Err(error), place) => {
                        self.failures += 1;
                        if self.failures <= FAILURES_NAMED {
                            let base = if let Site::Restored(offset, _) = place { offset } else { 0 };
                            let finding =
                                error.about(format!("what may be {}", format.name())).into_finding(Effect::Incomplete);
                            self.context.report(finding.at(base + spot));
                        }
                    }
                }
            }
        }
    }

    /// Reports how many failures were not named.
    pub fn end(&self) {
        if self.failures > FAILURES_NAMED {
            let more = counted(self.failures - FAILURES_NAMED, "more place");
            self.context
                .report(Finding::incomplete(Code::NotSearched, format!("what may be a file cannot be read at {more}")));
        }
    }
}
