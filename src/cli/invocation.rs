//! One command's run on one input, from its arguments to its exit code.

use std::fs::Metadata;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context as _;
use jiff::Timestamp;

use super::args::{CommonArgs, InputArgs, KeyArgs, OpenArgs, SnapshotArgs};
use super::exit;
use super::report::Reporter;
use super::secrets::UserSecrets;
use super::summary::Advice;
use crate::archive::{TimeStyle, Timeline};
use crate::budget::Budget;
use crate::copies::{best_copy, other_copies};
use crate::diagnostics::{Error, ErrorKind, Escaped, Location, Muted, Progress, Result, is_stdin};
use crate::formats::qdos::{Database, Qdos};
use crate::formats::table::{Field, Status, TableForm, TableOptions};
use crate::formats::{Format, Options, Purpose};
use crate::platform::{self, FileId};
use crate::resolve::{
    Found, OpenOptions, Resolver, identify, location_of, on_disk, open_archive, open_input, split_path,
};
use crate::source::{Access, Context, Limits};
use crate::tree::{Body, Input, Local};

pub struct Invocation<'a> {
    pub mode: Mode<'a>,
    /// The files that INPUT and its other copies are, or lie in.
    files: Vec<InputFile>,
    pub resolver: Resolver,
    pub input: Input,
    /// The input's format. `None` with `-r`, where the input only holds what is read.
    pub format: Option<&'static dyn Format>,
    pub reporter: Arc<Reporter>,
}

/// Each command's own settings for opening its input.
#[derive(Clone, Copy, Default)]
pub struct Mode<'a> {
    /// The running command, so that no hint advises it. Commands that no hint names leave this empty.
    pub command: &'static str,
    pub purpose: Purpose,
    /// Whether the command writes the entries out.
    pub restores: bool,
    /// Whether a backup gives side files for what it has lost.
    pub side_files: bool,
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

impl SnapshotArgs {
    pub fn mode(&self, purpose: Purpose) -> Mode<'_> {
        Mode { purpose, is_recursive: self.recursive, snapshot: self.snapshot.as_deref(), ..Mode::default() }
    }
}

impl InputArgs {
    pub fn names_other_files(&self) -> bool {
        self.mapfile.is_some() || !self.with.is_empty()
    }

    /// The formats' options that every command has, for reading `inputs`.
    pub fn options(&self, inputs: &[PathBuf], keys: &KeyArgs, common: CommonArgs) -> Result<Options> {
        let inputs: Vec<_> = inputs.iter().chain(&self.with).collect();
        // A bad URL is reported when that argument is opened.
        let is_remote = inputs.iter().any(|input| matches!(on_disk(input), Ok(None)));
        Ok(Options {
            budget: Budget::new(common.jobs, is_remote),
            secrets: UserSecrets::from_options(keys, &inputs)?,
            anonymous: self.anonymous,
            deleted: self.deleted,
            is_verbose: common.verbose,
            ..Options::default()
        })
    }

    /// The context of the files that the user has named. A search maps nothing, since it reads little of most files.
    pub fn context(&self, is_recursive: bool, reporter: &Arc<Reporter>) -> Context {
        let access = match self {
            Self { carve: true, .. } => Access::Raw,
            _ if self.no_mmap || is_recursive => Access::Plain,
            _ => Access::Mapped,
        };
        let limits = Limits::new(self.max_expansion);
        let budget = reporter.budget.clone();
        Context {
            limits,
            diagnostics: reporter.clone(),
            progress: reporter.clone(),
            access,
            budget,
            ..Context::default()
        }
    }

    /// Opens what an INPUT argument leads to, with its `others`.
    pub fn open(
        &self,
        resolver: &Resolver,
        input: &Path,
        others: &[PathBuf],
        context: &Context,
        is_recursive: bool,
    ) -> Result<Input> {
        let options = OpenOptions { others, mapfile: self.mapfile.as_deref(), is_carving: self.carve, is_recursive };
        open_input(resolver, input, context, &options)
    }
}

impl<'a> Invocation<'a> {
    /// Opens the input, runs `command` on it, and closes with the summary. Errors get the input's name.
    pub fn run(
        args: &'a OpenArgs,
        formats: &[&'static dyn Format],
        mode: Mode<'a>,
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

    fn open(args: &'a OpenArgs, formats: &[&'static dyn Format], mode: Mode<'a>) -> anyhow::Result<Self> {
        let location = location_of(&args.input)?;
        let forced = forced_format(args, formats)?;
        let others = other_copies(&args.input, &args.input_args.with)?;
        let common = args.input_args.options(std::slice::from_ref(&args.input), &args.keys, args.common)?;
        let mut reporter = Reporter::new(args.common, common.budget.clone());
        (reporter.command, reporter.is_serving) = (mode.command, mode.is_serving);
        let reporter = Arc::new(reporter);
        let context = args.input_args.context(mode.is_recursive, &reporter);
        let resolver = Resolver::new(formats, options(common, args, formats, mode, &context)?);
        if forced.is_some() && mode.is_recursive {
            return Err(Error::usage("--format is for one file, and -r tells each by its content").into());
        }
        let mut files = Vec::new();
        for copy in [&args.input].into_iter().chain(&others) {
            let start = on_disk(copy)?;
            files.push(
                start.map_or(Ok(InputFile::default()), InputFile::of).context(Location::of(start.unwrap_or(copy)))?,
            );
        }
        let opened = args.input_args.open(&resolver, &args.input, &others, &context, mode.is_recursive);
        let opened = opened.and_then(|input| {
            if mode.is_recursive {
                return Ok((input, None));
            }
            identify(&resolver, input, forced).map(|(found, _)| (found.input, Some(found.format)))
        });
        reporter.may_go_on().context(location)?;
        if !matches!(opened, Ok((_, Some(format))) if format.as_backup().is_some()) {
            refuse_snapshot_inside_backup(&resolver, mode.snapshot)?;
        }
        let (input, format) = opened.inspect_err(|_| reporter.before_error())?;
        reporter.subject.get_or_init(|| input.context.location.clone());
        let may_inspect = input.source().is_some() && format.is_some();
        reporter.set_advice(Advice { restores: mode.restores, may_inspect, may_add_copies: others.is_empty() });
        Ok(Self { mode, files, resolver, input, format, reporter })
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
fn forced_format(args: &OpenArgs, formats: &[&'static dyn Format]) -> Result<Option<&'static dyn Format>> {
    let Some(name) = &args.format else { return Ok(None) };
    if let Some(&format) = formats.iter().find(|format| format.name() == name) {
        return Ok(Some(format));
    }
    let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
    Err(Error::usage(format!("there is no format '{}'", Escaped(name.as_bytes())))
        .hint(format!("--format takes {}", names.join(", "))))
}

/// Adds the rest of the arguments to the `common` options. `context` is that of the input.
fn options(
    common: Options,
    args: &OpenArgs,
    formats: &[&'static dyn Format],
    mode: Mode,
    context: &Context,
) -> Result<Options> {
    let mut options = Options {
        ignore_history: args.no_history,
        ql_headers: !args.no_ql_headers,
        purpose: mode.purpose,
        side_files: mode.side_files,

        times: TimeStyle::local_if(io::stderr().is_terminal() && !mode.is_json),
        target: mode.target.and_then(|target| Local::node(target, Context::default()).on_disk().pop()),
        is_default_target: mode.is_default_target,
        ..common
    };
    let resolver = Resolver::new(formats, options.clone());
    // Damage to what another option's file lies in is ignored. Damage that matters is reported when the file is read.
    let context = Context { diagnostics: Arc::new(Muted(Some(context.diagnostics.clone()))), ..context.clone() };
    let open = |option: &str, path: &Path| {
        let input = open_input(&resolver, path, &context, &OpenOptions::default());
        input
            .and_then(|input| identify(&resolver, input, None))
            .map(|(found, _)| found)
            .map_err(|error| error.about(option))
    };
    if let Some(path) = &args.storage {
        // `--storage` may name a folder that holds only contents, so it need not be detected as a store.
        options.storage = Some(match split_path(path).0.is_file().then(|| open("--storage", path)).transpose()? {
            None => Local::node(path, Context { location: Location::of(path), ..context.clone() }),
            Some(Found { input: Input { body: Body::Folder(folder), .. }, .. }) => folder,
            Some(_) => return Err(Error::unsupported(format!("--storage {}: it is no folder", Escaped::path(path)))),
        });
    }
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
            Some(other) => Some(fields_of(open("--fields-from", other)?)?),
            None => table.fields.clone(),
        },
        ..TableOptions::default()
    };
    Ok(options)
}

fn fields_of(Found { input, format, .. }: Found) -> Result<Vec<Field>> {
    let about = format!("--fields-from {}", input.context.location);
    if format.name() != Qdos.name() {
        return Err(Error::unsupported(format!("it is {}, and no QL database", format.name())).about(about));
    }
    Ok(Database::read(&input, &TableOptions::default()).map_err(|error| error.about(about))?.fields)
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
        let path = (!is_stdin(path)).then(|| path.to_owned());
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
