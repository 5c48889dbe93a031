use std::path::{Path, PathBuf};

use crate::archive::{Error, Escaped, Finding, Result, counted};
use crate::cli::args::{Opening, hiding};
use crate::cli::confine::Writes;
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::formats::qdos::{Database, Qdos, REPAIR_HINT};
use crate::formats::{Format, Purpose};
use crate::output::{self, Observer};
use crate::platform::FileId;

/// Write a clean QL database of every record recovered
#[derive(clap::Args)]
#[command(mut_args = hiding(&["jobs", "verbose", "storage", "key_file", "keyring", "password_file", "no_history", "form", "all_records", "raw_text", "bom"]), after_help = "\
Examples:
  fmtx repair crashed_dbf -o fixed_dbf
  fmtx repair crashed_dbf --fields-from backup_dbf -o fixed_dbf
  fmtx repair stock_dbf --status live,deleted -o undeleted_dbf")]
pub struct Repair {
    #[command(flatten)]
    opening: Opening,
    /// The database to write, or - for stdout
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Replace OUT if it exists
    #[arg(long)]
    overwrite: bool,
}

impl Repair {
    pub fn writes(&self) -> Writes<'_> {
        Writes::File(&self.output)
    }

    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        Task::run(&self.opening, formats, Purpose::Contents.into(), |task| {
            let format = task.format()?.name();
            if format != Qdos.name() {
                let message = format!("repair is for QL databases, and this is {format}");
                return Err(Error::usage(message).hint("fmtx extract delivers all that survives of it"));
            }
            if FileId::at(&self.output).is_ok_and(|output| Some(output) == task.origin.id()) {
                return Err(
                    Error::usage("OUT is the input itself, which fmtx never changes").hint("choose another name")
                );
            }
            let (options, reporter) = (&task.options().table, &task.reporter);
            let database = Database::read(&task.input, options)?;
            // The advice to repair has been taken.
            for finding in &database.findings {
                reporter.finding(Finding {
                    hint: finding.hint.clone().filter(|hint| hint != REPAIR_HINT),
                    ..finding.clone()
                });
            }
            reporter.set_account(Some(database.account()));
            let count = if self.output == Path::new("-") {
                let mut out = Stdout::binary("a database", "redirect it, or name a file")?;
                database.repair(options, &mut out).and_then(|count| out.finish().map(|()| count))?
            } else {
                output::write_new_file(&self.output, self.overwrite, |out| database.repair(options, out))?
            };
            if !self.opening.common.quiet {
                reporter.finding(Finding::note(format!(
                    "wrote {} to {}",
                    counted(count, "record"),
                    Escaped::path(&self.output)
                )));
            }
            reporter.findings(Database::size_warning(count).as_slice());
            if let Some(command) = database.order_command() {
                reporter.finding(Finding::note(format!(
                    "the new database is unsorted; to sort it as before, open it in Archive and type: {command}"
                )));
            }
            Ok(())
        })
    }
}
