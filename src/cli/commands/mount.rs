use std::io;
use std::path::{Path, PathBuf};

use crate::archive::{Ask, Error, Escaped, Listed, Result, Snapshot, Timeline, Unfinished, describe_io};
use crate::cli::args::{Opening, Scope};
use crate::cli::options::Want;
use crate::cli::select::pick;
use crate::cli::task::Task;
use crate::cli::view::View;
use crate::formats::{Format, Purpose};
use crate::output::{Branch, Lent, Mounted, Observer};
use crate::platform;

/// Show the entries as a read-only folder, until it is unmounted or gets Ctrl-C (Linux)
#[derive(clap::Args)]
#[command(
    mut_arg("snapshot", |arg| arg.help("Show only this one: a number, an id, a date, latest, or all [default: a folder for each]")),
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
    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        if !platform::CAN_MOUNT {
            return Err(Error::input("mount is not available on this system, only on Linux")
                .hint("fmtx find and fmtx extract get at the same files"));
        }
        self.check_folder()?;
        let want = Want { outlasts_outages: true, ..self.scope.want(Purpose::Contents) };
        Task::run(&self.opening, formats, want, |task| {
            if task.format.is_some() && self.scope.snapshot.is_none() {
                let archive = task.archive()?;
                let timeline = task.timeline(&*archive)?;
                if !timeline.snapshots.is_empty() {
                    return self.serve_backup(task, &timeline);
                }
            }
            View::with(task, &self.scope, |view| self.serve_view(task, view))
        })
    }

    fn serve_view(&self, task: &Task, view: &View) -> Result<()> {
        let (listing, selected) = (view.listing, view.chooser().select(&[])?);
        let read = |_: &dyn Observer| Ok((Lent::Borrowed(listing), selected.clone()));
        let mounted =
            Mounted::new(vec![Branch::new(String::new(), task.default_time(view.start()), read)], &task.reporter);
        mounted.try_first()?;
        self.serve(task, &mounted)
    }

    fn serve_backup(&self, task: &Task, timeline: &Timeline) -> Result<()> {
        let snapshots = &timeline.snapshots;
        timeline.archive.unlock()?;
        task.reporter.findings(&timeline.archive.caveats(Ask::Survey)?);
        let dated = snapshots
            .iter()
            .enumerate()
            .map(|(place, snapshot)| (folder_name(place, snapshot, snapshots.len()), snapshot.start, Ask::One(place)));
        let latest = snapshots.last().and_then(|snapshot| snapshot.start);
        let asks = dated.chain([("all".into(), latest, Ask::All), ("latest".into(), latest, Ask::Latest)]);
        let branches = asks.map(|(name, start, ask)| {
            Branch::new(name, task.default_time(start), move |observer| {
                let Listed { entries, findings, .. } = timeline.list(ask, Unfinished::IsALoss)?;
                for finding in findings {
                    observer.finding(finding);
                }
                let selected = pick(&*entries, &[], &self.scope.filter)?.entries;
                Ok((Lent::Owned(entries), selected))
            })
        });
        let mounted = Mounted::new(branches.collect(), &task.reporter);
        if snapshots.len() == 1 {
            mounted.try_first()?;
        }
        self.serve(task, &mounted)
    }

    fn serve(&self, task: &Task, mounted: &Mounted) -> Result<()> {
        let name = Escaped::path(&self.folder);
        let ready =
            || task.reporter.announce(&format!("Mounted at {name}. Ctrl-C ends it, as does: fusermount3 -u {name}"));
        platform::serve(mounted, &self.folder, ready).map_err(|error| cannot_mount(&error, &self.folder))?;
        mounted.failure().or(task.input.way.halt.spool_failure.get()).cloned().map_or(Ok(()), Err)
    }

    /// fmtx would wait for itself if the mount hid something that it reads.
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
        for (path, what) in read.into_iter().chain([(Some(&temporary), "TMPDIR")]) {
            if path.is_some_and(|path| lies_in_it(path)) {
                return Err(Error::usage(format!("a mount at {name} would hide {what}")).hint("name an empty folder"));
            }
        }
        Ok(())
    }
}

/// `01_2024-02-29_080000`
fn folder_name(place: usize, snapshot: &Snapshot, count: usize) -> String {
    let date = snapshot.start.map_or(String::new(), |start| start.strftime("_%Y-%m-%d_%H%M%S").to_string());
    format!("{:01$}{date}", place + 1, count.to_string().len())
}

fn cannot_mount(error: &io::Error, folder: &Path) -> Error {
    let (text, name) = (describe_io(error), Escaped::path(folder));
    let (why, hint) = match error.kind() {
        io::ErrorKind::NotConnected => ("a mount whose program has died is there", format!("fusermount3 -u {name}")),
        _ if !Path::new("/dev/fuse").exists() => (
            "there is no /dev/fuse",
            "install the package fuse3 and run modprobe fuse; a container needs the device passed in".into(),
        ),
        _ if !folder.is_dir() => (text.as_str(), "name a folder that exists, or that you may make".into()),
        io::ErrorKind::NotFound => ("fusermount3 is not installed", "install the package fuse3".into()),
        _ => (
            text.trim(),
            "check that you may write to /dev/fuse and to that folder, and that fuse3 is installed".into(),
        ),
    };
    Error::input(format!("cannot mount at {name}: {why}")).hint(hint)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folders_sort_as_their_snapshots_do() {
        let snapshot = Snapshot { start: "2024-02-29T08:00:05.9Z".parse().ok(), ..Snapshot::default() };
        assert_eq!(folder_name(8, &snapshot, 100), "009_2024-02-29_080005");
        assert_eq!(folder_name(0, &Snapshot::default(), 1), "1");
    }
}
