//! One pass over a disk, which shows every byte to every carver.

use std::ops::Range;

use super::ntfs;
use crate::archive::{Error, Finding, Result, counted};
use crate::formats::{Carver, Carving, Format, Options, SECTOR};
use crate::input::{Source, Way};

/// Small enough to stay in the processor's cache from one carver to the next.
const WINDOW: usize = 256 << 10;
/// The carvers see this much of the next window too.
const OVERLAP: usize = ntfs::LONGEST_RECORD;
/// Of the spots that could not be looked at, this many are named.
const FAILURES_NAMED: usize = 8;

/// Hears how many bytes there are to scan, and then of each stretch that has been.
pub trait Meter {
    fn expect(&self, bytes: u64);
    fn advance(&self, bytes: u64);
}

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
    /// Each for whoever enters that folder.
    pub findings: Vec<(&'static str, Finding)>,
}

struct Scan<'a> {
    carvers: Vec<(&'static dyn Format, Box<dyn Carver + 'a>)>,
    finds: Vec<Find>,
    failures: usize,
    way: &'a Way,
}

/// What cannot be read is noted on the `way`.
pub fn scan(
    formats: &[&'static dyn Format],
    options: &Options,
    disk: &Source,
    way: &Way,
    meter: &dyn Meter,
) -> Result<Scanned> {
    let mut scan = Scan { carvers: Vec::new(), finds: Vec::new(), failures: 0, way };
    for &format in formats {
        scan.carvers.extend(format.carver(options)?.map(|carver| (format, carver)));
    }
    meter.expect(disk.len());
    let (mut unreadable, mut first_unreadable) = (0, None);
    for start in (0..disk.len()).step_by(WINDOW) {
        let (end, mut holes) = (disk.len().min(start + WINDOW as u64), Vec::new());
        let window = disk.salvage(start..end + OVERLAP as u64, &mut holes).map_err(Error::unreadable)?;
        for hole in holes.iter().filter(|hole| hole.start < end) {
            unreadable += hole.end.min(end) - hole.start;
            first_unreadable.get_or_insert(hole.start);
        }
        scan.window(&window, disk, start);
        meter.advance(end - start);
    }
    if let Some(first) = first_unreadable {
        let message = format!("{} cannot be read, and whatever starts there is not found", counted(unreadable, "byte"));
        way.note(Finding::damage(message).at(first).hint("ddrescue may get more into an image"));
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
                        self.finds.push(Find {
                            format: *format,
                            carving,
                            record: base.map(|base| (source, base).into()),
                        });
                    }
                    Err(error) => {
                        self.failures += 1;
                        if self.failures <= FAILURES_NAMED {
                            let finding = error.about(format!("what may be {}", format.name())).into_finding();
                            self.way.note(finding.at(base.unwrap_or(0) + spot));
                        }
                    }
                }
            }
        }
    }

    fn conclude(self, disk: &Source) -> Scanned {
        if self.failures > FAILURES_NAMED {
            let more = counted(self.failures - FAILURES_NAMED, "more place");
            self.way.note(Finding::damage(format!("the same holds for {more}")));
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
