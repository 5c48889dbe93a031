//! `fmtx mount`. Its arguments are in `args.rs`, since systems that cannot mount have them too.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::archive::{Listed, SnapshotSelector, Timeline, Unfinished};
use crate::cli::args::MountCommand;
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::select::{Filter, Selection, paths_of};
use crate::diagnostics::{Diagnostics, Error, Escaped, Result};
use crate::formats::{Format, Purpose};
use crate::mount::{Branch, Filesystem, cannot_mount, raise_descriptor_limit, serve};
use crate::platform;
use crate::source::Context;

impl MountCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        self.check_folder()?;
        raise_descriptor_limit();
        let mode = Mode { is_serving: true, ..self.source.mode(Purpose::Contents) };
        let filter = self.source.excludes.filter();
        Invocation::run(&self.opening, formats, mode, |run| {
            if run.format.is_some() && self.source.snapshot.is_none() {
                let timeline = run.timeline()?;
                if !timeline.snapshots.is_empty() {
                    return self.serve_backup(run, timeline.into(), &filter);
                }
            }
            self.serve_selection(run, &Selection::list(run, &filter)?)
        })
    }

    fn serve_selection(&self, run: &Invocation, selection: &Selection) -> Result<()> {
        // Only the key may show that the entries are encrypted, and their modes depend on that.
        selection.prepare()?;
        let listing = selection.listing.clone();
        let selected = selection.select()?;
        let read = move |_: &dyn Diagnostics| Ok((listing.clone(), selected.clone()));
        let time = run.default_time(selection.start());
        self.serve(run, vec![Branch::new(String::new(), time, run.input.context.clone(), Box::new(read))], true)
    }

    fn serve_backup(&self, run: &Invocation, timeline: Arc<Timeline>, filter: &Filter) -> Result<()> {
        let snapshots = &timeline.snapshots;
        let is_secret = timeline.archive.unlock()? || run.input.context.is_secret;
        run.reporter.report_all(timeline.archive.caveats(SnapshotSelector::Survey)?);
        let dated = snapshots
            .iter()
            .enumerate()
            .map(|(place, snapshot)| (timeline.folder_name(place), snapshot.start, SnapshotSelector::One(place)));
        let latest = snapshots.last().and_then(|snapshot| snapshot.start);
        let selectors = dated.chain([
            ("all".into(), latest, SnapshotSelector::All),
            ("latest".into(), latest, SnapshotSelector::Latest),
        ]);
        let branches = selectors.map(|(name, start, selector)| {
            let timeline = timeline.clone();
            let filter = filter.clone();
            let read = move |diagnostics: &dyn Diagnostics| {
                let Listed { entries, findings, .. } = timeline.list(selector, Unfinished::IsALoss)?;
                for finding in findings {
                    diagnostics.report(finding);
                }
                let selected = filter.apply(&paths_of(&*entries), entries.count())?.entries;
                Ok((entries.into(), selected))
            };
            Branch::new(
                name,
                run.default_time(start),
                Context { is_secret, ..run.input.context.clone() },
                Box::new(read),
            )
        });
        self.serve(run, branches.collect(), snapshots.len() == 1)
    }

    /// With `tries_first`, the first branch has to be readable before anything is mounted.
    fn serve(&self, run: &Invocation, branches: Vec<Branch>, tries_first: bool) -> Result<()> {
        let mounted = Filesystem::new(branches, run.reporter.clone(), &run.options().budget);
        if tries_first {
            mounted.try_first()?;
        }
        let name = Escaped::path(&self.folder);
        let ready =
            || run.reporter.announce(&format!("Mounted at {name}. Ctrl-C ends it, as does: fusermount3 -u {name}"));
        serve(mounted, &self.folder, ready).map_err(|error| cannot_mount(&error, &self.folder))?;
        run.reporter.halt_cause().cloned().map_or(Ok(()), Err)
    }

    /// Refuses a mount point that would hide the input, since fmtx would then wait for itself.
    fn check_folder(&self) -> Result<()> {
        let name = Escaped::path(&self.folder);
        let folder = match self.folder.metadata().and_then(|metadata| Ok((self.folder.canonicalize()?, metadata))) {
            Ok((folder, metadata)) if metadata.is_dir() => folder,
            Ok(_) => return Err(Error::usage(format!("cannot mount at {name}: it is no folder"))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            Err(error) => return Err(cannot_mount(&error, &self.folder)),
        };
        let lies_in_it = |path: &Path| {
            let present = path.ancestors().find_map(|above| above.canonicalize().ok());
            present.is_some_and(|path| path.starts_with(&folder))
        };
        let read = [(Some(&self.opening.input), "the input"), (self.opening.storage.as_ref(), "the storage")];
        let temporary = platform::temporary_folder();
        let others = self.opening.input_args.with.iter().map(|other| (Some(other), "another copy"));
        for (path, what) in read.into_iter().chain(others).chain([(Some(&temporary), "TMPDIR")]) {
            if path.is_some_and(|path| lies_in_it(path)) {
                return Err(Error::usage(format!("a mount at {name} would hide {what}")).hint("name an empty folder"));
            }
        }
        Ok(())
    }
}
