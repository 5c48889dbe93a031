use serde::Serialize;

use crate::archive::Timeline;
use crate::cli::args::{OpenArgs, RECURSIVE, hiding, which_snapshot};
use crate::cli::exit;
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Effect, Location, Progress, Result};
use crate::formats::{Format, Purpose};
use crate::resolve::{folder_for, for_each_archive, open_archive};
use crate::verify::{Audit, Counts, Results, Sample};

/// Read and check everything, and write nothing
#[derive(clap::Args)]
#[command(mut_args = hiding("ql_headers no_ql_headers form status all_records raw_text bom"), after_help = "\
Examples:
  fmtx verify tiles.kiss
  fmtx verify /mnt/usb/store --key-file key.json --sample 5% -q
  fmtx verify --json /backup/storage | jq -r '.path // empty'")]
pub struct VerifyCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// Of a backup: a number (1 is the oldest), an id, a local date (2024-02-29, 2024-02-29T08:00), latest, previous, or all [default: all]
    #[arg(long, value_name = "WHICH", value_parser = which_snapshot)]
    snapshot: Option<String>,
    /// Check the snapshots and that each content is there, but read no content
    #[arg(long, conflicts_with = "sample")]
    quick: bool,
    /// As --quick, and read this random share of the contents
    #[arg(long, value_name = "N%")]
    sample: Option<Sample>,
    #[arg(short, long, help = RECURSIVE)]
    recursive: bool,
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

impl VerifyCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mode = Mode {
            is_json: self.json,
            purpose: Purpose::Verifying,
            is_recursive: self.recursive,
            snapshot: self.snapshot.as_deref(),
            ..Mode::default()
        };
        Invocation::run(&self.opening, formats, mode, |run| {
            let counts = Counts::new(self.sample().is_some());
            let mut results = Results { findings: Vec::new(), counts, copies: Vec::new(), summary: None };
            let verdict = match run.format {
                Some(_) => self.check(run, run.timeline()?, None, &mut results)?,
                None => self.check_everything(run, &mut results).map(Ok)?,
            };
            run.reporter.set_summary(results.summary.take().filter(|_| run.format.is_some()));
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
        for_each_archive(
            &run.resolver,
            &run.input,
            self.snapshot.as_deref(),
            None,
            &mut |_| {},
            &mut |found, nested_path| {
                let timeline = open_archive(found.format, &found.input, run.options())?;
                let is_backup = !timeline.snapshots.is_empty();
                let path = nested_path.path();
                self.check(
                    run,
                    timeline,
                    Some((&found.input.context.location, folder_for(found.format, &path))),
                    results,
                )??;
                Ok(is_backup)
            },
        )
    }

    /// Verifies one archive. The inner error ends the run once the results are printed.
    fn check(
        &self,
        run: &Invocation,
        timeline: Timeline,
        nesting: Option<(&Location, &[u8])>,
        results: &mut Results,
    ) -> Result<Result<()>> {
        let which = self.snapshot.as_deref().filter(|_| nesting.is_none() || !timeline.snapshots.is_empty());
        let mut audit = Audit::new(&*run.reporter, run.options(), timeline, self.sample(), results);
        let verdict = audit.verify(which)?;
        audit.finish(nesting);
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
            let is_table = run.format.is_some_and(|format| format.is_table());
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
