//! One command's run on one input, from its arguments to its exit code.

use std::fs::Metadata;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context as _;
use jiff::Timestamp;

use super::args::{Common, InputArgs, Opening, Recursion, Scope, shown};
use super::exit;
use super::report::Reporter;
use super::secrets::UserSecrets;
use super::summary::Advice;
use crate::archive::{Listing, TimeStyle, Timeline};
use crate::copies::{best_copy, open_archive};
use crate::diagnostics::{Error, ErrorKind, Escaped, Location, Muted, Progress, Result};
use crate::formats::qdos::{Database, Qdos};
use crate::formats::table::{Field, Status, TableForm, TableOptions};
use crate::formats::{Format, FormatKind, Options, Purpose};
use crate::platform::{self, FileId};
use crate::resolve::{Found, InputPath, Resolver, identify, split_path};
use crate::source::{Access, Context, Mapfile};
use crate::tree::{Body, Input, Local, Node};

pub struct Invocation<'a> {
    args: &'a Opening,
    /// The files that INPUT and its other copies are, or lie in.
    files: Vec<InputFile>,
    pub resolver: Resolver,
    pub input: Input,
    /// The input's format. `None` with `-r`, where the input only holds what is read.
    pub format: Option<&'static dyn Format>,
    pub reporter: Arc<Reporter>,
    /// Whether the command reads entries in an order that the user picks.
    pub random_access: bool,
}

/// Each command's own settings for opening its input.
#[derive(Clone, Copy, Default)]
pub struct Mode<'a> {
    /// The running command, so that no hint advises it. Commands that no hint names leave this empty.
    pub command: &'static str,
    pub purpose: Purpose,
    /// Whether the command writes the entries out.
    pub restores: bool,
    pub is_recursive: bool,
    /// Whether the command is `mount`, which keeps running when its input goes away.
    pub is_serving: bool,

    /// Whether findings go into JSON too, where times are in UTC.
    pub is_json: bool,
    /// Whether the command is given several paths, to read in that order.
    pub takes_paths: bool,
    /// The form of a table if the user names none, where that is not CSV.
    pub form: Option<TableForm>,
    /// The value of `--snapshot`, to refuse it where it cannot be obeyed.
    pub snapshot: Option<&'a str>,
    /// The folder that the command writes to, which `-r` does not search.
    pub target: Option<&'a Path>,
    /// Whether that is the current folder only because the user has named none.
    pub is_default_target: bool,
}

impl Recursion {
    pub fn mode(self, purpose: Purpose, snapshot: Option<&str>) -> Mode<'_> {
        Mode { purpose, is_recursive: self.recursive, snapshot, ..Mode::default() }
    }
}

impl InputArgs {
    /// Opens what an INPUT argument leads to, with its `others`. `context` belongs to the first file or folder on its
    /// path.
    pub fn resolve(
        &self,
        path: &InputPath,
        others: &[PathBuf],
        resolver: &Resolver,
        context: &Context,
        common: Common,
        is_recursive: bool,
    ) -> Result<Input> {
        let mapfile = self.mapfile.as_deref().map(Mapfile::open).transpose()?;
        let start = path.open(resolver, context, mapfile.as_ref())?;
        let mut starts = Vec::new();
        for other in others {
            let path = InputPath::parse(other)?;
            let context = self.context(path.on_disk().unwrap_or(other), is_recursive, context.diagnostics.clone());
            starts.push(path.open(resolver, &context, None)?);
        }
        // The search has a progress bar of its own.
        start.follow_with(starts, resolver, self.carve.then_some(&Reporter::new(common) as _), !is_recursive)
    }
}

impl Scope {
    pub fn mode(&self, purpose: Purpose) -> Mode<'_> {
        self.recursion.mode(purpose, self.snapshot.as_deref())
    }
}

impl<'a> Invocation<'a> {
    /// Opens the input, runs `command` on it, and closes with the summary. Errors get the input's name.
    pub fn run(
        args: &'a Opening,
        formats: &[&'static dyn Format],
        mode: Mode,
        command: impl FnOnce(&Self) -> Result<()>,
    ) -> anyhow::Result<u8> {
        let run = Self::open(args, formats, mode)?;
        let finished = command(&run);
        run.reporter.end_progress();
        let Context { location, access, .. } = &run.input.context;
        match run.reporter.may_go_on().and(finished) {
            Ok(()) if *access == Access::Mapped && run.files.iter().any(InputFile::has_shrunk) => {
                Err(exit::mapping_fault()).context(location.clone())
            }
            Ok(()) => Ok(run.reporter.close()),
            // The pipe's reader has left, but damage that was met until then still sets the exit code.
            Err(error) if error.kind == ErrorKind::ClosedPipe => Ok(run.reporter.exit_code()),
            Err(error) if matches!(error.kind, ErrorKind::Output(_)) => Err(error.into()),
            Err(error) => {
                run.reporter.before_error();
                Err(error).context(location.clone())
            }
        }
    }

    fn open(args: &'a Opening, formats: &[&'static dyn Format], mode: Mode) -> anyhow::Result<Self> {
        let mut reporter = Reporter::new(args.common);
        (reporter.command, reporter.is_serving) = (mode.command, mode.is_serving);
        let reporter = Arc::new(reporter);
        let path = InputPath::parse(&args.input)?;
        let context = args.reading.context(path.on_disk().unwrap_or(&args.input), mode.is_recursive, reporter.clone());
        let forced = forced_format(args, formats)?;
        let others = other_copies(&args.input, &args.reading.with)?;
        let resolver = Resolver::new(formats, options(args, formats, mode, &context)?);
        if forced.is_some() && mode.is_recursive {
            return Err(Error::usage("--format is for one file, and -r tells each by its content").into());
        }
        let mut files = Vec::new();
        for copy in [&args.input].into_iter().chain(&others) {
            let start = InputPath::parse(copy)?.on_disk();
            files.push(start.map_or(Ok(InputFile::default()), InputFile::of).context(shown(start.unwrap_or(copy)))?);
        }
        let opened = args.reading.resolve(&path, &others, &resolver, &context, args.common, mode.is_recursive);
        let opened = opened.and_then(|input| {
            if mode.is_recursive {
                return Ok((input, None));
            }
            identify(&resolver, input, forced).map(|(found, _)| (found.input, Some(found.format)))
        });
        reporter.may_go_on().context(context.location)?;
        if !matches!(opened, Ok((_, Some(format))) if format.kind() == FormatKind::Backup) {
            refuse_snapshot_inside_backup(&resolver, mode.snapshot)?;
        }
        let (input, format) = opened.inspect_err(|_| reporter.before_error())?;
        reporter.subject.get_or_init(|| input.context.location.clone());
        let may_inspect = input.source().is_some() && format.is_some();
        reporter.set_advice(Advice { restores: mode.restores, may_inspect, may_add_copies: others.is_empty() });
        Ok(Self { args, files, resolver, input, format, reporter, random_access: mode.is_serving || mode.takes_paths })
    }

    /// The files on this machine that the input and its other copies are, or lie in.
    pub fn file_ids(&self) -> impl Iterator<Item = FileId> {
        self.files.iter().filter_map(InputFile::id)
    }

    /// The time for entries that have none, in a backup that began at `start`. It is never the current time, so that
    /// the output is reproducible.
    pub fn default_time(&self, start: Option<Timestamp>) -> Timestamp {
        // 1980-01-01. GNU tar complains of 1970.
        const LONG_AGO: Timestamp = Timestamp::constant(315_532_800, 0);
        let file = self.files.first().and_then(InputFile::metadata).filter(|_| self.input.source().is_some());
        let of_file = file.and_then(|file| Timestamp::try_from(file.modified().ok()?).ok());
        of_file.or(start).unwrap_or(LONG_AGO)
    }

    /// How many threads read these entries. For many small files in a store most of the time may go in waiting for a disk, which
    /// serves several requests at once.
    pub fn workers(&self, listing: &dyn Listing, entries: &[usize]) -> usize {
        const WHILE_WAITING: usize = 8;
        const MANY: usize = 512;
        const SMALL: u64 = 256 << 10;
        let sample = entries.iter().step_by(entries.len() / MANY + 1).filter_map(|&index| listing.entry(index)?.size);
        let are_small = || sample.fold(0, u64::saturating_add) < MANY as u64 * SMALL;
        let may_wait =
            self.args.common.jobs.is_none() && self.input.source().is_none() && entries.len() >= MANY && are_small();
        self.options().threads.max(if may_wait { WHILE_WAITING } else { 1 })
    }

    pub fn options(&self) -> &Arc<Options> {
        &self.resolver.options
    }

    /// The format, for a command that has no `-r`.
    pub fn format(&self) -> Result<&'static dyn Format> {
        self.format.ok_or_else(|| Error::internal("this takes one archive, and no -r"))
    }

    /// Opens the input, for a command that has no `-r`.
    pub fn timeline(&self) -> Result<Timeline> {
        open_archive(self.format()?, &self.input, self.options())
    }

    /// The input for a command that reads a file's structure rather than its entries. With `--with` it is the least
    /// damaged copy or the merge of the copies, and the damage that this avoids is reported.
    pub fn best_copy(&self) -> Result<Input> {
        let (input, findings) = best_copy(self.format()?, &self.input, self.options())?;
        self.reporter.report_all(findings);
        Ok(input)
    }
}

/// A path goes into a backup by its latest snapshot, so a `--snapshot` that names another would be ignored.
fn refuse_snapshot_inside_backup(resolver: &Resolver, snapshot: Option<&str>) -> Result<()> {
    let (Some(backup), Some(which)) = (resolver.entered_backup.get(), snapshot.filter(|&which| which != "latest"))
    else {
        return Ok(());
    };
    let which = Escaped(which.as_bytes());
    let message = format!("a path into a backup goes by its latest snapshot, and cannot take --snapshot {which}");
    let hint = format!("name the backup and the path apart: fmtx extract {backup} PATH --snapshot {which}");
    Err(Error::usage(message).hint(hint).about(backup))
}

/// The format that `--format` names.
fn forced_format(args: &Opening, formats: &[&'static dyn Format]) -> Result<Option<&'static dyn Format>> {
    let Some(name) = &args.format else { return Ok(None) };
    if let Some(&format) = formats.iter().find(|format| format.name() == name) {
        return Ok(Some(format));
    }
    let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
    Err(Error::usage(format!("there is no format '{}'", Escaped(name.as_bytes())))
        .hint(format!("--format takes {}", names.join(", "))))
}

/// Builds the formats' options from the arguments. `context` is that of the input.
fn options(args: &Opening, formats: &[&'static dyn Format], mode: Mode, context: &Context) -> Result<Options> {
    let inputs: Vec<_> = [&args.input].into_iter().chain(&args.reading.with).collect();
    let mut options = Options {
        threads: args.common.threads_for(&inputs),
        secrets: UserSecrets::from_options(&args.keys, &inputs)?,
        ignore_history: args.no_history,
        anonymous: args.reading.anonymous,
        deleted: args.reading.deleted,
        ql_headers: !args.no_ql_headers,
        purpose: mode.purpose,
        is_verbose: args.common.verbose,
        times: TimeStyle::local_if(io::stderr().is_terminal() && !mode.is_json),
        target: mode.target.and_then(|target| Local::node(target, Context::default()).on_disk().pop()),
        is_default_target: mode.is_default_target,
        ..Options::default()
    };
    let others = OtherInputs { resolver: Resolver::new(formats, options.clone()), context };
    options.storage = args.storage.as_deref().map(|folder| others.storage(folder)).transpose()?;
    let table = &args.table;
    options.table = TableOptions {
        form: table.form.or(mode.form).unwrap_or(TableForm::Csv),
        statuses: match table.status.as_slice() {
            [] if table.all_records => Status::ALL.into(),
            [] => options.table.statuses,
            chosen => chosen.into(),
        },
        provenance: table.all_records,
        raw_text: table.raw_text || mode.purpose == Purpose::Verifying,
        bom: table.bom,
        fields: match &table.fields_from {
            Some(other) => Some(others.fields(other)?),
            None => table.fields.clone(),
        },
        ..TableOptions::default()
    };
    Ok(options)
}

/// Opens the files that options name, which may lie inside something too.
struct OtherInputs<'a> {
    resolver: Resolver,
    context: &'a Context,
}

impl OtherInputs<'_> {
    /// A context that ignores damage in the containers of such a file. Damage that matters is reported when the file is
    /// read.
    fn context(&self, path: &Path) -> Context {
        let diagnostics = Arc::new(Muted(Some(self.context.diagnostics.clone())));
        Context { location: Location::new(shown(path)), diagnostics, ..self.context.clone() }
    }

    fn open(&self, option: &str, path: &Path) -> Result<Found> {
        let start = InputPath::local(path).open(&self.resolver, &self.context(split_path(path).0), None);
        let input = start.and_then(|start| start.follow(&self.resolver, None));
        let found = input.and_then(|input| identify(&self.resolver, input, None));
        found.map(|(found, _)| found).map_err(|error| error.about(option))
    }

    fn storage(&self, path: &Path) -> Result<Node> {
        // `--storage` may name a folder that holds only contents, so it need not be detected as a store.
        if !split_path(path).0.is_file() {
            return Ok(Local::node(path, self.context(path)));
        }
        match self.open("--storage", path)?.input.body {
            Body::Folder(folder) => Ok(folder),
            Body::File(_) => Err(Error::unsupported(format!("--storage {}: it is no folder", Escaped::path(path)))),
        }
    }

    fn fields(&self, path: &Path) -> Result<Vec<Field>> {
        let Found { input, format, .. } = self.open("--fields-from", path)?;
        let about = format!("--fields-from {}", input.context.location);
        if format.name() != Qdos.name() {
            return Err(Error::unsupported(format!("it is {}, and no QL database", format.name())).about(about));
        }
        Ok(Database::read(&input, &TableOptions::default()).map_err(|error| error.about(about))?.fields)
    }
}

/// The file on this machine that the input is, or lies in.
#[derive(Default)]
struct InputFile {
    /// The file's path. `None` for stdin.
    path: Option<PathBuf>,
    /// The file as it was before anything was read. `None` for a folder, or a pipe on stdin.
    file: Option<(Metadata, Option<FileId>)>,
}

impl InputFile {
    fn of(path: &Path) -> Result<Self> {
        let path = (path != Path::new("-")).then(|| path.to_owned());
        Ok(Self { file: metadata_of(path.as_deref()).map_err(Error::unreadable)?, path })
    }

    fn id(&self) -> Option<FileId> {
        self.file.as_ref()?.1
    }

    /// The input's metadata, if it is a regular file.
    fn metadata(&self) -> Option<&Metadata> {
        self.file.as_ref().map(|(metadata, _)| metadata).filter(|metadata| metadata.is_file())
    }

    /// Whether the file was truncated while it was read. A mapping that lost less than a page raises no fault, and
    /// reads zeros instead. Removing or renaming the file does no harm.
    fn has_shrunk(&self) -> bool {
        let Some(before) = self.metadata() else { return false };
        matches!(metadata_of(self.path.as_deref()), Ok(Some((now, id))) if id == self.id() && now.len() < before.len())
    }
}

fn metadata_of(path: Option<&Path>) -> io::Result<Option<(Metadata, Option<FileId>)>> {
    let Some(path) = path else {
        let stdin = platform::stdin()?;
        return platform::stored_metadata(&stdin)?.map(|metadata| Ok((metadata, FileId::of(&stdin)?))).transpose();
    };
    let metadata = path.metadata()?;
    Ok(if metadata.is_dir() { None } else { Some((metadata, Some(FileId::at(path)?))) })
}

/// The other copies of `input` that `arguments` name, with their wildcards expanded. Each comes once, and INPUT never.
pub fn other_copies(input: &Path, arguments: &[PathBuf]) -> Result<Vec<PathBuf>> {
    if arguments.is_empty() {
        return Ok(Vec::new());
    }
    // A wildcard may also match the file that INPUT goes on in.
    let outer = InputPath::parse(input)?.on_disk().unwrap_or(input);
    let mut known = vec![identity(input)?, identity(outer)?];
    let mut others = Vec::new();
    for argument in arguments {
        for path in matches(argument)? {
            let identity = identity(&path)?;
            if !known.contains(&identity) {
                known.push(identity);
                others.push(path);
            }
        }
    }
    Ok(others)
}

fn matches(argument: &Path) -> Result<Vec<PathBuf>> {
    let about = |error: Error| error.about(format!("--with {}", shown(argument)));
    if argument.exists() || InputPath::parse(argument)?.on_disk().is_none() {
        return Ok(vec![argument.into()]);
    }
    let paths = platform::match_wildcards(Path::new("."), argument).map_err(|error| about(Error::unreadable(error)))?;
    if paths.is_empty() {
        return Err(about(Error::io("nothing matches it")));
    }
    Ok(paths)
}

/// Equal for two spellings of one path.
#[derive(PartialEq)]
enum PathIdentity {
    /// What lies on disk, and the names that go on inside it.
    File(FileId, Vec<u8>),
    Spelled(PathBuf),
}

fn identity(path: &Path) -> Result<PathIdentity> {
    Ok(match InputPath::parse(path)? {
        // A path that cannot be examined is reported when it is opened.
        InputPath::Disk(start, names) if let Ok(id) = FileId::at(start) => PathIdentity::File(id, names.join(&b'/')),
        _ => PathIdentity::Spelled(path.into()),
    })
}
