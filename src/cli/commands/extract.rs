use std::io;
use std::path::{Path, PathBuf};

use crate::cli::args::{OpenArgs, PlanArgs};
use crate::cli::confine::Writes;
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::select::Selection;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Escaped, Progress, Result, counted, in_units};
use crate::extract::{Existing, ExtractOptions, Extractor, Guard, Owners, Target};
use crate::formats::{Format, Purpose};
use crate::platform;
use crate::tree::Node;

/// Write the entries to a folder
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx extract tiles.kiss -C tiles
  fmtx extract store --key-file key.json --strip-components 2 -C restored
  fmtx extract /backup/storage notes --snapshot 1")]
pub struct ExtractCommand {
    #[command(flatten)]
    pub(super) opening: OpenArgs,
    /// Write under this folder, which is made if absent [default: the current one, unless that is in the store]
    #[arg(short = 'C', long, visible_short_alias = 'o', value_name = "DIR")]
    directory: Option<PathBuf>,
    #[command(flatten)]
    plan: PlanArgs,
    /// Replace existing files
    #[arg(long, group = "existing")]
    overwrite: bool,
    /// Replace the existing files that differ, and mend the modes and times of the others
    #[arg(long, group = "existing")]
    update: bool,
    /// Keep existing files without comparing them
    #[arg(long, group = "existing")]
    skip_existing: bool,
    /// Print the paths that would be written, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Keep what is left of a lost file, as NAME.partial, NAME~snapshot-N or NAME~later [default]
    #[arg(long, overrides_with_all = ["keep_partial", "no_partial"])]
    keep_partial: bool,
    /// Write no NAME.partial, NAME~snapshot-N or NAME~later for a lost file
    #[arg(long, overrides_with = "no_partial")]
    no_partial: bool,
    /// End only once the files are on the disk [default]
    #[arg(long, overrides_with_all = ["sync", "no_sync"])]
    sync: bool,
    /// End without waiting until the files are on the disk
    #[arg(long, overrides_with = "no_sync")]
    no_sync: bool,
    /// Give runs of zeros no space on the disk
    #[arg(long)]
    sparse: bool,
    /// Restore owners and set-id bits [default for root: owners only]
    #[arg(long, overrides_with_all = ["same_owner", "no_same_owner"])]
    same_owner: bool,
    /// Keep the files for the user who extracts them, even if that is root
    #[arg(long, overrides_with = "no_same_owner")]
    no_same_owner: bool,
    /// Print the findings, each entry's outcome and SHA-256, and a summary as JSON Lines
    #[arg(long)]
    json: bool,
}

impl ExtractCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let is_default_target = self.directory.is_none();
        let filter = self.plan.select.filter(&self.opening)?;
        let mode = Mode {
            command: "extract",
            restores: !self.dry_run,
            is_json: self.json,
            side_files: !self.no_partial,
            target: Some(self.target()),
            is_default_target,
            ..self.plan.select.source.mode(Purpose::Contents)
        };
        Invocation::run(&self.opening, formats, mode, |run| {
            let write = || self.write(run, &Selection::list(run, &filter)?);
            if !self.json {
                return write();
            }
            run.reporter.start_json()?;
            let written = write().and_then(|()| run.reporter.may_go_on());
            // A run that failed still flushes its JSON lines, but gets no summary line.
            let printed = run.reporter.end_json().and_then(|(mut out, manifest)| {
                if written.is_ok() {
                    out.json(&manifest)?;
                }
                out.finish()
            });
            written.and(printed)
        })
    }

    pub fn target(&self) -> &Path {
        self.directory.as_deref().unwrap_or(Path::new("."))
    }

    pub fn writes(&self) -> Writes<'_> {
        if self.dry_run { Writes::Nothing } else { Writes::Folder(self.target()) }
    }

    fn write(&self, run: &Invocation, selection: &Selection) -> Result<()> {
        let reporter = &*run.reporter;
        selection.prepare()?;
        let selected = selection.select()?;
        let options = self.options(run, selection)?;
        let target =
            if self.dry_run { Target::for_dry_run(self.target(), reporter)? } else { Target::make(self.target())? };
        let plan = selection.plan(&selected, self.plan.strip_components, target.rules.clone());
        let extractor = Extractor::new(selection.reader(), &plan, &target, options)?;
        if self.dry_run && self.json {
            return extractor.dry_run(&mut io::sink());
        }
        if self.dry_run {
            let mut out = Stdout::open()?;
            return extractor.dry_run(&mut out).and_then(|()| out.finish());
        }
        extractor.run()?;
        reporter.success(|written, kept| {
            let verb = if kept == 1 { "was" } else { "were" };
            let kept = if kept > 0 { format!(", and kept {kept} that {verb} there") } else { String::new() };
            let size =
                if kept.is_empty() && plan.bytes > 0 { format!(" ({})", in_units(plan.bytes)) } else { String::new() };
            let entries = counted(written, "entry");
            let target = Escaped::path(self.target());
            format!("Extracted {entries}{size}{} to {target}{kept}", selection.of_which())
        });
        Ok(())
    }

    fn options(&self, run: &Invocation, selection: &Selection) -> Result<ExtractOptions> {
        let existing = match self {
            Self { overwrite: true, .. } => Existing::Overwrite,
            Self { update: true, .. } => Existing::Update,
            Self { skip_existing: true, .. } => Existing::Skip,
            _ => Existing::Keep,
        };
        let mut guard = Guard::default();
        if existing.replaces() {
            guard = Guard::new(run.file_ids(), selection.parts()?.iter().flat_map(Node::on_disk));
        }
        let owners = match self {
            Self { same_owner: true, .. } => Owners::Exact,
            Self { no_same_owner: false, .. } if platform::is_root() => Owners::Restored,
            _ => Owners::Ignored,
        };
        Ok(ExtractOptions {
            existing,
            guard,
            side_files: run.options().side_files,
            owners,
            sparse: self.sparse,
            sync: !self.no_sync,
            wants_manifest: self.json,
        })
    }
}
