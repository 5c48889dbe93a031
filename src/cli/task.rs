//! One command's run on one input, from opening it to the exit code.

use super::args::{Common, Opening};
use super::exit;
use super::options::{self, Want};
use super::origin::Origin;
use super::report::Reporter;
use super::start::Start;
use crate::archive::{Archive, Error, ErrorKind, Escaped, Finding, Listing, Result, Timeline, Timestamp};
use crate::formats::nested::Explorer;
use crate::formats::{Format, Nature, Options};
use crate::input::{Access, Input, Way};
use crate::output::Observer;

pub struct Task {
    pub origin: Origin,
    pub explorer: Explorer,
    pub input: Input,
    /// `None` with `-r`, where the input only holds what is read.
    pub format: Option<&'static dyn Format>,
    pub reporter: Reporter,
    /// The damage that opening the input met, which has been reported.
    pub met: Vec<Finding>,
    common: Common,
}

impl Task {
    /// Opens the input, runs `command` on it, and closes with the summary. Errors get the input's name.
    pub fn run(
        args: &Opening,
        formats: &[&'static dyn Format],
        want: Want,
        command: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<u8> {
        let task = Self::open(args, formats, want)?;
        let finished = command(&task);
        task.close(finished)
    }

    fn open(args: &Opening, formats: &[&'static dyn Format], want: Want) -> Result<Self> {
        let start = Start::new(&args.input, args.reading, want.is_recursive)?;
        let forced = options::forced_format(args, formats)?;
        let explorer = options::explorer(args, formats, want, &start)?;
        if forced.is_some() && want.is_recursive {
            return Err(Error::usage("--format is for one file, and -r tells each by its content"));
        }
        let (way, origin) = (&start.way, start.origin()?);
        let opened = start.reach(&explorer, args.common).and_then(|input| {
            if want.is_recursive {
                return Ok((input, None));
            }
            explorer.settle(input, forced).map(|(found, _)| (found.input, Some(found.format)))
        });
        let opened = start.unless_halted(Ok(opened))?;
        let is_backup = matches!(opened, Ok((_, Some(format))) if format.nature() == Nature::Backup);
        if !is_backup {
            refuse_snapshot_on_the_way(way, want.snapshot)?;
        }
        let subject = opened.as_ref().map_or(way, |(input, _)| &input.way);
        let mut reporter = Reporter::new(subject.shown.clone(), args.common);
        if !want.outlasts_outages {
            reporter.halt = way.halt.clone();
        }
        let met = reporter.met(way.take_met());
        let (input, format) = opened?;
        Ok(Self { origin, explorer, input, format, reporter, met, common: args.common })
    }

    fn close(&self, finished: Result<()>) -> Result<u8> {
        let Way { shown, access, .. } = &self.input.way;
        self.report_met();
        match self.reporter.may_go_on().and(finished) {
            Ok(()) if *access == Access::Mapped && self.origin.has_shrunk() => Err(exit::mapping_fault().about(shown)),
            Ok(()) => Ok(self.reporter.close()),
            // The reader wants no more, but what it got may have been damaged.
            Err(error) if error.kind == ErrorKind::ClosedPipe => Ok(self.reporter.exit_code()),
            Err(error) if matches!(error.kind, ErrorKind::Output(_)) => Err(error),
            Err(error) => Err(error.about(shown)),
        }
    }

    /// Reports the damage that has been met inside the input since the last call, and gives it.
    pub fn report_met(&self) -> Vec<Finding> {
        self.reporter.met(self.input.way.take_met())
    }

    /// For entries without a time, in a backup of that `start`. Never the present, so that every run gives the same.
    pub fn default_time(&self, start: Option<Timestamp>) -> Timestamp {
        // 1980-01-01. GNU tar complains of 1970.
        const LONG_AGO: Timestamp = Timestamp::constant(315_532_800, 0);
        let file = self.origin.metadata().filter(|_| self.input.source().is_some());
        let of_file = file.and_then(|file| Timestamp::try_from(file.modified().ok()?).ok());
        of_file.or(start).unwrap_or(LONG_AGO)
    }

    /// How many threads read these entries. For many small files in a store most of the time may go in waiting for a disk, which
    /// serves several requests at once.
    pub fn workers(&self, listing: &dyn Listing, entries: &[usize]) -> usize {
        const WHILE_WAITING: usize = 8;
        const MANY: usize = 512;
        const SMALL: u64 = 256 << 10;
        let sample = entries.iter().step_by(entries.len() / MANY + 1).filter_map(|&index| listing.entry(index)?.size);
        let are_small = || sample.fold(0, u64::saturating_add) < MANY as u64 * SMALL;
        let may_wait =
            self.common.jobs.is_none() && self.input.source().is_none() && entries.len() >= MANY && are_small();
        self.options().threads.max(if may_wait { WHILE_WAITING } else { 1 })
    }

    pub fn options(&self) -> &Options {
        &self.explorer.options
    }

    /// The format, for a command that has no `-r`.
    pub fn format(&self) -> Result<&'static dyn Format> {
        self.format.ok_or_else(|| Error::usage("this takes one archive, and no -r"))
    }

    pub fn archive(&self) -> Result<Box<dyn Archive + '_>> {
        self.format()?.open(&self.input, self.options())
    }

    pub fn timeline<'l>(&self, archive: &'l dyn Archive) -> Result<Timeline<'l>> {
        Timeline::of(archive, self.format()?.name())
    }
}

/// A path goes into a backup by its latest snapshot, so another one would be dropped.
fn refuse_snapshot_on_the_way(way: &Way, snapshot: Option<&str>) -> Result<()> {
    let (Some(backup), Some(which)) = (way.entered_backup.get(), snapshot.filter(|&which| which != "latest")) else {
        return Ok(());
    };
    let which = Escaped(which.as_bytes());
    let message = format!("a path into a backup goes by its latest snapshot, and cannot take --snapshot {which}");
    let hint = format!("name the backup and the path apart: fmtx extract {backup} PATH --snapshot {which}");
    Err(Error::usage(message).hint(hint).about(backup))
}
