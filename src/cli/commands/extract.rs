use std::io::Write;
use std::path::PathBuf;

use crate::archive::{Escaped, counted};
use crate::cli::args::{Choice, Opening};
use crate::cli::session::Session;
use crate::cli::stdout::Stdout;
use crate::formats::Format;
use crate::output::{self, Existing, ExtractOptions, Plan};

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
    choice: Choice,
    /// Drop the first N components of each path
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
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
    pub fn run(&self, formats: &[&dyn Format]) -> anyhow::Result<u8> {
        Session::run(&self.opening, formats, |session| {
            let (archive, reporter) = (session.archive()?, &session.reporter);
            let listing = session.list(&*archive, self.choice.scope.snapshot.as_deref())?;
            session.prepare(&*listing)?;
            let selected = session.select(&*listing, &self.choice)?;
            let plan = Plan::new(&*listing, &selected, self.strip_components, reporter);
            let options = ExtractOptions {
                target: &self.directory,
                input: session.input.metadata.as_ref(),
                existing: match (self.overwrite, self.skip_existing) {
                    (true, _) => Existing::Overwrite,
                    (_, true) => Existing::Skip,
                    _ => Existing::Keep,
                },
                keep_partial: self.keep_partial,
                same_owner: self.same_owner,
                threads: session.options.threads,
            };
            if self.dry_run {
                let mut out = Stdout::open()?;
                output::extract(&*listing, &plan, &options, Some(&mut out as &mut dyn Write), reporter)?;
                return out.finish();
            }
            reporter.expect_entries(&*listing, &selected);
            output::extract(&*listing, &plan, &options, None, reporter)?;
            reporter.success(|count| {
                format!("Extracted {} to {}", counted(count, "entry"), Escaped::path(&self.directory))
            });
            Ok(())
        })
    }
}
