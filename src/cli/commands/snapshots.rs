use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::archive::{Snapshot, SnapshotSelector, Surveyed, Totals, Unfinished, each_snapshot};
use crate::cli::args::{OpenArgs, hiding};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Escaped, Result};
use crate::formats::Format;

/// The options that are hidden from the help of commands that only take backups.
pub const NOT_FOR_BACKUPS: &str = "verbose mapfile storage deleted ql_headers no_ql_headers no_history form status all_records raw_text bom fields fields_from";

/// List a backup's snapshots, oldest first: number, id, start time, files, bytes
#[derive(clap::Args)]
#[command(mut_args = hiding(NOT_FOR_BACKUPS), after_help = "\
Examples:
  fmtx snapshots /backup/storage
  fmtx snapshots --json bucket --key-file key.json | jq -r .id")]
pub struct SnapshotsCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[skip_serializing_none]
#[derive(Serialize)]
struct SnapshotLine<'a> {
    number: usize,
    id: &'a str,
    start: Option<String>,
    end: Option<String>,
    files: Option<u64>,
    bytes: Option<u64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unfinished: bool,
}

impl SnapshotsCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        Invocation::run(&self.opening, formats, Mode { command: "snapshots", ..Mode::default() }, |run| {
            let mut out = Stdout::open()?;
            let timeline = run.timeline()?;
            timeline.require_backup()?;
            run.reporter.report_all(timeline.archive.caveats(SnapshotSelector::Survey)?);
            let snapshots = &timeline.snapshots;
            let width = snapshots.iter().map(|snapshot| snapshot.id.len().min(64)).max().unwrap_or(0);
            if stdout::is_terminal() && !self.json {
                out.line(format_args!(
                    "{:>3}  {:<width$}  {:<20}  {:>8}  {:>14}",
                    "#", "id", "start", "files", "bytes"
                ))?;
            }
            let mut printed = Ok(());
            let print = |place, Surveyed { digest, findings, .. }| {
                run.reporter.report_all(findings);
                run.reporter.report_all(timeline.about_unfinished(place, Unfinished::IsAWarning));
                if let Some(snapshot) = snapshots.get(place).filter(|_| printed.is_ok()) {
                    printed = self.print(place + 1, snapshot, digest, width, &mut out);
                }
            };
            let read = |place| {
                let (totals, findings) = timeline.archive.totals(place)?;
                Ok(Surveyed { digest: Some(totals), findings, entries: totals.files as usize })
            };
            each_snapshot(snapshots.len(), &run.options().budget, read, print)?;
            printed.and_then(|()| out.finish())
        })
    }

    /// Prints one snapshot's line. `width` is the width of the column of ids.
    fn print(
        &self,
        number: usize,
        snapshot: &Snapshot,
        totals: Option<Totals>,
        width: usize,
        out: &mut Stdout,
    ) -> Result<()> {
        let (files, bytes) = totals.map(|totals| (totals.files, totals.bytes)).unzip();
        if self.json {
            let [start, end] = [snapshot.start, snapshot.end].map(|time| time.map(|time| time.to_string()));
            let id = &snapshot.id;
            let unfinished = snapshot.is_unfinished;
            return out.json(&SnapshotLine { number, id, start, end, files, bytes, unfinished });
        }
        let id = Escaped(snapshot.id.as_bytes()).to_string();
        let start = snapshot.start.map_or("-".into(), |time| out.time_style().show(time));
        let [files, bytes] = [files, bytes].map(|count| count.map_or("-".into(), |count| count.to_string()));
        out.line(format_args!("{number:>3}  {id:<width$}  {start:<20}  {files:>8}  {bytes:>14}"))
    }
}
