use std::io::Write;
use std::path::PathBuf;

use crate::archive::{Escaped, Result, counted};
use crate::cli::args::{Opening, Placement};
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::formats::{Format, Purpose};
use crate::output::{self, Existing, ExtractOptions};

/// Write the entries to a folder
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx extract tiles.kiss -C tiles
  fmtx extract store --key-file key.json --strip-components 2 -C restored
  fmtx extract /backup/storage notes --snapshot 1 --keep-partial")]
pub struct Extract {
    #[command(flatten)]
    opening: Opening,
    /// Write under this folder, which is made if absent
    #[arg(short = 'C', long, visible_short_alias = 'o', value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    #[command(flatten)]
    placement: Placement,
    /// Replace existing files
    #[arg(long)]
    overwrite: bool,
    /// Keep existing files silently, so that an interrupted run resumes
    #[arg(long, conflicts_with = "overwrite")]
    skip_existing: bool,
    /// Print the paths that would be written, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Keep what can be read of a damaged file, as NAME.partial
    #[arg(long)]
    keep_partial: bool,
    /// Restore owners and set-id bits
    #[arg(long)]
    same_owner: bool,
}

impl Extract {
    pub fn run(&self, formats: &[&dyn Format]) -> Result<u8> {
        Task::run(&self.opening, formats, Purpose::Contents, |task| {
            let (archive, reporter) = (task.archive()?, &task.reporter);
            let (listing, plan) = task.plan(&*archive, &self.placement)?;
            let options = ExtractOptions {
                target: &self.directory,
                input: Some(&task.origin.metadata),
                existing: match (self.overwrite, self.skip_existing) {
                    (true, _) => Existing::Overwrite,
                    (_, true) => Existing::Skip,
                    _ => Existing::Keep,
                },
                keep_partial: self.keep_partial,
                same_owner: self.same_owner,
                threads: task.options.threads,
            };
            if self.dry_run {
                let mut out = Stdout::open()?;
                output::extract(&*listing, &plan, &options, Some(&mut out as &mut dyn Write), reporter)?;
                return out.finish();
            }
            output::extract(&*listing, &plan, &options, None, reporter)?;
            reporter.success(|count| {
                format!("Extracted {} to {}", counted(count, "entry"), Escaped::path(&self.directory))
            });
            Ok(())
        })
    }
}
