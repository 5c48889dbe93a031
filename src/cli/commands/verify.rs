use std::collections::BTreeMap;

use serde::Serialize;

use crate::archive::{Archive, ErrorKind, Escaped, Finding, Listed, Listing, Result, Snapshot};
use crate::cli::args::{Opening, hiding};
use crate::cli::json::FindingLine;
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::formats::Format;
use crate::output::{Observer, Outcome, Verifier};

/// Read and check everything, and write nothing
#[derive(clap::Args)]
#[command(mut_args = hiding(&["form", "status", "all_records", "raw_text"]), after_help = "\
Examples:
  fmtx verify tiles.kiss
  fmtx verify /mnt/usb/store --key-file key.json --snapshot latest
  fmtx verify --json /backup/storage | jq -r '.path // empty'")]
pub struct Verify {
    #[command(flatten)]
    opening: Opening,
    /// Of a backup: a number (1 is the oldest), an id, or latest [default: all]
    #[arg(long, value_name = "WHICH")]
    snapshot: Option<String>,
    /// Print the findings and the counts as JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Serialize, Default)]
#[serde(tag = "type", rename = "summary")]
struct Counts {
    intact: u64,
    damaged: u64,
    unchecked: u64,
}

#[derive(Default)]
struct Audit {
    verifier: Verifier,
    counts: Counts,
    /// About no one entry.
    general: Vec<Finding>,
    /// By path and message, each with the snapshots that it affects.
    losses: BTreeMap<(Vec<u8>, String), (Finding, Vec<usize>)>,
}

impl Verify {
    pub fn run(&self, formats: &[&dyn Format]) -> anyhow::Result<u8> {
        Task::run(&self.opening, formats, |task| {
            task.options.table.raw_text = true;
            let archive = task.archive()?;
            let snapshots = archive.snapshots()?;
            let mut audit = Audit { general: task.input.findings.clone(), ..Audit::default() };
            match self.snapshot.as_deref() {
                Some(which) => audit.snapshot(task, &*archive, task.resolve(&*archive, Some(which))?, true)?,
                None => {
                    (0..snapshots.len().max(1))
                        .try_for_each(|place| audit.snapshot(task, &*archive, place, snapshots.len() < 2))?;
                    audit.general.extend(archive.audit(&audit.verifier.keys())?);
                }
            }
            task.reporter.end_progress();
            self.print(task, audit, &snapshots)
        })
    }

    fn print(&self, task: &Task, audit: Audit, snapshots: &[Snapshot]) -> Result<()> {
        let (mut out, mut seen) = (Stdout::open()?, foldhash::HashSet::default());
        let general = audit
            .general
            .into_iter()
            .filter(|finding| seen.insert((finding.path.clone(), finding.message.clone(), finding.offset)));
        let losses = audit
            .losses
            .into_values()
            .map(|(finding, places)| Finding { message: finding.message + &affected(&places, snapshots), ..finding });
        for finding in general.chain(losses) {
            if self.json {
                out.json(&FindingLine::new(&finding))?;
            }
            task.reporter.record(&finding, self.json);
        }
        let Counts { intact, damaged, unchecked } = audit.counts;
        if self.json {
            out.json(&audit.counts)?;
        } else if !self.opening.common.quiet {
            out.line(format_args!("{intact} intact, {damaged} damaged, {unchecked} without a checksum"))?;
        }
        out.finish()
    }
}

impl Audit {
    /// Unless it `is_alone`, a snapshot that cannot be read is a loss like any other.
    fn snapshot(&mut self, task: &Task, archive: &dyn Archive, place: usize, is_alone: bool) -> Result<()> {
        let Listed { entries: listing, findings, account } = match archive.list(place) {
            Err(error) if error.kind == ErrorKind::Input && !is_alone => {
                self.general.push(Finding::damage(error.message));
                return Ok(());
            }
            listed => listed?,
        };
        self.general.extend(findings);
        task.reporter.set_account(account);
        match listing.prepare() {
            Err(error) if error.kind == ErrorKind::NoContents => self.without_contents(&*listing, &error.message),
            prepared => {
                self.general.extend(prepared?);
                self.contents(task, &*listing, place)?;
            }
        }
        Ok(())
    }

    fn without_contents(&mut self, listing: &dyn Listing, why: &str) {
        self.general.push(Finding::note(format!("only the list of entries is checked: {why}")));
        for entry in (0..listing.count()).filter_map(|index| listing.entry(index)) {
            *(if entry.kind.has_content() { &mut self.counts.unchecked } else { &mut self.counts.intact }) += 1;
        }
    }

    fn contents(&mut self, task: &Task, listing: &dyn Listing, place: usize) -> Result<()> {
        let (reporter, work) = (&task.reporter, self.verifier.work(listing));
        reporter.expect_entries(listing, &work.unread);
        self.verifier.check(listing, &work, task.options.threads, reporter, |index, outcome, finding| {
            *match outcome {
                Outcome::Intact => &mut self.counts.intact,
                Outcome::Unchecked => &mut self.counts.unchecked,
                _ => &mut self.counts.damaged,
            } += 1;
            reporter.outcome(listing, index, outcome);
            if let Some(finding) = finding {
                let key = (finding.path.clone().unwrap_or_default(), finding.message.clone());
                let (_, places) = self.losses.entry(key).or_insert((finding, Vec::new()));
                places.extend(Some(place).filter(|place| places.last() != Some(place)));
            }
        })
    }
}

/// "; in snapshot 1 (its id), 4 (its id) to 9 (its id)"
fn affected(places: &[usize], snapshots: &[Snapshot]) -> String {
    const SPELLED_OUT: usize = 3;
    let name = |&place: &usize| {
        snapshots.get(place).map(|snapshot| format!("{} ({})", place + 1, Escaped(snapshot.id.as_bytes())))
    };
    let runs = places.chunk_by(|one, next| one + 1 == *next).flat_map(|run| match run {
        [first, .., last] if run.len() > SPELLED_OUT => {
            vec![name(first).zip(name(last)).map(|(first, last)| format!("{first} to {last}"))]
        }
        _ => run.iter().map(name).collect(),
    });
    match runs.flatten().collect::<Vec<_>>().join(", ") {
        list if list.is_empty() => list,
        list => format!("; in snapshot{} {list}", if places.len() > 1 { "s" } else { "" }),
    }
}
