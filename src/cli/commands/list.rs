use clap::builder::Resettable;

use crate::archive::{Entry, Kind};
use crate::cli::args::{OpenArgs, SelectArgs, hiding};
use crate::cli::entry_line::{EntryLine, columns, fill_in, type_and_mode};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::select::Selection;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::{Format, Purpose};

/// List the entries
#[derive(clap::Args)]
#[command(mut_args = hiding("jobs verbose raw_text bom"),
    mut_arg("null", |arg| arg.requires(Resettable::Reset).help("Print raw names, each ending in NUL; so do those in --files-from")),
    after_help = "\
Examples:
  fmtx list tiles.kiss
  fmtx list -l /backup/storage 'photos/*.jpg' --snapshot 2
  fmtx list --json store --key-file key.json | jq .size")]
pub struct ListCommand {
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    select: SelectArgs,
    /// Show type and mode, size, time (local on a terminal, else UTC) and path
    #[arg(short, long, group = "style")]
    long: bool,

    /// Print JSON Lines
    #[arg(long, group = "style")]
    json: bool,
}

impl ListCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        if self.select.list.null && self.select.list.files_from.is_none() && (self.long || self.json) {
            return Err(Error::usage("-0 prints only names, so it cannot be used with --long or --json").into());
        }
        let filter = self.select.filter(&self.opening)?;
        Invocation::run(
            &self.opening,
            formats,
            Mode { command: "list", ..self.select.source.mode(Purpose::Names) },
            |run| {
                let selection = Selection::list(run, &filter)?;
                let listing = &*selection.listing;
                let mut out = Stdout::open()?;
                for index in selection.select()? {
                    let Some(mut entry) = listing.entry(index) else { continue };
                    if !run.reporter.admits(&entry.path) {
                        continue;
                    }
                    run.reporter
                        .report_all(listing.loss_of(index, &entry).map(|loss| listing.about_entry(index, loss)));
                    if !self.long && !self.json {
                        self.name(&entry, &mut out)?;
                        continue;
                    }
                    let target = fill_in(&mut entry, listing, index, &run.reporter)?;
                    if self.json {
                        out.json(&EntryLine::new(&entry, target.as_deref(), listing.object(index).as_deref()))?;
                    } else {
                        let columns = columns(&entry, target.as_deref(), out.time_style());
                        out.line(format_args!("{} {columns}", type_and_mode(&entry)))?;
                    }
                }
                out.finish()
            },
        )
    }

    fn name(&self, entry: &Entry, out: &mut Stdout) -> Result<()> {
        let name = Escaped(entry.path.as_bytes());
        if self.select.list.null || name.is_plain() {
            out.bytes(name.0)?
        } else {
            out.bytes(name.to_string().as_bytes())?
        }
        if entry.kind == Kind::Folder {
            out.bytes(b"/")?;
        }
        out.bytes(if self.select.list.null { b"\0" } else { b"\n" })
    }
}
