//! One pass over a disk, which shows every byte to every carver.

use std::ops::Range;
use std::sync::Arc;

use super::ntfs;
use crate::diagnostics::{Finding, Result, counted};
use crate::formats::{Carver, Carving, Format, Options, SECTOR};
use crate::input::{Cause, Context, Hole, Holes, Source};
use crate::output::Progress;

/// How much is read at a time: little enough to stay in the processor's cache from one carver to the next.
const WINDOW: usize = 256 << 10;
/// The carvers see this much of the next window too.
const OVERLAP: usize = ntfs::LONGEST_RECORD;
/// Of the spots that could not be looked at, this many are named.
const FAILURES_NAMED: usize = 8;

pub struct Find {
    pub format: &'static dyn Format,
    pub carving: Carving,
    /// What the carving's range counts in, and where that lies on the disk. `None` for the disk itself.
    record: Option<Box<(Source, u64)>>,
}

impl Find {
    pub fn span(&self) -> Range<u64> {
        let base = self.record.as_ref().map_or(0, |record| record.1);
        base + self.carving.range.start..base + self.carving.range.end
    }

    pub fn is_in_a_record(&self) -> bool {
        self.record.is_some()
    }

    pub fn source(&self, disk: &Source) -> Source {
        self.carving.cut_from(self.record.as_ref().map_or(disk, |record| &record.0))
    }
}

#[derive(Default)]
pub struct Scanned {
    pub finds: Vec<Find>,
    /// Findings by folder, which are reported when that folder is entered.
    pub findings: Vec<(&'static str, Finding)>,
}

struct Scan<'a> {
    carvers: Vec<(&'static dyn Format, Box<dyn Carver>)>,
    finds: Vec<Find>,
    failures: usize,
    context: &'a Context,
}

/// Shows all of `disk` to each format's carver, and reports its holes.
pub fn scan(
    formats: &[&'static dyn Format],
    options: &Arc<Options>,
    disk: &Source,
    context: &Context,
    progress: &dyn Progress,
) -> Result<Scanned> {
    let mut scan = Scan { carvers: Vec::new(), finds: Vec::new(), failures: 0, context };
    for &format in formats {
        scan.carvers.extend(format.carver(options)?.map(|carver| (format, carver)));
    }
    progress.expect(&|| disk.len());
    let mut holes = Holes::default();
    for start in (0..disk.len()).step_by(WINDOW) {
        let end = disk.len().min(start + WINDOW as u64);
        let window = disk.salvage(start..end + OVERLAP as u64, &mut holes)?;
        scan.window(&window, disk, start);
        progress.advance(end - start);
    }
    if let Some(Hole { range, cause }) = holes.lost().next() {
        let lost = counted(holes.lost_bytes(), "byte");
        let finding = Finding::damage(format!(
            "{lost} cannot be read ({}), and whatever starts there is not found",
            cause.describe()
        ));
        let hint = matches!(cause, Cause::Unreadable(_)).then(|| "ddrescue may get more into an image".into());
        context.report(Finding { hint, ..finding.at(range.start) });
    }
    Ok(scan.conclude(disk))
}

impl Scan<'_> {
    fn window(&mut self, window: &[u8], disk: &Source, start: u64) {
        self.search(window, SECTOR, start, || (disk.clone(), None));
        for at in (0..window.len().min(WINDOW)).step_by(SECTOR) {
            if let Some(record) = window.get(at..).and_then(ntfs::record_at) {
                self.search(&record, 1, 0, || (record.clone().into(), Some(start + at as u64)));
            }
        }
    }

    /// `bytes` lie at `start` in what `whole` gives: the disk, or a record with its offset.
    fn search(&mut self, bytes: &[u8], step: usize, start: u64, whole: impl Fn() -> (Source, Option<u64>)) {
        let mut spots = Vec::new();
        for (format, carver) in &mut self.carvers {
            carver.spot(bytes, step, &mut spots);
            for spot in spots.drain(..).filter(|&spot| spot < WINDOW).map(|spot| start + spot as u64) {
                let (source, base) = whole();
                match carver.measure(&source, spot) {
                    Ok(None) => {}
                    Ok(Some(carving)) => {
                        let record = base.map(|base| (source, base).into());
                        self.finds.push(Find { format: *format, carving, record });
                    }
                    Err(error) => {
                        self.failures += 1;
                        if self.failures <= FAILURES_NAMED {
                            let finding = error.about(format!("what may be {}", format.name())).into_finding();
                            self.context.report(finding.at(base.unwrap_or(0) + spot));
                        }
                    }
                }
            }
        }
    }

    fn conclude(self, disk: &Source) -> Scanned {
        if self.failures > FAILURES_NAMED {
            let more = counted(self.failures - FAILURES_NAMED, "more place");
            self.context.report(Finding::damage(format!("the same holds for {more}")));
        }
        let mut scanned = Scanned { finds: self.finds, findings: Vec::new() };
        for (format, mut carver) in self.carvers {
            let conclusion = carver.conclude(disk);
            scanned.finds.extend(conclusion.more.into_iter().map(|carving| Find { format, carving, record: None }));
            scanned.findings.extend(conclusion.finding);
        }
        scanned
    }
}
