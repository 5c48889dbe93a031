mod audit;
mod copies;
mod counts;
mod unsaved;

use std::ops::ControlFlow;

use serde::Serialize;

use crate::cli::args::{Opening, Recursion, hiding, which_snapshot};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::json::FindingLine;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Finding, Result};
use crate::formats::{Format, Purpose};
use crate::input::{Input, join};
use crate::output::{Progress, Sample};
use crate::resolve::{self, Depth, Finds, Found, folder_for, walk};
use audit::{Audit, Outcomes};
use copies::CopyCounts;
use counts::Counts;

/// Read and check everything, and write nothing
#[derive(clap::Args)]
#[command(mut_args = hiding("ql_headers no_ql_headers form status all_records raw_text bom"), after_help = "\
Examples:
  fmtx verify tiles.kiss
  fmtx verify /mnt/usb/store --key-file key.json --sample 5% -q
  fmtx verify --json /backup/storage | jq -r '.path // empty'")]
pub struct Verify {
    #[command(flatten)]
    opening: Opening,
    /// Of a backup: a number (1 is the oldest), an id, a local date (2024-02-29, 2024-02-29T08:00), latest, previous, or all [default: all]
    #[arg(long, value_name = "WHICH", value_parser = which_snapshot)]
    snapshot: Option<String>,
    /// Check the snapshots and that each content is there, but read no content
    #[arg(long, conflicts_with = "sample")]
    quick: bool,
    /// As --quick, and read this random share of the contents
    #[arg(long, value_name = "N%")]
    sample: Option<Sample>,
    #[command(flatten)]
    recursion: Recursion,
    /// Print the findings and the counts as JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "summary")]
struct Summary {
    #[serde(flatten)]
    counts: Counts,
}

struct Results {
    findings: Vec<Finding>,
    counts: Counts,
    copies: Vec<CopyCounts>,
    finds: Finds,
}

impl Verify {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mode = Mode { is_json: self.json, ..self.recursion.mode(Purpose::Verifying, self.snapshot.as_deref()) };
        Invocation::run(&self.opening, formats, mode, |run| {
            let counts = Counts::new(self.sample().is_some());
            let mut results = Results { findings: Vec::new(), counts, copies: Vec::new(), finds: Finds::default() };
            let verdict = match run.format {
                Some(format) => self.check(run, format, &run.input, None, &mut results)?,
                None => self.check_everything(run, &mut results).map(Ok)?,
            };
            run.reporter.end_progress();
            run.reporter.may_go_on()?;
            // The error that ends the run goes to stderr too, where the same finding would only repeat it.
            if let (Err(error), false) = (&verdict, self.json) {
                results.findings.retain(|finding| finding.message != error.message);
            }
            self.print(run, results)?;
            verdict
        })
    }

    /// The sample that `--quick` or `--sample` asks for. `None` if every content is to be read.
    fn sample(&self) -> Option<Sample> {
        self.sample.clone().or_else(|| self.quick.then(Sample::default))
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
        let timeline = resolve::open(format, input, run.options())?;
        if !timeline.snapshots.is_empty() {
            results.finds.add_possible_backup();
        }
        let which = self.snapshot.as_deref().filter(|_| folder.is_none() || !timeline.snapshots.is_empty());
        let mut audit = Audit::new(run, timeline, self.sample(), &mut results.counts);
        let verdict = audit.verify(which)?;
        let Outcomes { general, about_entries, mut copies } = audit.finish();
        for finding in general {
            if folder.is_some() { input.context.report(finding) } else { results.findings.push(finding) }
        }
        for finding in about_entries {
            let path = finding.path.as_ref().map(|path| join(folder.unwrap_or_default(), path));
            results.findings.push(Finding { path, ..finding });
        }
        results.copies.append(&mut copies);
        Ok(verdict)
    }

    fn print(&self, run: &Invocation, Results { mut findings, counts, copies, .. }: Results) -> Result<()> {
        let mut seen = foldhash::HashSet::default();
        findings.retain(|finding| seen.insert((finding.path.clone(), finding.message.clone(), finding.offset)));
        // Every finding is recorded before any is printed: damage counts even if nobody reads the output to its end.
        for finding in &findings {
            run.reporter.record(finding, self.json);
        }
        let mut out = Stdout::open()?;
        if self.json {
            for finding in run.reporter.located_findings().iter().chain(&findings) {
                out.json(&FindingLine::new(finding))?;
            }
            for copy in &copies {
                out.json(copy)?;
            }
            out.json(&Summary { counts })?;
        } else if !self.opening.common.quiet {
            for copy in &copies {
                out.line(format_args!("{copy}"))?;
            }
            let label = if copies.is_empty() { "" } else { "together: " };
            out.line(format_args!("{label}{counts}"))?;
        }
        out.finish()
    }
}
