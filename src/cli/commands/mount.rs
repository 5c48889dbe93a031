use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::archive::{Listed, SnapshotSelector, Timeline, Unfinished};
use crate::cli::Invocation;
use crate::cli::args::{Opening, Scope};
use crate::cli::invocation::Mode;
use crate::cli::select::{Patterns, pick};
use crate::cli::selection::Selection;
use crate::diagnostics::{Diagnostics, Error, Escaped, Hint, Result, describe_io};
use crate::formats::{Format, Purpose};
use crate::mount::{Branch, Mounted};
use crate::platform;

/// Show the entries as a read-only folder, until it is unmounted or gets Ctrl-C (Linux)
#[derive(clap::Args)]
#[command(
    mut_arg("snapshot", |arg| arg.help("Show only this one: a number, an id, a date, latest, previous, or all [default: a folder for each]")),
    after_help = "\
Examples:
  fmtx mount /backup/storage backups
  fmtx mount store backups --key-file key.json --snapshot 2024-02-29
  fmtx mount -r old-disks everything"
)]
pub struct Mount {
    #[command(flatten)]
    opening: Opening,
    /// The folder to show them in, which is made if absent
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    scope: Scope,
}

impl Mount {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        if !platform::CAN_MOUNT {
            return Err(Error::unsupported("mount is not available on this system, only on Linux")
                .hint(Hint::run("extract", "gets at the same files"))
                .into());
        }
        self.check_folder()?;
        platform::raise_descriptor_limit();
        let mode = Mode { is_serving: true, ..self.scope.mode(Purpose::Contents) };
        Invocation::run(&self.opening, formats, mode, |run| {
            if run.format.is_some() && self.scope.snapshot.is_none() {
                let timeline = run.timeline()?;
                if !timeline.snapshots.is_empty() {
                    return self.serve_backup(run, timeline.into());
                }
            }
            self.serve_selection(run, &Selection::list(run, &self.scope)?)
        })
    }

    fn serve_selection(&self, run: &Invocation, selection: &Selection) -> Result<()> {
        // Only the key may show that the entries are encrypted, and their modes depend on that.
        selection.prepare()?;
        let listing = selection.listing.clone();
        let selected = selection.chooser().select(&Patterns::default())?;
        let read = move |_: &dyn Diagnostics| Ok((listing.clone(), selected.clone()));
        let time = run.default_time(selection.start());
        self.serve(run, vec![Branch::new(String::new(), time, run.input.context.is_secret, Box::new(read))], true)
    }

    fn serve_backup(&self, run: &Invocation, timeline: Arc<Timeline>) -> Result<()> {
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
            let filter = self.scope.filter.clone();
            let read = move |diagnostics: &dyn Diagnostics| {
                let Listed { entries, findings, .. } = timeline.list(selector, Unfinished::IsALoss)?;
                for finding in findings {
                    diagnostics.report(finding);
                }
                let selected = pick(&*entries, &Patterns::default(), &filter)?.entries;
                Ok((entries.into(), selected))
            };
            Branch::new(name, run.default_time(start), is_secret, Box::new(read))
        });
        self.serve(run, branches.collect(), snapshots.len() == 1)
    }

    /// With `tries_first`, the first branch has to be readable before anything is mounted.
    fn serve(&self, run: &Invocation, branches: Vec<Branch>, tries_first: bool) -> Result<()> {
        let mounted = Mounted::new(branches, run.reporter.clone());
        if tries_first {
            mounted.try_first()?;
        }
        let name = Escaped::path(&self.folder);
        let ready =
            || run.reporter.announce(&format!("Mounted at {name}. Ctrl-C ends it, as does: fusermount3 -u {name}"));
        platform::serve(Box::new(mounted), &self.folder, ready).map_err(|error| cannot_mount(&error, &self.folder))?;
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
        let others = self.opening.reading.with.iter().map(|other| (Some(other), "another copy"));
        for (path, what) in read.into_iter().chain(others).chain([(Some(&temporary), "TMPDIR")]) {
            if path.is_some_and(|path| lies_in_it(path)) {
                return Err(Error::usage(format!("a mount at {name} would hide {what}")).hint("name an empty folder"));
            }
        }
        Ok(())
    }
}

fn cannot_mount(error: &io::Error, folder: &Path) -> Error {
    let text = describe_io(error);
    let name = Escaped::path(folder);
    let (why, hint) = match error.kind() {
        io::ErrorKind::NotConnected => ("a mount whose program has died is there", format!("fusermount3 -u {name}")),
        _ if !Path::new("/dev/fuse").exists() => (
            "there is no /dev/fuse",
            "install the package fuse3 and run modprobe fuse; a container needs the device passed in".into(),
        ),
        _ if !folder.is_dir() => (text.as_str(), "name a folder that exists, or that you may make".into()),
        io::ErrorKind::NotFound => ("fusermount3 is not installed", "install the package fuse3".into()),
        _ => (text.trim(), "check that fuse3 is installed, and that you may write to /dev/fuse and the folder".into()),
    };
    Error::resources(format!("cannot mount at {name}: {why}")).hint(hint)
}
