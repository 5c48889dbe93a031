use std::ops::ControlFlow;

use serde::Serialize;

use crate::cli::args::{Opening, Recursion, hiding, which_snapshot};
use crate::cli::invocation::Mode;
use crate::cli::stdout::{self, Stdout};
use crate::cli::{Invocation, exit};
use crate::copies::open_archive;
use crate::diagnostics::{Effect, Finding, Progress, Result};
use crate::formats::{Format, FormatKind, Purpose};
use crate::resolve::{Depth, Finds, Found, folder_for, walk};
use crate::tree::{Input, join};
use crate::verify::{Audit, CopyCounts, Counts, Outcomes, Sample};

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
                results.findings.retain(|finding| (finding.code, finding.effect) != (error.code, Effect::Incomplete));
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
                input.context.report(error.into_finding(Effect::Incomplete));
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
        let timeline = open_archive(format, input, run.options())?;
        if !timeline.snapshots.is_empty() {
            results.finds.add_possible_backup();
        }
        let which = self.snapshot.as_deref().filter(|_| folder.is_none() || !timeline.snapshots.is_empty());
        let mut audit = Audit::new(run, timeline, self.sample(), &mut results.counts);
        let verdict = audit.verify(which)?;
        let Outcomes { general, about_entries, mut copies } = audit.finish();
        for mut finding in general.into_iter().chain(about_entries) {
            finding.path = finding.path.map(|path| join(folder.unwrap_or_default(), &path));
            results.findings.push(finding.in_input(folder.map(|_| input.context.location.clone())));
        }
        results.copies.append(&mut copies);
        Ok(verdict)
    }

    fn print(&self, run: &Invocation, Results { mut findings, counts, copies, .. }: Results) -> Result<()> {
        let mut seen = foldhash::HashSet::default();
        findings.retain(|finding| seen.insert(finding.clone()));
        if self.json {
            run.reporter.start_json()?;
            run.reporter.report_all(findings);
            let (mut out, _) = run.reporter.end_json()?;
            for copy in &copies {
                out.json(copy)?;
            }
            return out.json(&Summary { counts }).and_then(|()| out.finish());
        }
        run.reporter.report_all(findings);
        if self.opening.common.quiet {
            return Ok(());
        }
        let mut out = Stdout::open()?;
        let is_sound = run.reporter.exit_code() == exit::SUCCESS;
        if is_sound && copies.is_empty() && counts.has_only_unchecked() && stdout::is_terminal() {
            let is_table = run.format.is_some_and(|format| format.kind() == FormatKind::Table);
            out.line(format_args!(
                "no damage found; {} has no checksums",
                if is_table { "this format" } else { "this input" }
            ))?;
        } else {
            for copy in &copies {
                out.line(format_args!("{copy}"))?;
            }
            let label = if copies.is_empty() { "" } else { "together: " };
            out.line(format_args!("{label}{counts}"))?;
        }
        out.finish()
    }
}
