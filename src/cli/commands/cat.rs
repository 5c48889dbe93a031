use std::ffi::OsString;

use crate::archive::{Kind, stream};
use crate::cli::Invocation;
use crate::cli::args::{FileList, Opening, Scope};
use crate::cli::invocation::Mode;
use crate::cli::select::{Chooser, Patterns};
use crate::cli::selection::Selection;
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Code, Diagnostics, Error, Escaped, Finding, Hint, Result, counted};
use crate::formats::table::TableForm;
use crate::formats::{Format, Purpose};
use crate::tree::EntryPath;

/// Write entries' contents to stdout; a database as a table
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fmtx cat tiles.kiss tiles/0/1.png > tile.png
  fmtx cat address_dbf --table jsonl | jq .
  fmtx cat crashed_dbf --fields 'name$,qty' --all-records")]
pub struct Cat {
    #[command(flatten)]
    pub(super) opening: Opening,
    /// The entries, in the order wanted [default: the only file]
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    list: FileList,
    #[command(flatten)]
    scope: Scope,
}

impl Cat {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let form = stdout::is_terminal().then_some(TableForm::Aligned);
        let paths = self.list.with(&self.paths, &self.opening)?;
        let takes_paths = paths.typed.len() + paths.exact().len() > 1;
        let mode = Mode { command: "cat", restores: true, form, takes_paths, ..self.scope.mode(Purpose::Contents) };
        Invocation::run(&self.opening, formats, mode, |run| {
            let selection = Selection::list(run, &self.scope)?;
            let mut out = match self.opening.table.form {
                Some(TableForm::Sqlite) => {
                    Stdout::binary("an SQLite file", "redirect it to a file, or use fmtx extract")?
                }
                _ => Stdout::open()?,
            };
            let listing = &*selection.listing;
            let files = files_named(&paths, &selection.chooser())?;
            let reporter = &*run.reporter;
            selection.prepare()?;
            if !stdout::is_terminal() {
                reporter.expect_entries(listing, &files);
            }
            for index in files {
                stream(listing, index, &mut out, reporter)?;
            }
            out.finish()
        })
    }
}

/// The entries that `paths` ask for, in that order.
fn files_named(paths: &Patterns, chooser: &Chooser) -> Result<Vec<usize>> {
    let Chooser { listing, reporter, filter, .. } = *chooser;
    if let ([path], [], [], false) =
        (paths.typed.as_slice(), paths.exact(), filter.exclude.as_slice(), filter.ignore_case)
        && EntryPath::new(path.as_encoded_bytes()).refusal().is_none()
        && let Some(found @ [_]) = listing.find(path.as_encoded_bytes()).as_deref()
    {
        return Ok(found.to_vec());
    }
    let is_left = chooser.not_excluded()?;
    let is_file = |index: &usize| listing.entry(*index).is_some_and(|entry| entry.kind == Kind::File);
    let mut files = Vec::new();
    if paths.is_everything() {
        files.extend((0..listing.count()).filter(is_file).filter(&is_left));
        if files.len() != 1 {
            let message = format!("it holds {}, so a PATH must say which to print", counted(files.len(), "file"));
            return Err(Error::usage(message).hint(Hint::run("list", "shows their paths")));
        }
    }
    for (path, entries) in paths.typed.iter().chain(paths.exact()).zip(chooser.groups(paths)?) {
        let name = Escaped(path.as_encoded_bytes());
        // A symlink that is asked for alone prints its target. Among files it is skipped, as its target would
        // corrupt the output.
        let is_wanted = |index: &usize| {
            is_file(index) || entries.len() == 1 && listing.entry(*index).is_some_and(|entry| entry.kind.has_content())
        };
        let wanted: Vec<_> = entries.iter().copied().filter(is_wanted).collect();
        let has_the_name = |&&index: &&usize| listing.path(index).is_some_and(|path| path.as_bytes() == name.0);
        match wanted.iter().filter(has_the_name).count() {
            _ if entries.is_empty() => {}
            _ if wanted.is_empty() => {
                reporter.report(Finding::lost(Code::NoMatch, format!("{name} is no file and holds none")))
            }
            count @ 2.. => reporter.report(Finding::harmless(
                Code::Overlap,
                format!("{count} entries are called {name}; all are printed"),
            )),
            _ => {}
        }
        files.extend(wanted.into_iter().filter(&is_left));
    }
    files.retain(|&index| listing.path(index).is_none_or(|path| reporter.admits(&path)));
    Ok(files)
}
