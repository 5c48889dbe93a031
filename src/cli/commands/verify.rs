use std::collections::BTreeMap;
use std::ops::ControlFlow;

use serde::Serialize;

use crate::archive::{Ask, ErrorKind, Escaped, Finding, Listed, Listing, Result, Snapshot};
use crate::archive::{Timeline, Unfinished};
use crate::cli::args::{Opening, Recursion, hiding};
use crate::cli::json::FindingLine;
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::formats::nested::{Depth, Finds, Found, folder_for};
use crate::formats::{Format, Purpose};
use crate::input::{Input, join};
use crate::output::{Observer, Outcome, Verifier};

/// Going through one entry takes about as long as checking this many bytes.
const ENTRY_WEIGHT: u64 = 256;

/// Read and check everything, and write nothing
#[derive(clap::Args)]
#[command(mut_args = hiding(&["form", "status", "all_records", "raw_text", "bom"]), after_help = "\
Examples:
  fmtx verify tiles.kiss
  fmtx verify /mnt/usb/store --key-file key.json --snapshot latest
  fmtx verify --json /backup/storage | jq -r '.path // empty'")]
pub struct Verify {
    #[command(flatten)]
    opening: Opening,
    /// Of a backup: a number (1 is the oldest), an id, a date (2024-02-29, 2024-02-29T08:00), latest, or all [default: all]
    #[arg(long, value_name = "WHICH")]
    snapshot: Option<String>,
    #[command(flatten)]
    recursion: Recursion,
    /// Print the findings and the counts as JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Serialize, Default)]
#[serde(tag = "type", rename = "summary")]
struct Counts {
    intact: u64,
    damaged: u64,
    unchecked: u64,
}

#[derive(Default)]
struct Results {
    findings: Vec<Finding>,
    counts: Counts,
    finds: Finds,
}

/// Of one input.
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
    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        Task::run(&self.opening, formats, self.recursion.want(Purpose::Verifying, self.snapshot.as_deref()), |task| {
            let mut results = Results { findings: task.met.clone(), ..Results::default() };
            let verdict = match task.format {
                Some(format) => self.check(task, format, &task.input, None, &mut results)?,
                None => self.check_everything(task, &mut results).map(Ok)?,
            };
            task.reporter.end_progress();
            task.reporter.may_go_on()?;
            results.findings.extend(task.report_met());
            self.print(task, results)?;
            verdict
        })
    }

    fn check_everything(&self, task: &Task, results: &mut Results) -> Result<()> {
        task.explorer.walk(&task.input, Depth::Archives, &mut |sighting| {
            results.finds.add(&sighting);
            if let Some((Found { input, format, .. }, route)) = sighting.into_found()
                && let Err(error) | Ok(Err(error)) =
                    self.check(task, format, &input, Some(folder_for(format, &route.path())), results)
            {
                results.finds.add_possible_backup();
                input.way.note(error.into_finding());
            }
            ControlFlow::Continue(())
        });
        results.finds.check(self.snapshot.as_deref())
    }

    /// `folder` is where `-r` puts the input's entries. The inner error is for when the results are out.
    fn check(
        &self,
        task: &Task,
        format: &dyn Format,
        input: &Input,
        folder: Option<&[u8]>,
        results: &mut Results,
    ) -> Result<Result<()>> {
        let archive = format.open(input, task.options())?;
        let timeline = Timeline::of(&*archive, format.name())?;
        if !timeline.snapshots.is_empty() {
            results.finds.add_possible_backup();
        }
        let which = self.snapshot.as_deref().filter(|_| folder.is_none() || !timeline.snapshots.is_empty());
        let (ask, mut audit) = (timeline.resolve(which)?, Audit { counts: results.counts, ..Audit::default() });
        let verdict = match timeline.place(ask).filter(|_| ask != Ask::Default) {
            Some(place) => {
                audit.general.extend(archive.caveats(ask)?);
                audit.snapshot(task, &timeline, place, true).map(Ok)?
            }
            None => audit.everything(task, &timeline)?,
        };
        results.counts = audit.counts;
        for finding in audit.general {
            if folder.is_some() { input.way.note(finding) } else { results.findings.push(finding) }
        }
        for (finding, places) in audit.losses.into_values() {
            let path = finding.path.as_ref().map(|path| join(folder.unwrap_or_default(), path));
            results.findings.push(Finding {
                message: finding.message + &affected(&places, &timeline.snapshots),
                path,
                ..finding
            });
        }
        Ok(verdict)
    }

    fn print(&self, task: &Task, Results { mut findings, counts, .. }: Results) -> Result<()> {
        let mut seen = foldhash::HashSet::default();
        findings.retain(|finding| seen.insert((finding.path.clone(), finding.message.clone(), finding.offset)));
        // All of them first: damage counts even if nobody reads the output to its end.
        for finding in &findings {
            task.reporter.record(finding, self.json);
        }
        let (mut out, Counts { intact, damaged, unchecked }) = (Stdout::open()?, counts);
        if self.json {
            for finding in &findings {
                out.json(&FindingLine::new(finding))?;
            }
            out.json(&counts)?;
        } else if !self.opening.common.quiet {
            out.line(format_args!("{intact} intact, {damaged} damaged, {unchecked} without a checksum"))?;
        }
        out.finish()
    }
}

impl Audit {
    /// The inner error is for when the results are out: a backup under another key could not be checked.
    fn everything(&mut self, task: &Task, timeline: &Timeline) -> Result<Result<()>> {
        let (archive, count) = (timeline.archive, timeline.snapshots.len());
        self.general.extend(archive.caveats(Ask::Survey)?);
        for place in 0..count.max(1) {
            self.snapshot(task, timeline, place, count < 2)?;
        }
        self.general.extend(archive.audit(&self.verifier.keys())?);
        Ok(archive.caveats(Ask::All).map(drop))
    }

    /// Unless it `is_alone`, a snapshot that cannot be read is a loss like any other.
    fn snapshot(&mut self, task: &Task, timeline: &Timeline, place: usize, is_alone: bool) -> Result<()> {
        self.general.extend(timeline.about_unfinished(place, Unfinished::IsAWarning));
        let Listed { entries: listing, findings, account } = match timeline.archive.list(place) {
            Err(error) if error.kind == ErrorKind::Input && !is_alone => {
                self.general.push(Finding::damage(error.message));
                return Ok(());
            }
            listed => listed?,
        };
        self.general.extend(findings);
        if !is_alone {
            task.reporter.at_snapshot(place, timeline.snapshots.len(), (listing.count() as u64 + 1) * ENTRY_WEIGHT);
        }
        if task.format.is_some() {
            task.reporter.set_account(account);
        }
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
        for (_, entry) in listing.entries() {
            if entry.kind.has_content() {
                self.counts.unchecked += 1;
            } else {
                self.counts.intact += 1;
            }
        }
    }

    fn contents(&mut self, task: &Task, listing: &dyn Listing, place: usize) -> Result<()> {
        let (reporter, work) = (&task.reporter, self.verifier.work(listing));
        reporter.expect_entries(listing, &work.unread);
        self.verifier.check(listing, &work, task.workers(listing, &work.unread), reporter, |index, outcome, finding| {
            match outcome {
                Outcome::Intact => self.counts.intact += 1,
                Outcome::Unchecked => self.counts.unchecked += 1,
                _ => self.counts.damaged += 1,
            }
            reporter.outcome(outcome, &|| listing.path_bytes(index));
            if let Some(finding) = finding {
                let key = (finding.path.clone().unwrap_or_default(), finding.message.clone());
                let (_, places) = self.losses.entry(key).or_insert((finding, Vec::new()));
                if places.last() != Some(&place) {
                    places.push(place);
                }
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
