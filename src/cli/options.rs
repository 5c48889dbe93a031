//! From arguments to what the formats are told.

use std::path::Path;

use super::args::{Opening, Recursion, Scope};
use super::secrets::UserSecrets;
use super::start::Start;
use crate::archive::{Error, Escaped, Result};
use crate::formats::nested::{Explorer, Found, split_path};
use crate::formats::qdos::{Database, Qdos};
use crate::formats::table::{Field, Status, TableForm, TableOptions};
use crate::formats::{Format, Options, Purpose};
use crate::input::{Body, Local, Node};

/// What a command wants of its input.
#[derive(Clone, Copy)]
pub struct Want<'a> {
    pub purpose: Purpose,
    pub is_recursive: bool,
    /// A bucket that is out of reach may come back while it runs.
    pub outlasts_outages: bool,
    /// For a table, unless the user names one.
    pub form: TableForm,
    /// The value of `--snapshot`, to refuse it where it cannot be obeyed.
    pub snapshot: Option<&'a str>,
    /// The folder that the command writes to, which `-r` does not search.
    pub target: Option<&'a Path>,
}

impl From<Purpose> for Want<'_> {
    fn from(purpose: Purpose) -> Self {
        Self {
            purpose,
            is_recursive: false,
            outlasts_outages: false,
            form: TableForm::Csv,
            snapshot: None,
            target: None,
        }
    }
}

impl Recursion {
    pub fn want(self, purpose: Purpose, snapshot: Option<&str>) -> Want<'_> {
        Want { is_recursive: self.recursive, snapshot, ..purpose.into() }
    }
}

impl Scope {
    pub fn want(&self, purpose: Purpose) -> Want<'_> {
        self.recursion.want(purpose, self.snapshot.as_deref())
    }
}

pub fn explorer(args: &Opening, formats: &[&'static dyn Format], want: Want, start: &Start) -> Result<Explorer> {
    let mut options = Options {
        threads: args.common.threads_for(start.is_remote()),
        secrets: UserSecrets::from_options(&args.keys, &[&args.input])?,
        ignore_history: args.no_history,
        deleted: args.reading.deleted,
        purpose: want.purpose,
        target: want.target.and_then(|target| Local::node(target, start.way_beside(target)).on_disk()),
        ..Options::default()
    };
    // The other files that arguments name may lie inside something too.
    let plain = Explorer { formats: formats.into(), options: options.clone().into() };
    options.storage = args.storage.as_deref().map(|folder| storage(folder, start, &plain)).transpose()?;
    options.table = table(args, want, start, &plain)?;
    Ok(Explorer { options: options.into(), ..plain })
}

/// Damage on the way to it is none of the input's. Whatever of it matters shows when the input is read.
fn other_input(option: &str, path: &Path, start: &Start, explorer: &Explorer) -> Result<Found> {
    let (on_disk, names) = split_path(path);
    let found =
        explorer.open_start(on_disk, start.way_beside(on_disk)).and_then(|input| explorer.go_down(input, &names));
    let found = found.and_then(|input| explorer.settle(input, None));
    found.map(|(found, _)| found).map_err(|error| Error { message: format!("{option} {error}"), ..error })
}

fn storage(path: &Path, start: &Start, explorer: &Explorer) -> Result<Node> {
    // A folder of contents alone will do, which is no store. ebakup says what is wrong with it, and other formats ignore it.
    if !split_path(path).0.is_file() {
        return Ok(Local::node(path, start.way_beside(path)));
    }
    match other_input("--storage", path, start, explorer)?.input.body {
        Body::Folder(folder) => Ok(folder),
        Body::File(_) => Err(Error::input(format!("--storage {}: it is no folder", Escaped::path(path)))),
    }
}

/// The format that `--format` names.
pub fn forced_format(args: &Opening, formats: &[&'static dyn Format]) -> Result<Option<&'static dyn Format>> {
    let Some(name) = &args.format else { return Ok(None) };
    if let Some(&format) = formats.iter().find(|format| format.name() == name) {
        return Ok(Some(format));
    }
    let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
    Err(Error::usage(format!("there is no format '{}'", Escaped(name.as_bytes())))
        .hint(format!("--format takes {}", names.join(", "))))
}

fn table(args: &Opening, want: Want, start: &Start, explorer: &Explorer) -> Result<TableOptions> {
    let table = &args.table;
    Ok(TableOptions {
        form: table.form.unwrap_or(want.form),
        statuses: match table.status.as_slice() {
            [] if table.all_records => Status::ALL.into(),
            [] => TableOptions::default().statuses,
            chosen => chosen.into(),
        },
        provenance: table.all_records,
        raw_text: table.raw_text || want.purpose == Purpose::Verifying,
        bom: table.bom,
        search_effort: TableOptions::default().search_effort,
        fields: match &table.fields_from {
            Some(other) => Some(fields_of(other, start, explorer)?),
            None => table.fields.clone(),
        },
    })
}

fn fields_of(path: &Path, start: &Start, explorer: &Explorer) -> Result<Vec<Field>> {
    let Found { input, format, .. } = other_input("--fields-from", path, start, explorer)?;
    let about = format!("--fields-from {}", input.way.shown);
    if format.name() != Qdos.name() {
        return Err(Error::input(format!("it is {}, and no QL database", format.name())).about(about));
    }
    Ok(Database::read(&input, &TableOptions::default()).map_err(|error| error.about(about))?.fields)
}
