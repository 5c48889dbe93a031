//! The groups of options that several commands share.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args};

use super::select::Filter;
use crate::diagnostics::{Error, Location, Result, is_stdin};
use crate::formats::qdos::parse_field_list;
use crate::formats::table::{Field, Status, TableForm};
use crate::platform::{self, Blocking};
use crate::source::{DEFAULT_EXPANSION, text};

/// In help, a command's own options come before the common ones.
const LAST: usize = 100;
pub const RECURSIVE: &str =
    "Take everything that fmtx reads in INPUT, at any depth: in folders, zips, tars and archives";

const INPUT: &str = "Input";
const EBAKUP: &str = "ebakup";
const ATBAK: &str = "atbak (ATBU)";
const QDOS: &str = "qdos (QL Archive)";

/// Opens the file that an option names.
pub fn open_or_stdin(path: &Path) -> io::Result<Blocking<File>> {
    if is_stdin(path) { platform::stdin() } else { File::open(path) }.map(Blocking)
}

/// The files that `arguments` mean, as seen from `base`.
pub fn expanded(base: Option<&Path>, arguments: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for argument in arguments {
        let matches = platform::expand_wildcards(base.unwrap_or(Path::new(".")), argument);
        paths.extend(matches.map_err(|error| Error::unreadable(error).about(Location::of(argument)))?);
    }
    Ok(paths)
}

/// For `mut_args`: a script may pass the same options to every command, but help shows only those that do something.
/// `ids` are separated by spaces.
pub fn hiding(ids: &'static str) -> impl Fn(Arg) -> Arg {
    move |arg| if is_among(&arg, ids) { arg.hide(true) } else { arg }
}

/// Spells the words that name a snapshot in lower case.
pub fn which_snapshot(given: &str) -> std::result::Result<String, Infallible> {
    Ok(["latest", "previous", "all"].into_iter().find(|word| given.eq_ignore_ascii_case(word)).unwrap_or(given).into())
}

pub fn is_among(arg: &Arg, ids: &str) -> bool {
    ids.split(' ').any(|id| arg.get_id() == id)
}

#[derive(Args, Clone, Copy, Default)]
pub struct CommonArgs {
    /// Use this many threads [default: one a core, or more where they wait]
    #[arg(short, long, value_name = "N", display_order = LAST)]
    pub jobs: Option<NonZeroUsize>,
    /// Show no progress bar, no notes and no summary
    #[arg(short, long, display_order = LAST)]
    pub quiet: bool,
    /// Name each entry on stderr
    #[arg(short, long, display_order = LAST)]
    pub verbose: bool,
}

#[derive(Args)]
pub struct InputArgs {
    /// Another copy or part of INPUT, to fill its gaps; may be repeated, and may have * and ?
    #[arg(long, value_name = "OTHER", help_heading = INPUT)]
    pub with: Vec<PathBuf>,
    /// The mapfile that GNU ddrescue wrote for INPUT: what it did not rescue counts as lost [default: a mapfile beside INPUT]
    #[arg(long, value_name = "FILE", help_heading = INPUT)]
    pub mapfile: Option<PathBuf>,
    /// Read large files instead of mapping them into memory
    #[arg(long, help_heading = INPUT)]
    pub no_mmap: bool,
    /// Let output past 1 GiB reach N times the input's size
    #[arg(long, value_name = "N", default_value_t = DEFAULT_EXPANSION, help_heading = INPUT)]
    pub max_expansion: u64,
    /// QL media: add the deleted files, under deleted/
    #[arg(long, help_heading = INPUT)]
    pub deleted: bool,
    /// Search the raw bytes of a disk, an image or a folder's files, as after a format
    #[arg(long, help_heading = INPUT)]
    pub carve: bool,
    /// Send no credentials, for a public bucket
    #[arg(long, help_heading = INPUT)]
    pub anonymous: bool,
}

/// The input, and all that it takes to open it.
#[derive(Args)]
pub struct OpenArgs {
    /// An archive, a database, a disk or its image, a backup's folder, a bucket (s3://, gs://, az://), or - for stdin; the path may go on inside a file
    pub input: PathBuf,
    #[command(flatten)]
    pub common: CommonArgs,
    /// Skip detection: kiss, ebakup, qdos, atbak or qlmedia
    #[arg(long, value_name = "NAME", help_heading = INPUT)]
    pub format: Option<String>,
    #[command(flatten)]
    pub input_args: InputArgs,
    /// QL media: put a header before each program, which emulators need to run it [default]
    #[arg(long, overrides_with_all = ["ql_headers", "no_ql_headers"], help_heading = INPUT)]
    ql_headers: bool,
    /// QL media: give programs without the emulators' header
    #[arg(long, overrides_with = "no_ql_headers", help_heading = INPUT)]
    pub no_ql_headers: bool,
    /// The storage of a snapshot file that was moved out of it
    #[arg(long, value_name = "DIR", help_heading = EBAKUP)]
    pub storage: Option<PathBuf>,
    #[command(flatten)]
    pub keys: KeyArgs,
    /// Ignore a store's history: take every stored file, older versions as NAME~2
    #[arg(long, help_heading = ATBAK)]
    pub no_history: bool,
    #[command(flatten)]
    pub table: TableArgs,
}

#[derive(Args)]
pub struct KeyArgs {
    /// The key, as `atbu creds export` writes it; - is stdin; may be repeated [env: FMTX_KEY_FILE]
    #[arg(long, value_name = "FILE", help_heading = ATBAK)]
    pub key_file: Vec<PathBuf>,
    /// Take the key from the system keyring, where ATBU keeps it [default NAME: as the store says]
    #[arg(long, value_name = "NAME", require_equals = true, help_heading = ATBAK)]
    pub keyring: Option<Option<String>>,
    /// The key's password; - is stdin [env: FMTX_PASSWORD; default: a hidden prompt]
    #[arg(long, value_name = "FILE", help_heading = ATBAK)]
    pub password_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct TableArgs {
    /// The form of the table [default: csv]
    #[arg(long = "table", value_name = "FORM", value_parser = one_of(&TableForm::NAMED, TableForm::extension), help_heading = QDOS)]
    pub form: Option<TableForm>,
    /// The records to take [default: live,salvaged]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(&Status::ALL, Status::name), help_heading = QDOS)]
    pub status: Vec<Status>,
    /// Take all records, and add the columns _status and _offset
    #[arg(long, help_heading = QDOS)]
    pub all_records: bool,
    /// Put no ' before text that a spreadsheet would run
    #[arg(long, help_heading = QDOS)]
    pub raw_text: bool,
    /// Start CSV and TSV with the byte-order mark that Excel needs
    #[arg(long, help_heading = QDOS)]
    pub bom: bool,
    /// The fields, where the file has lost them: 'name$,qty' ($ marks text)
    #[arg(long, value_name = "LIST", value_parser = parse_field_list, help_heading = QDOS)]
    pub fields: Option<::std::vec::Vec<Field>>,
    /// Take the fields from another database
    #[arg(long, value_name = "FILE", conflicts_with = "fields", help_heading = QDOS)]
    pub fields_from: Option<PathBuf>,
}

fn one_of<T: Copy + Send + Sync>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let find =
        move |given: String| choices.iter().copied().find(|&choice| name(choice) == given).ok_or("no such value");
    PossibleValuesParser::new(choices.iter().copied().map(name)).try_map(find)
}

/// Which snapshot to read, and which entries to leave out.
#[derive(Args)]
pub struct SnapshotArgs {
    /// Of a backup: a number (1 is the oldest), an id, a local date (2024-02-29, 2024-02-29T08:00), latest, previous, or all [default: the latest of each source folder]
    #[arg(long, value_name = "WHICH", value_parser = which_snapshot)]
    pub snapshot: Option<String>,
    #[command(flatten)]
    pub excludes: ExcludeArgs,
    #[arg(short, long, help = RECURSIVE)]
    pub recursive: bool,
}

#[derive(Args)]
pub struct ExcludeArgs {
    /// Leave out what matches; may be repeated
    #[arg(long, value_name = "PATTERN")]
    pub exclude: Vec<OsString>,
    /// Ignore letter case in patterns and excludes
    #[arg(short, long)]
    pub ignore_case: bool,
}

/// Which entries, under which paths.
#[derive(Args)]
pub struct PlanArgs {
    #[command(flatten)]
    pub select: SelectArgs,
    /// Drop the first N components of each path
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub strip_components: usize,
}

#[derive(Args)]
pub struct SelectArgs {
    /// An exact path, else a glob (* crosses /); a folder brings all below it
    #[arg(value_name = "PATTERN")]
    pub patterns: Vec<OsString>,
    #[command(flatten)]
    pub list: FileListArgs,
    #[command(flatten)]
    pub source: SnapshotArgs,
}

#[derive(Args)]
pub struct FileListArgs {
    /// Also take the exact paths in this file, one a line; - is stdin
    #[arg(long, value_name = "FILE")]
    pub files_from: Option<PathBuf>,
    /// The paths in that file end in NUL instead
    #[arg(short = '0', long, requires = "files_from")]
    pub null: bool,
}

impl SelectArgs {
    pub fn filter(&self, opening: &OpenArgs) -> Result<Filter> {
        self.list.filter(&self.patterns, &self.source.excludes, opening)
    }
}

impl ExcludeArgs {
    /// An empty exclude, as from a variable that is not set, would mean the top folder and so leave out everything.
    pub fn filter(&self) -> Filter {
        let excludes =
            self.exclude.iter().filter(|exclude| !exclude.is_empty()).map(|exclude| exclude.as_encoded_bytes().into());
        Filter { excludes: excludes.collect(), ignores_case: self.ignore_case, ..Filter::default() }
    }
}

impl FileListArgs {
    /// The paths in the list. `None` if there is no list.
    pub fn read(&self) -> Result<Option<Vec<Vec<u8>>>> {
        let read = |list: &Path| {
            self.paths_in(list).map_err(|error| error.about(format!("--files-from {}", Location::of(list))))
        };
        self.files_from.as_deref().map(read).transpose()
    }

    /// The list together with the `typed` patterns, for a command that opens `opening`.
    pub fn filter(&self, typed: &[OsString], excludes: &ExcludeArgs, opening: &OpenArgs) -> Result<Filter> {
        let OpenArgs { input, input_args, keys, .. } = opening;
        let mut others = [input].into_iter().chain(&input_args.with).chain(&keys.key_file).chain(&keys.password_file);
        if self.files_from.as_deref().is_some_and(is_stdin) && others.any(|other| is_stdin(other)) {
            return Err(Error::usage("--files-from cannot share stdin with the input, a key or the password")
                .hint("give the list as a file, or as <(COMMAND)"));
        }
        let typed = typed.iter().map(|pattern| pattern.as_encoded_bytes().into()).collect();
        Ok(Filter { typed, listed: self.read()?, ..excludes.filter() })
    }

    fn paths_in(&self, list: &Path) -> Result<Vec<Vec<u8>>> {
        let mut bytes = Vec::new();
        open_or_stdin(list).and_then(|mut file| file.read_to_end(&mut bytes)).map_err(Error::unreadable)?;

        if self.null {
            return Ok(bytes.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect());
        }
        let text = text::decode(&bytes);
        if let Some(fault) = text::fault(&text) {
            let hint = "pass -0 if its names end in NUL; else save it as UTF-8";
            return Err(Error::usage(format!("it {fault}")).hint(hint));
        }
        Ok(text::lines(text.as_bytes()).map(Vec::from).collect())
    }
}

/// Show the entries as a read-only folder, until it is unmounted or gets Ctrl-C (Linux)
#[derive(Args)]
#[command(
    mut_arg("snapshot", |arg| arg.help("Show only this one: a number, an id, a date, latest, previous, or all [default: a folder for each]")),
    after_help = "\
Examples:
  fmtx mount /backup/storage backups
  fmtx mount store backups --key-file key.json --snapshot 2024-02-29
  fmtx mount -r old-disks everything"
)]
pub struct MountCommand {
    #[command(flatten)]
    pub opening: OpenArgs,
    /// The folder to show them in, which is made if absent
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    #[command(flatten)]
    pub source: SnapshotArgs,
}
