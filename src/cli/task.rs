//! One command's run on one input, from opening it to the exit code.

use std::path::Path;

use super::args::{Choice, Opening, Placement};
use super::origin::Origin;
use super::report::Reporter;
use super::select::select;
use super::snapshot::{Timeline, Unfinished};
use super::{exit, options};
use crate::archive::{Archive, ErrorKind, Finding, Listing, Result};
use crate::formats::{self, Format, Options, Purpose};
use crate::input::{Access, Input, Local, Way};
use crate::output::Plan;

pub struct Task<'a> {
    pub origin: Origin,
    pub input: Input,
    pub format: &'a dyn Format,
    pub options: Options,
    pub reporter: Reporter,
    /// The damage that opening the input met, which has been reported.
    pub met: Vec<Finding>,
}

impl<'a> Task<'a> {
    /// Opens the input, runs `command` on it, and closes with the summary. Errors get the input's name.
    pub fn run(
        args: &Opening,
        formats: &[&'a dyn Format],
        purpose: Purpose,
        command: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<u8> {
        let (forced, options) = (options::forced_format(args, formats)?, options::resolve(args, purpose)?);
        let way = args.reading.way_to(&args.input);
        let opened = open(&args.input, &way, formats, forced);
        let reporter = Reporter::new(way.shown.clone(), args.common);
        let met = reporter.met(way.take_met());
        let (origin, input, format) = opened.map_err(|error| error.about(&way.shown))?;
        let mut task = Self { origin, input, format, options, reporter, met };
        let finished = command(&mut task);
        task.close(finished)
    }

    fn close(&self, finished: Result<()>) -> Result<u8> {
        let way = &self.input.way;
        self.reporter.met(way.take_met());
        match finished {
            Ok(()) if way.access == Access::Mapped && self.origin.has_shrunk() => {
                Err(exit::mapping_fault().about(&way.shown))
            }
            Ok(()) => Ok(self.reporter.close()),
            // The reader wants no more, but what it got may have been damaged.
            Err(error) if error.kind == ErrorKind::ClosedPipe => Ok(self.reporter.exit_code()),
            Err(error) if matches!(error.kind, ErrorKind::Output(_)) => Err(error),
            Err(error) => Err(error.about(&way.shown)),
        }
    }

    pub fn archive(&self) -> Result<Box<dyn Archive + '_>> {
        self.format.open(&self.input, &self.options)
    }

    pub fn timeline<'l>(&self, archive: &'l dyn Archive) -> Result<Timeline<'l>> {
        Timeline::of(archive, self.format.name())
    }

    /// Lists the snapshot that the user named, or the latest, and reports what that shows.
    pub fn list<'l>(&self, archive: &'l dyn Archive, which: Option<&str>) -> Result<Box<dyn Listing + 'l>> {
        let timeline = self.timeline(archive)?;
        timeline.list(timeline.resolve(which)?, Unfinished::IsALoss, &self.reporter)
    }

    pub fn select(&self, listing: &dyn Listing, choice: &Choice) -> Result<Vec<usize>> {
        select(listing, &choice.patterns, &choice.scope.exclude, &self.reporter)
    }

    /// Everything that comes before writing entries anywhere.
    pub fn plan<'l>(&self, archive: &'l dyn Archive, placement: &Placement) -> Result<(Box<dyn Listing + 'l>, Plan)> {
        let listing = self.list(archive, placement.choice.scope.snapshot.as_deref())?;
        self.prepare(&*listing)?;
        let selected = self.select(&*listing, &placement.choice)?;
        let plan = Plan::new(&*listing, &selected, placement.strip_components, &self.reporter);
        self.reporter.expect_entries(&*listing, &selected);
        Ok((listing, plan))
    }

    /// Gets ready to read contents.
    pub fn prepare(&self, listing: &dyn Listing) -> Result<()> {
        self.reporter.findings(&listing.prepare()?);
        Ok(())
    }
}

fn open<'a>(
    path: &Path,
    way: &Way,
    formats: &[&'a dyn Format],
    forced: Option<&'a dyn Format>,
) -> Result<(Origin, Input, &'a dyn Format)> {
    let origin = Origin::of(path)?;
    if let Some(warning) = formats::split::warning(formats, &Local::node(path, way.clone())) {
        way.note(warning);
    }
    let input = Input::open(path, way.clone())?;
    let format = match forced.filter(|_| input.source().is_none_or(|source| !source.is_empty())) {
        Some(format) => format,
        None => formats::detect(formats, &input)?.0,
    };
    Ok((origin, input, format))
}
