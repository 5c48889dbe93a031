//! From arguments to an open archive.

use std::path::Path;

use anyhow::Context;

use super::args::{Choice, Opening, Placement};
use super::exit;
use super::report::Reporter;
use super::secrets::UserSecrets;
use super::select::select;
use crate::archive::{Archive, Error, ErrorKind, Escaped, Listing, Result, Snapshot, counted};
use crate::formats::qdos::Database;
use crate::formats::table::{Status, TableForm, TableOptions};
use crate::formats::{self, Format, Options, Secrets};
use crate::input::Input;
use crate::output::Plan;

pub struct Task<'a> {
    pub input: Input,
    pub format: &'a dyn Format,
    pub options: Options,
    pub reporter: Reporter,
}

pub fn shown(input: &Path) -> String {
    if input == Path::new("-") { "stdin".into() } else { Escaped::path(input).to_string() }
}

impl<'a> Task<'a> {
    /// Opens the input, runs `command` on it, and closes with the summary. Errors get the input's name.
    pub fn run(
        args: &Opening,
        formats: &[&'a dyn Format],
        command: impl FnOnce(&mut Self) -> Result<()>,
    ) -> anyhow::Result<u8> {
        let forced = args.format.as_deref().map(|name| by_name(formats, name)).transpose()?;
        let options = options(args)?;
        let finished = Self::open(args, formats, forced, options).and_then(|mut task| {
            command(&mut task)?;
            if task.input.has_shrunk_while_mapped() { Err(exit::mapping_fault()) } else { Ok(task.reporter.close()) }
        });
        match finished {
            Err(error) if matches!(error.kind, ErrorKind::Output(_)) => Err(error.into()),
            finished => finished.with_context(|| shown(&args.input)),
        }
    }

    fn open(
        args: &Opening,
        formats: &[&'a dyn Format],
        forced: Option<&'a dyn Format>,
        options: Options,
    ) -> Result<Self> {
        let input = Input::open(&args.input, args.reading.access(), args.reading.max_expansion)?;
        let reporter = Reporter::new(shown(&args.input), args.common);
        reporter.findings(&input.findings);
        let format = match forced.filter(|_| input.source().is_none_or(|source| !source.is_empty())) {
            Some(format) => format,
            None => formats::detect(formats, &input)?.0,
        };
        Ok(Self { input, format, options, reporter })
    }

    pub fn archive(&self) -> Result<Box<dyn Archive + '_>> {
        self.format.open(&self.input, &self.options)
    }

    /// The snapshots of what must be a backup.
    pub fn snapshots(&self, archive: &dyn Archive) -> Result<Vec<Snapshot>> {
        let snapshots = archive.snapshots()?;
        if snapshots.is_empty() {
            let message = format!("it has no snapshots: it is one {} file, not a backup store", self.format.name());
            return Err(Error::usage(message).hint("fmtx list shows what it holds"));
        }
        Ok(snapshots)
    }

    /// The place of the snapshot that the user named, or of the latest.
    pub fn resolve(&self, archive: &dyn Archive, which: Option<&str>) -> Result<usize> {
        let Some(which) = which.filter(|&which| which != "latest") else {
            return Ok(archive.snapshots()?.len().saturating_sub(1));
        };
        let snapshots = self.snapshots(archive)?;
        let by_number = which
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1))
            .filter(|&place| place < snapshots.len());
        by_number.or_else(|| snapshots.iter().rposition(|snapshot| snapshot.id == which)).ok_or_else(|| {
            let (which, count) = (Escaped(which.as_bytes()), counted(snapshots.len(), "snapshot"));
            Error::usage(format!("there is no snapshot {which} among its {count}"))
                .hint("fmtx snapshots INPUT lists their numbers and ids")
        })
    }

    /// Lists a snapshot, and reports what that shows.
    pub fn list<'l>(&self, archive: &'l dyn Archive, which: Option<&str>) -> Result<Box<dyn Listing + 'l>> {
        let listed = archive.list(self.resolve(archive, which)?)?;
        self.reporter.findings(&listed.findings);
        self.reporter.set_account(listed.account);
        Ok(listed.entries)
    }

    pub fn select(&self, listing: &dyn Listing, choice: &Choice) -> Result<Vec<usize>> {
        select(listing, &choice.patterns, &choice.scope.exclude, &self.reporter)
    }

    /// Everything that comes before writing entries anywhere.
    pub fn plan<'l>(&self, archive: &'l dyn Archive, placement: &Placement) -> Result<(Box<dyn Listing + 'l>, Plan)> {
        let listing = self.list(archive, placement.choice.scope.snapshot.as_deref())?;
        self.prepare(&*listing)?;
        let selected = self.select(&*listing, &placement.choice)?;
        let plan = Plan::new(&*listing, &selected, placement.strip_components, &self.reporter);
        self.reporter.expect_entries(&*listing, &selected);
        Ok((listing, plan))
    }

    /// Gets ready to read contents.
    pub fn prepare(&self, listing: &dyn Listing) -> Result<()> {
        listing.prepare().map(|findings| self.reporter.findings(&findings))
    }
}

fn by_name<'a>(formats: &[&'a dyn Format], name: &str) -> Result<&'a dyn Format> {
    formats.iter().copied().find(|format| format.name() == name).ok_or_else(|| {
        let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
        Error::usage(format!("there is no format '{}'", Escaped(name.as_bytes())))
            .hint(format!("--format takes {}", names.join(", ")))
    })
}

fn options(args: &Opening) -> anyhow::Result<Options> {
    let (table, usual) = (&args.table, TableOptions::default());
    let fields_of = |path: &Path| {
        let other = Input::open(path, args.reading.access(), args.reading.max_expansion)?;
        formats::detect(&[&formats::qdos::Qdos], &other)?;
        Database::read(&other, &usual).map(|database| database.fields)
    };
    let borrowed = table
        .fields_from
        .as_deref()
        .map(|path| fields_of(path).with_context(|| format!("--fields-from {}", shown(path))));
    let key_file = args
        .key_file
        .clone()
        .or_else(|| std::env::var_os("FMTX_KEY_FILE").filter(|path| !path.is_empty()).map(Into::into));
    let secrets = key_file.map(|key_file| {
        Box::new(UserSecrets { key_file, password_file: args.password_file.clone() }) as Box<dyn Secrets>
    });
    let table = TableOptions {
        form: table.form.unwrap_or(TableForm::Csv),
        statuses: match table.status.as_slice() {
            [] if table.all_records => Status::ALL.into(),
            [] => usual.statuses.clone(),
            chosen => chosen.into(),
        },
        provenance: table.all_records,
        raw_text: table.raw_text,
        fields: borrowed.transpose()?.or_else(|| table.fields.clone()),
    };
    Ok(Options {
        threads: args.common.threads(),
        storage: args.storage.clone(),
        secrets,
        ignore_history: args.no_history,
        table,
    })
}
