use std::cmp::Ordering;

use serde::Serialize;

use super::snapshots::NOT_FOR_BACKUPS;
use crate::archive::{Kind, Listing, Unfinished};
use crate::cli::args::{Opening, hiding};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::json;
use crate::cli::report::Reporter;
use crate::cli::stdout::Stdout;
use crate::diagnostics::Escaped;
use crate::formats::Format;
use crate::input::EntryPath;
use crate::output::Progress;

/// Show what was added (A), deleted (D) and modified (M) between two snapshots
#[derive(clap::Args)]
#[command(mut_args = hiding(NOT_FOR_BACKUPS), after_help = "\
Examples:
  fmtx diff /backup/storage 1 latest
  fmtx diff --json store 2 3 --key-file key.json | jq -r .path")]
pub struct Diff {
    #[command(flatten)]
    opening: Opening,
    /// A number (1 is the oldest), an id, a date (2024-02-29, 2024-02-29T08:00), latest, or all
    from: String,
    /// The same
    to: String,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Line<'a> {
    change: &'static str,
    #[serde(flatten)]
    path: json::Path<'a>,
}

impl Diff {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        Invocation::run(&self.opening, formats, Mode::default(), |run| {
            let mut out = Stdout::open()?;
            let timeline = run.timeline()?;
            timeline.require_backup()?;
            let list = |which: &str| timeline.list(timeline.resolve(Some(which))?, Unfinished::IsAWarning);
            let (from, to) = (run.reporter.listed(list(&self.from)?), run.reporter.listed(list(&self.to)?));
            run.reporter.may_go_on()?;
            let [mut old, mut new] =
                [&from, &to].map(|listing| by_path(&**listing, &run.reporter).into_iter().peekable());
            loop {
                let order = match (old.peek(), new.peek()) {
                    (Some((old, _)), Some((new, _))) => old.as_bytes().cmp(new.as_bytes()),
                    (Some(_), None) => Ordering::Less,
                    (None, _) => Ordering::Greater,
                };
                let (letter, change, path) = match (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())) {
                    (Some((_, old)), Some((_, new)))
                        if from.entry(old).zip(to.entry(new)).is_some_and(|(old, new)| old.is_same_version(&new)) =>
                    {
                        continue;
                    }
                    (Some(_), Some((path, _))) => ('M', "modified", path),
                    (Some((path, _)), None) => ('D', "deleted", path),
                    (None, Some((path, _))) => ('A', "added", path),
                    (None, None) => return out.finish(),
                };
                if self.json {
                    out.json(&Line { change, path: json::Path::new(path.as_bytes()) })?;
                } else {
                    out.line(format_args!("{letter}\t{}", Escaped(path.as_bytes())))?;
                }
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
