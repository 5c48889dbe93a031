//! One command's run on one input, from opening it to the exit code.

use std::path::Path;

use super::args::{Opening, Scope};
use super::origin::Origin;
use super::report::Reporter;
use super::snapshot::{Timeline, Unfinished};
use super::view::View;
use super::{exit, options};
use crate::archive::{Archive, ErrorKind, Finding, Listing, Result};
use crate::formats::{self, Format, Options, Purpose};
use crate::input::{Access, Input, Local, Way};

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
    pub fn view<'l>(&'l self, archive: &'l dyn Archive, scope: &'l Scope) -> Result<View<'l>> {
        let timeline = self.timeline(archive)?;
        let ask = timeline.resolve(scope.snapshot.as_deref())?;
        let listing = timeline.list(ask, Unfinished::IsALoss, &self.reporter)?;
        Ok(View { listing, place: timeline.place(ask), timeline, scope, reporter: &self.reporter })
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
