use std::io::Write;
use std::path::PathBuf;

use anyhow::Context as _;

use crate::budget::{Budget, threads};
use crate::cli::args::{CommonArgs, FileListArgs, expanded};
use crate::cli::confine::Writes;
use crate::cli::report::Reporter;
use crate::cli::stdout::Stdout;
use crate::create::{FileToPack, Gathered, ReadAhead, compressed, write_new_file};
use crate::diagnostics::{Code, Diagnostics, Error, ErrorKind, Escaped, Finding, Progress, Result, counted, is_stdin};
use crate::formats::kiss::{self, Member, WriteOptions};
use crate::platform::{self, FileId};
use crate::source::{Method, Sink};
use crate::tree::wrapper_by_name;

/// The endings of archives and compressed files that `create` does not write.
const OTHER_FORMATS: &str = ".tar .tgz .tbz .tbz2 .txz .tzst .zip .7z .rar .cpio .lzh .lz .lz4 .lzma";

/// Write a KISS archive; the same files give the same bytes
#[derive(clap::Args)]
#[command(mut_arg("files_from", |arg| arg.help("Also pack the paths in this file, one a line; - is stdin")), after_help = "\
Examples:
  fmtx create tiles.kiss -C maps tiles
  fmtx create --tape photos.kiss.zst photos
  find . -name '*.png' -print0 | fmtx create -0 --files-from - png.kiss")]
pub struct CreateCommand {
    /// The archive to write, or - for stdout; compressed if it ends in .gz, .bz2, .xz or .zst
    out: PathBuf,
    /// Files and folders to pack, in this order
    #[arg(value_name = "PATH", required_unless_present = "files_from")]
    paths: Vec<PathBuf>,
    /// Take the paths from this folder on
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    #[command(flatten)]
    list: FileListArgs,
    /// Put the header at the end (tape mode)
    #[arg(long)]
    tape: bool,
    /// Pad with zeros instead of CRCs
    #[arg(long)]
    no_crc: bool,
    /// Replace OUT if it exists
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    common: CommonArgs,
}

impl CreateCommand {
    pub fn run(&self) -> anyhow::Result<u8> {
        let compression = self.compression()?;
        let stdout =
            is_stdin(&self.out).then(|| Stdout::binary("an archive", "redirect it, or name a file")).transpose()?;
        if let Some(base) = &self.directory {
            base.read_dir().map_err(Error::unreadable).with_context(|| format!("-C {}", Escaped::path(base)))?;
        }
        let mut paths = expanded(self.directory.as_deref(), &self.paths)?;
        paths.extend(self.list.read()?.into_iter().flatten().map(|name| platform::os_string(name).into()));
        // An output that is not there yet cannot be among the files.
        let own_output = match &stdout {
            Some(stdout) => FileId::of(stdout.file()).ok().flatten(),
            None => FileId::at(&self.out).ok(),
        };
        let reporter = Reporter::new(self.common, Budget::new(self.common.jobs, false));
        let Some(files) = self.gather(&paths, Gathered { own_output, ..Gathered::default() }, &reporter) else {
            reporter.report(Finding::lost(Code::Missing, "none of the paths exists, so no archive is written"));
            return Ok(reporter.close());
        };
        let pack = |out: &mut dyn Write| self.pack(&files, out, &reporter);
        let written = match stdout {
            Some(mut stdout) => pack(&mut stdout).and_then(|()| stdout.finish()),
            None => write_new_file(&self.out, self.overwrite, false, |out| match compression {
                Some(method) => compressed(method, out, &pack),
                None => pack(out),
            }),
        };
        match written {
            Err(error) if error.kind == ErrorKind::ClosedPipe => return Ok(reporter.exit_code()),
            written => written?,
        }
        reporter.success(|_, _| format!("Packed {}", counted(files.len(), "file")));
        Ok(reporter.close())
    }

    pub fn writes(&self) -> Writes<'_> {
        Writes::File(&self.out)
    }

    /// The compression that OUT's name asks for. A name that promises another format is refused.
    fn compression(&self) -> Result<Option<Method>> {
        let name = self.out.as_os_str().as_encoded_bytes().to_ascii_lowercase();
        let (inner, method) = wrapper_by_name(&name).unzip();
        let inner = inner.unwrap_or(&name);
        if let Some(ending) = OTHER_FORMATS.split(' ').find(|ending| inner.ends_with(ending.as_bytes())) {
            let message = format!("{}: create writes KISS archives, and no {ending} files", Escaped::path(&self.out));
            return Err(Error::usage(message).hint("end the name in .kiss, or in .kiss.gz to compress it"));
        }
        Ok(method)
    }

    /// The files that the archive can hold. `None` if there are paths and none of them exists.
    fn gather(&self, paths: &[PathBuf], mut tree: Gathered, reporter: &Reporter) -> Option<Vec<FileToPack>> {
        let found = paths.iter().filter(|path| tree.add(self.directory.as_deref(), path)).count();
        if paths.len() > 1 {
            tree.drop_repeats();
        }
        let mut files = Vec::with_capacity(tree.files.len());
        for file in tree.files {
            match kiss::name_fault(&file.name) {
                Some(fault) => tree
                    .findings
                    .push(Finding::lost(Code::Unsupported, format!("left out: its name {fault}")).of(&file.name)),
                None => files.push(file),
            }
        }
        reporter.report_all(tree.findings);
        (found > 0 || paths.is_empty()).then_some(files)
    }

    fn pack(&self, files: &[FileToPack], out: &mut dyn Write, reporter: &Reporter) -> Result<()> {
        let members: Vec<_> = files.iter().map(|file| Member { name: &file.name, size: file.size }).collect();
        reporter.expect(&|| files.iter().map(|file| file.size).fold(0, u64::saturating_add));
        threads::scope(|scope| {
            let mut ahead = ReadAhead::start(scope, files, &reporter.budget);
            let content = |number: usize, out: &mut dyn Write| {
                reporter.name_if_verbose(&|| files.get(number).map(|file| file.name.clone()).unwrap_or_default());
                ahead.copy(
                    number,
                    &mut Sink(|bytes: &[u8]| {
                        reporter.advance(bytes.len() as u64);
                        out.write_all(bytes)
                    }),
                )
            };
            kiss::write(&members, WriteOptions { tape: self.tape, checksums: !self.no_crc }, content, out)
        })
    }
}
