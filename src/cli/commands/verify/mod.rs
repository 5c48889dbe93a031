mod copies;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::Serialize;

use crate::archive::{Listed, Listing, Snapshot, SnapshotSelector, Timeline, Unfinished};
use crate::cli::args::{Opening, Recursion, hiding};
use crate::cli::invocation::Invocation;
use crate::cli::json::FindingLine;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{ErrorKind, Escaped, Finding, Result};
use crate::formats::{Format, Purpose};
use crate::input::{Input, join};
use crate::output::{OlderVersions, Outcome, Progress, Verdict, Verifier};
use crate::resolve::{self, Depth, Finds, Found, folder_for, walk};
use copies::CopyCounts;

/// Going through one entry takes about as long as checking this many bytes.
const ENTRY_WEIGHT: u64 = 256;

/// Read and check everything, and write nothing
#[derive(clap::Args)]
#[command(mut_args = hiding("ql_headers form status all_records raw_text bom"), after_help = "\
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
    copies: Vec<CopyCounts>,
    findings: Vec<Finding>,
    counts: Counts,
    finds: Finds,
}

/// What verifying one input has found.
#[derive(Default)]
struct Audit {
    verifier: Verifier,
    copies: Vec<CopyCounts>,
    counts: Counts,
    /// The findings that concern no single entry.
    general: Vec<Finding>,
    /// The findings about entries, by path and message.
    losses: BTreeMap<(Vec<u8>, String), Affected>,
}

/// A finding about an entry, with the snapshots that it affects.
struct Affected {
    finding: Finding,
    places: Vec<usize>,
    is_loss: bool,
}

impl Verify {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mode = self.recursion.mode(Purpose::Verifying, self.snapshot.as_deref());
        Invocation::run(&self.opening, formats, mode, |run| {
            let mut results = Results::default();
            let verdict = match run.format {
                Some(format) => self.check(run, format, &run.input, None, &mut results)?,
                None => self.check_everything(run, &mut results).map(Ok)?,
            };
            run.reporter.end_progress();
            run.reporter.may_go_on()?;
            self.print(run, results)?;
            verdict
        })
    }

    fn check_everything(&self, run: &Invocation, results: &mut Results) -> Result<()> {
        walk(&run.resolver, &run.input, Depth::Archives, None, &mut |event| {
            results.finds.add(&event);
            if let Some((Found { input, format, .. }, nested_path)) = event.into_found()
                && let Err(error) | Ok(Err(error)) =
                    self.check(run, format, &input, Some(folder_for(format, &nested_path.path())), results)
            {
                results.finds.add_possible_backup();
                input.context.report(error.into_finding());
            }
            ControlFlow::Continue(())
        });
        results.finds.check(self.snapshot.as_deref())
    }

    /// Verifies one archive. `folder` is where `-r` puts its entries. The inner error ends the run once the results are printed.
    fn check(
        &self,
        run: &Invocation,
        format: &'static dyn Format,
        input: &Input,
        folder: Option<&[u8]>,
        results: &mut Results,
    ) -> Result<Result<()>> {
        let timeline = Arc::new(resolve::open(format, input, run.options())?);
        if !timeline.snapshots.is_empty() {
            results.finds.add_possible_backup();
        }
        let which = self.snapshot.as_deref().filter(|_| folder.is_none() || !timeline.snapshots.is_empty());
        let (selector, mut audit) = (timeline.resolve(which)?, Audit { counts: results.counts, ..Audit::default() });
        let verdict = match timeline.place(selector).filter(|_| selector != SnapshotSelector::Default) {
            Some(place) => {
                audit.general.extend(timeline.archive.caveats(selector)?);
                audit.snapshot(run, &timeline, place, true).map(Ok)?
            }
            None => audit.everything(run, &timeline)?,
        };
        results.counts = audit.counts;
        for finding in audit.general {
            if folder.is_some() { input.context.report(finding) } else { results.findings.push(finding) }
        }
        let last = timeline.place(selector).unwrap_or(timeline.snapshots.len().saturating_sub(1));
        let versions = OlderVersions::new(timeline.clone(), last);
        for Affected { mut finding, places, is_loss } in audit.losses.into_values() {
            finding.message += &affected(&places, &timeline.snapshots);
            if is_loss && places.contains(&last) {
                finding = versions.advise(finding);
            }
            let path = finding.path.as_ref().map(|path| join(folder.unwrap_or_default(), path));
            results.findings.push(Finding { path, ..finding });
        }
        results.findings.extend(audit.copies.iter().filter_map(CopyCounts::about_unnamed));
        results.copies.append(&mut audit.copies);
        Ok(verdict)
    }

    fn print(&self, run: &Invocation, Results { mut findings, counts, copies, .. }: Results) -> Result<()> {
        let mut seen = foldhash::HashSet::default();
        findings.retain(|finding| seen.insert((finding.path.clone(), finding.message.clone(), finding.offset)));
        // Every finding is recorded before any is printed: damage counts even if nobody reads the output to its end.
        for finding in &findings {
            run.reporter.record(finding, self.json);
        }
        let (mut out, Counts { intact, damaged, unchecked }) = (Stdout::open()?, counts);
        if self.json {
            for finding in run.reporter.located_findings().iter().chain(&findings) {
                out.json(&FindingLine::new(finding))?;
            }
            for copy in &copies {
                out.json(copy)?;
            }
            out.json(&counts)?;
        } else if !self.opening.common.quiet {
            for copy in &copies {
                out.line(format_args!("{copy}"))?;
            }
            let label = if copies.is_empty() { "" } else { "together: " };
            out.line(format_args!("{label}{intact} intact, {damaged} damaged, {unchecked} without a checksum"))?;
        }
        out.finish()
    }
}

impl Audit {
    /// Verifies every snapshot. A backup under another key is the inner error, raised once the results are printed.
    fn everything(&mut self, run: &Invocation, timeline: &Timeline) -> Result<Result<()>> {
        let (archive, count) = (&timeline.archive, timeline.snapshots.len());
        self.general.extend(archive.caveats(SnapshotSelector::Survey)?);
        for place in 0..count.max(1) {
            self.snapshot(run, timeline, place, count < 2)?;
        }
        self.general.extend(archive.audit(&self.verifier.keys())?);
        Ok(archive.caveats(SnapshotSelector::All).map(drop))
    }

    /// Verifies one snapshot. One that cannot be read is only a loss, unless it `is_alone`.
    fn snapshot(&mut self, run: &Invocation, timeline: &Timeline, place: usize, is_alone: bool) -> Result<()> {
        self.general.extend(timeline.about_unfinished(place, Unfinished::IsAWarning));
        let Listed { entries: listing, findings, account } = match timeline.archive.list(place) {
            Err(error) if error.is_bad_input() && !is_alone => {
                self.general.push(Finding::damage(error.message));
                return Ok(());
            }
            listed => listed?,
        };
        self.general.extend(findings);
        if !is_alone {
            run.reporter.at_snapshot(place, timeline.snapshots.len(), (listing.count() as u64 + 1) * ENTRY_WEIGHT);
        }
        if run.format.is_some() {
            run.reporter.set_account(account);
        }
        match listing.prepare() {
            Err(error) if error.kind == ErrorKind::NoContents => self.without_contents(&*listing, &error.message),
            prepared => {
                self.general.extend(prepared?);
                self.contents(run, &*listing, place)?;
            }
        }
        Ok(())
    }

    fn without_contents(&mut self, listing: &dyn Listing, why: &str) {
        self.general.push(Finding::note(format!("only the list of entries is checked: {why}")));
        for (_, entry) in listing.entries() {
            let count = if entry.kind.has_content() { &mut self.counts.unchecked } else { &mut self.counts.intact };
            *count += 1;
        }
    }

    fn contents(&mut self, run: &Invocation, listing: &dyn Listing, place: usize) -> Result<()> {
        let (reporter, work) = (&*run.reporter, self.verifier.work(listing));
        reporter.expect_entries(listing, &work.unread);
        if self.copies.is_empty()
            && let Some((copies, _)) = listing.copies(0)
        {
            self.copies.extend(
                copies.locations().iter().map(|location| CopyCounts::new(location, run.options().names_all_skipped)),
            );
        }
        let threads = run.workers(listing, &work.unread);
        self.verifier.check(listing, &work, threads, reporter, |index, Verdict { outcome, finding, copies }| {
            match outcome {
                Outcome::Intact => self.counts.intact += 1,
                Outcome::Unchecked => self.counts.unchecked += 1,
                _ => self.counts.damaged += 1,
            }
            reporter.outcome(outcome, &|| listing.path_bytes(index));
            let mut add = |finding: Finding, is_loss: bool| {
                let key = (finding.path.clone().unwrap_or_default(), finding.message.clone());
                let Affected { places, .. } =
                    self.losses.entry(key).or_insert(Affected { finding, places: Vec::new(), is_loss });
                if places.last() != Some(&place) {
                    places.push(place);
                }
            };
            for (number, counts) in self.copies.iter_mut().enumerate() {
                // What is wrong with all copies together is said once.
                if let Some(own) =
                    counts.add(copies.get(number), || listing.path_bytes(index)).filter(|_| finding.is_none())
                {
                    add(own, false);
                }
            }
            if let Some(finding) = finding {
                add(*finding, outcome == Outcome::Lost);
            }
        })
    }
}

/// Names the snapshots that a loss affects: "; in snapshot 1 (ID), 4 (ID) to 9 (ID)".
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
