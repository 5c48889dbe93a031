use std::cmp::Ordering;

use super::snapshots::NOT_FOR_BACKUPS;
use crate::archive::{Kind, Listing, Unfinished};
use crate::cli::args::{OpenArgs, hiding, which_snapshot};
use crate::cli::entry_line::print_change;
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::report::Reporter;
use crate::cli::stdout::Stdout;
use crate::diagnostics::Progress;
use crate::extract::Change;
use crate::formats::Format;
use crate::tree::EntryPath;

/// Show what was added (A), deleted (D) and modified (M) between two snapshots
#[derive(clap::Args)]
#[command(mut_args = hiding(NOT_FOR_BACKUPS), after_help = "\
Examples:
  fmtx diff /backup/storage
  fmtx diff --json store 2 3 --key-file key.json | jq -r .path")]
pub struct DiffCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// A number (1 is the oldest), an id, a local date (2024-02-29, 2024-02-29T08:00), latest, previous, or all
    #[arg(default_value = "previous", value_parser = which_snapshot)]
    from: String,
    /// The same
    #[arg(default_value = "latest", value_parser = which_snapshot)]
    to: String,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

impl DiffCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        Invocation::run(&self.opening, formats, Mode::default(), |run| {
            let mut out = Stdout::open()?;
            let timeline = run.timeline()?;
            timeline.require_backup()?;
            let list = |which: &str| timeline.list(timeline.resolve(Some(which))?, Unfinished::IsAWarning);
            let from = run.reporter.listed(list(&self.from)?);
            let to = run.reporter.listed(list(&self.to)?);
            run.reporter.may_go_on()?;
            let [mut old, mut new] =
                [&from, &to].map(|listing| by_path(&**listing, &run.reporter).into_iter().peekable());
            loop {
                let order = match (old.peek(), new.peek()) {
                    (Some((old, _)), Some((new, _))) => old.as_bytes().cmp(new.as_bytes()),
                    (Some(_), None) => Ordering::Less,
                    (None, _) => Ordering::Greater,
                };
                let (change, path) = match (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())) {
                    (Some((_, old)), Some((_, new)))
                        if from.entry(old).zip(to.entry(new)).is_some_and(|(old, new)| old.is_same_version(&new)) =>
                    {
                        continue;
                    }
                    (Some(_), Some((path, _))) => (Change::Modified, path),
                    (Some((path, _)), None) => (Change::Deleted, path),
                    (None, Some((path, _))) => (Change::Added, path),
                    (None, None) => return out.finish(),
                };
                print_change(change, path.as_bytes(), self.json, &mut out)?;
            }
        })
    }
}

/// The entries by path, without folders.
fn by_path<'a>(listing: &'a dyn Listing, reporter: &Reporter) -> Vec<(EntryPath<'a>, usize)> {
    let files = listing.entries().filter(|(_, entry)| entry.kind != Kind::Folder && reporter.admits(&entry.path));
    let mut paths: Vec<_> = files.map(|(index, entry)| (entry.path, index)).collect();
    paths.sort_by(|(one, _), (other, _)| one.as_bytes().cmp(other.as_bytes()));
    paths
}
