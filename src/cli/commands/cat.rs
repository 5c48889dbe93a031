use crate::archive::Kind;
use crate::cli::args::{OpenArgs, SelectArgs};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::report::Reporter;
use crate::cli::select::{Selection, paths_of};
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Code, Diagnostics, Error, Escaped, Finding, Hint, Result, counted};
use crate::formats::table::TableForm;
use crate::formats::{Format, Purpose};
use crate::tree::EntryPath;

/// Write entries' contents to stdout; a database as a table
#[derive(clap::Args)]
#[command(mut_arg("patterns", |arg| arg.value_name("PATH").help("The entries, in the order wanted [default: the only file]")), after_help = "\
Examples:
  fmtx cat tiles.kiss tiles/0/1.png > tile.png
  fmtx cat address_dbf --table jsonl | jq .
  fmtx cat crashed_dbf --fields 'name$,qty' --all-records")]
pub struct CatCommand {
    #[command(flatten)]
    pub(super) opening: OpenArgs,
    #[command(flatten)]
    select: SelectArgs,
}

impl CatCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let form = stdout::is_terminal().then_some(TableForm::Aligned);
        let filter = self.select.filter(&self.opening)?;
        let takes_paths = filter.typed.len() + filter.exact().len() > 1;
        let mode =
            Mode { command: "cat", restores: true, form, takes_paths, ..self.select.source.mode(Purpose::Contents) };
        Invocation::run(&self.opening, formats, mode, |run| {
            let selection = Selection::list(run, &filter)?;
            let mut out = match self.opening.table.form {
                Some(TableForm::Sqlite) => {
                    Stdout::binary("an SQLite file", "redirect it to a file, or use fmtx extract")?
                }
                _ => Stdout::open()?,
            };
            let files = files_named(&selection, &run.reporter)?;
            let reader = selection.reader();
            selection.prepare()?;
            if !stdout::is_terminal() {
                reader.expect(&files);
            }
            for index in files {
                reader.stream(index, &mut out)?;
            }
            out.finish()
        })
    }
}

/// The entries that the filter asks for, in its order.
fn files_named(selection: &Selection, reporter: &Reporter) -> Result<Vec<usize>> {
    let (listing, filter) = (&*selection.listing, selection.filter);
    if let ([path], [], [], false) = (&*filter.typed, filter.exact(), &*filter.excludes, filter.ignores_case)
        && EntryPath::new(path).refusal().is_none()
        && let Some(found @ [_]) = listing.find(path).as_deref()
    {
        return Ok(found.to_vec());
    }
    let matches = selection.match_paths(&paths_of(listing), listing.count())?;
    let is_file = |index: &usize| listing.entry(*index).is_some_and(|entry| entry.kind == Kind::File);
    let mut files = Vec::new();
    if filter.is_everything() {
        files.extend(matches.entries.iter().copied().filter(is_file));
        if files.len() != 1 {
            let message = format!("it holds {}, so a PATH must say which to print", counted(files.len(), "file"));
            return Err(Error::usage(message).hint(Hint::run("list", "shows their paths")));
        }
    }
    for (path, entries) in filter.typed.iter().chain(filter.exact()).zip(&matches.by_pattern) {
        let name = Escaped(path);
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
        files.extend(wanted.into_iter().filter(|index| matches.entries.binary_search(index).is_ok()));
    }
    files.retain(|&index| listing.path(index).is_none_or(|path| reporter.admits(&path)));
    Ok(files)
}
