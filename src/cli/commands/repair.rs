use std::path::PathBuf;

use crate::cli::args::{OpenArgs, hiding};
use crate::cli::confine::Writes;
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::stdout::Stdout;
use crate::create::write_new_file;
use crate::diagnostics::{Code, Diagnostics, Error, Escaped, Finding, Hint, counted, is_stdin};
use crate::formats::qdos::{Database, Qdos};
use crate::formats::{Format, Purpose};
use crate::platform::FileId;

/// Write a clean QL database of every record recovered
#[derive(clap::Args)]
#[command(mut_args = hiding("jobs verbose ql_headers no_ql_headers storage key_file keyring password_file no_history form all_records raw_text bom"), after_help = "\
Examples:
  fmtx repair crashed_dbf -o fixed_dbf
  fmtx repair crashed_dbf --fields-from backup_dbf -o fixed_dbf
  fmtx repair stock_dbf --status live,deleted -o undeleted_dbf")]
pub struct RepairCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// The database to write, or - for stdout
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Replace OUT if it exists
    #[arg(long)]
    overwrite: bool,
}

impl RepairCommand {
    pub fn writes(&self) -> Writes<'_> {
        Writes::File(&self.output)
    }

    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mode = Mode { command: "repair", restores: true, purpose: Purpose::Contents, ..Mode::default() };
        Invocation::run(&self.opening, formats, mode, |run| {
            let format = run.format()?.name();
            if format != Qdos.name() {
                let message = format!("repair is for QL databases, and this is {format}");
                return Err(Error::usage(message).hint(Hint::run("extract", "delivers all that survives of it")));
            }
            if FileId::at(&self.output).is_ok_and(|output| run.file_ids().any(|input| input == output)) {
                let refusal = Error::usage("OUT is the input itself, which fmtx never changes");
                return Err(refusal.hint("choose another name"));
            }
            let options = &run.options().table;
            let reporter = &*run.reporter;
            let database = Database::read(&run.best_copy()?, options)?;
            reporter.report_all(database.findings.clone());
            reporter.set_summary(Some(database.summary()));
            let count = if is_stdin(&self.output) {
                let mut out = Stdout::binary("a database", "redirect it, or name a file")?;
                database.repair(options, &mut out).and_then(|count| out.finish().map(|()| count))?
            } else {
                let is_secret = run.input.context.is_secret;
                write_new_file(&self.output, self.overwrite, is_secret, |out| database.repair(options, out))?
            };
            if !self.opening.common.quiet {
                let records = counted(count, "record");
                reporter.report(Finding::harmless(
                    Code::Info,
                    format!("wrote {records} to {}", Escaped::path(&self.output)),
                ));
            }
            reporter.report_all(Database::size_warning(count));
            if let Some(command) = database.order_command() {
                reporter.report(Finding::harmless(
                    Code::Info,
                    format!(
                        "the new database is unsorted; to sort it as before, open it in Archive and type: {command}"
                    ),
                ));
            }
            Ok(())
        })
    }
}
