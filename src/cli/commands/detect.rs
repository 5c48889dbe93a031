use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::archive::{ErrorKind, Escaped, Result, path_bytes};
use crate::cli::args::{Common, Keys, Reading, Recursion, expanded, hiding};
use crate::cli::report::Reporter;
use crate::cli::secrets::UserSecrets;
use crate::cli::start::Start;
use crate::cli::stdout::Stdout;
use crate::cli::{exit, json};
use crate::formats::nested::{Depth, Explorer, Found, nothing_found};
use crate::formats::{Format, Options};
use crate::input::bucket::Address;
use crate::input::{Package, join};

/// Tell the format of each file, by its content
#[derive(clap::Args)]
#[command(mut_args = hiding(&["jobs", "quiet", "verbose"]), mut_arg("recursive", |arg| arg.help("Name everything that fmtx reads in each FILE, at any depth")), after_help = "\
Examples:
  fmtx detect *
  fmtx detect -r old-disks
  fmtx detect --json unknown.bin | jq -r .format")]
pub struct Detect {
    /// A file, a backup's folder, or - for stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    recursion: Recursion,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    path: json::Path<'a>,
    format: Option<&'static str>,
    reason: &'a str,
}

impl Detect {
    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        let secrets = UserSecrets::from_options(&self.keys, &self.files.iter().collect::<Vec<_>>())?;
        // A bad URL is reported in its turn.
        let is_remote = self.files.iter().any(|file| matches!(Address::parse(file), Ok(Some(_))));
        let threads = self.common.threads_for(is_remote);
        let options = Options { threads, deleted: self.reading.deleted, secrets, ..Options::default() };
        let (explorer, mut code) = (Explorer { formats: formats.into(), options: options.into() }, exit::SUCCESS);
        let printed = if self.recursion.recursive {
            self.print_everything(&explorer, &mut code)
        } else {
            self.print_each(&explorer, &mut code)
        };
        match printed {
            Err(error) if error.kind != ErrorKind::ClosedPipe => Err(error),
            _ => Ok(code),
        }
    }

    fn print_each(&self, explorer: &Explorer, code: &mut u8) -> Result<()> {
        let mut out = Stdout::open()?;
        for file in &expanded(None, &self.files)? {
            let (given, start) = (path_bytes(file), Start::new(file, self.reading, false)?);
            let name = Escaped(&given);
            let found = start.reach(explorer, self.common).and_then(|input| explorer.settle(input, None));
            match start.unless_halted(found) {
                Ok((found, package)) => {
                    self.print(name, Some(found.format.name()), &reason(&found, package), &mut out)?
                }
                Err(error) => {
                    let own = format!("{}: ", self.reading.way_to(file).shown);
                    self.print(name, None, error.message.strip_prefix(&own).unwrap_or(&error.message), &mut out)?;
                    out.sync()?;
                    let own = exit::fail(&error);
                    *code = if start.is_remote() { own } else { exit::FAILURE }.max(*code);
                }
            }
        }
        out.finish()
    }

    fn print_everything(&self, explorer: &Explorer, code: &mut u8) -> Result<()> {
        let (reporter, mut lines) = (Reporter::new(String::new(), self.common), Vec::new());
        for file in &expanded(None, &self.files)? {
            self.search(file, explorer, &reporter, &mut lines)?;
        }
        if lines.is_empty() {
            let files: Vec<_> = self.files.iter().map(|file| self.reading.way_to(file).shown).collect();
            return Err(nothing_found().about(files.join(", ")));
        }
        *code = reporter.exit_code();
        lines.sort_unstable();
        lines.dedup();
        let mut out = Stdout::open()?;
        for (path, format, reason) in lines {
            self.print(Escaped(&path), Some(format), &reason, &mut out)?;
        }
        out.finish()
    }

    /// Adds the path, the format and the reason of each find to `lines`.
    fn search(
        &self,
        file: &Path,
        explorer: &Explorer,
        reporter: &Reporter,
        lines: &mut Vec<(Vec<u8>, &'static str, String)>,
    ) -> Result<()> {
        let start = Start::new(file, self.reading, true)?;
        match start.reach(explorer, self.common) {
            Ok(input) => explorer.walk(&input, Depth::Archives, &mut |sighting| {
                if let Some((found, route)) = sighting.into_found() {
                    let (given, below) = (path_bytes(file), route.path());
                    let path = if given.ends_with(b"/") { [given, below].concat() } else { join(&given, &below) };
                    lines.push((path, found.format.name(), reason(&found, None)));
                }
                ControlFlow::Continue(())
            }),
            Err(error) if error.kind == ErrorKind::Key && start.is_remote() => return Err(error),
            Err(error) => reporter.findings(&[start.unless_halted(Ok(error))?.into_finding()]),
        }
        reporter.met(start.unless_halted(Ok(start.way.take_met()))?);
        Ok(())
    }

    fn print(&self, name: Escaped, format: Option<&'static str>, reason: &str, out: &mut Stdout) -> Result<()> {
        match format {
            _ if self.json => out.json(&Line { path: json::Path::new(name.0), format, reason }),
            Some(format) => out.line(format_args!("{name}: {format} ({reason})")),
            None => out.line(format_args!("{name}: unknown")),
        }
    }
}

fn reason(found: &Found, package: Option<Package>) -> String {
    let around = found.input.wrappers.iter().rev().map(|wrapper| wrapper.name()).chain(package.map(Package::name));
    around.fold(found.bid.reason.to_owned(), |reason, name| format!("{reason}, in {name}"))
}
