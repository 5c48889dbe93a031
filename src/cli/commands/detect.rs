use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use crate::cli::args::{Common, InputArgs, Keys, Recursion, expanded, hiding, shown};
use crate::cli::exit;
use crate::cli::invocation::other_copies;
use crate::cli::json::JsonPath;
use crate::cli::report::Reporter;
use crate::cli::secrets::UserSecrets;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Diagnostics, Effect, ErrorKind, Escaped, Muted, Progress, Result, path_bytes};
use crate::formats::{Format, Options};
use crate::resolve::{Depth, Found, InputPath, Resolver, identify, nothing_found, walk};
use crate::tree::{Package, join};

/// Tell the format of each file, by its content
#[derive(clap::Args)]
#[command(mut_args = hiding("jobs quiet verbose"), mut_arg("recursive", |arg| arg.help("Name everything that fmtx reads in each FILE, at any depth")), after_help = "\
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
    reading: InputArgs,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct DetectionLine<'a> {
    #[serde(flatten)]
    path: JsonPath<'a>,
    format: Option<&'static str>,
    reason: &'a str,
}

impl Detect {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let inputs: Vec<_> = self.files.iter().chain(&self.reading.with).collect();
        let secrets = UserSecrets::from_options(&self.keys, &inputs)?;
        let threads = self.common.threads_for(&inputs);
        let options = Options {
            threads,
            anonymous: self.reading.anonymous,
            deleted: self.reading.deleted,
            secrets,
            is_verbose: self.common.verbose,
            ..Options::default()
        };
        let resolver = Resolver::new(formats, options);
        let mut code = exit::SUCCESS;
        let printed = if self.recursion.recursive {
            self.print_everything(&resolver, &mut code)
        } else {
            self.print_each(&resolver, &mut code)
        };
        match printed {
            Err(error) if error.kind != ErrorKind::ClosedPipe => Err(error.into()),
            _ => Ok(code),
        }
    }

    fn print_each(&self, resolver: &Resolver, code: &mut u8) -> Result<()> {
        let mut out = Stdout::open()?;
        for file in &expanded(None, &self.files)? {
            let given = path_bytes(file);
            let name = Escaped(&given);
            let path = InputPath::parse(file)?;
            // Only the format is asked for, so damage goes unreported.
            let reporter = Arc::new(Reporter::new(self.common));
            let context =
                self.reading.context(path.on_disk().unwrap_or(file), false, Arc::new(Muted(Some(reporter.clone()))));
            let others = other_copies(file, &self.reading.with)?;
            let input = self.reading.resolve(&path, &others, resolver, &context, self.common, false);
            let found = input.and_then(|input| identify(resolver, input, None));
            match reporter.may_go_on().map_err(|halt| halt.about(&context.location)).and(found) {
                Ok((found, package)) => {
                    self.print(name, Some(found.format.name()), &reason(&found, package), &mut out)?
                }
                Err(error) => {
                    // The output line starts with the file's name, so the reason leaves it out.
                    let mut reason = error.clone();
                    reason.subjects.retain(|subject| *subject != shown(file));
                    self.print(name, None, &reason.to_string(), &mut out)?;
                    out.sync()?;
                    let own = exit::fail(&error.into(), "detect");
                    let keeps_its_code =
                        path.on_disk().is_none() || own == exit::USAGE && self.reading.names_other_files();
                    *code = (*code).max(if keeps_its_code { own } else { exit::FAILURE });
                }
            }
        }
        out.finish()
    }

    fn print_everything(&self, resolver: &Resolver, code: &mut u8) -> Result<()> {
        let reporter = Arc::new(Reporter::new(self.common));
        let mut lines = Vec::new();
        for file in &expanded(None, &self.files)? {
            self.search(file, resolver, &reporter, &mut lines)?;
        }
        if lines.is_empty() {
            let files: Vec<_> = self.files.iter().map(|file| shown(file)).collect();
            reporter.before_error();
            return Err(nothing_found().about(files.join(", ")));
        }
        *code = reporter.close();
        lines.sort();
        lines.dedup();
        let mut out = Stdout::open()?;
        for (path, format, reason) in lines {
            self.print(Escaped(&path), Some(format), &reason, &mut out)?;
        }
        out.finish()
    }

    /// Searches the input, and adds a line to `lines` for each archive found: its path, its format and the reason.
    fn search(
        &self,
        file: &Path,
        resolver: &Resolver,
        reporter: &Arc<Reporter>,
        lines: &mut Vec<(Vec<u8>, &'static str, String)>,
    ) -> Result<()> {
        let path = InputPath::parse(file)?;
        let context = self.reading.context(path.on_disk().unwrap_or(file), true, reporter.clone());
        let others = other_copies(file, &self.reading.with)?;
        match self.reading.resolve(&path, &others, resolver, &context, self.common, true) {
            Ok(input) => walk(resolver, &input, Depth::Archives, None, &mut |event| {
                if let Some((found, nested_path)) = event.into_found() {
                    let given = path_bytes(file);
                    let below = nested_path.path();
                    let path = if given.ends_with(b"/") { [given, below].concat() } else { join(&given, &below) };
                    lines.push((path, found.format.name(), reason(&found, None)));
                }
                ControlFlow::Continue(())
            }),
            Err(error)
                if error.kind == ErrorKind::Usage && self.reading.names_other_files()
                    || error.kind == ErrorKind::Key && path.on_disk().is_none() =>
            {
                return Err(error);
            }
            Err(error) => reporter.report(error.into_finding(Effect::Incomplete)),
        }
        reporter.may_go_on().map_err(|halt| halt.about(&context.location))
    }

    fn print(&self, name: Escaped, format: Option<&'static str>, reason: &str, out: &mut Stdout) -> Result<()> {
        match format {
            _ if self.json => out.json(&DetectionLine { path: JsonPath::new(name.0), format, reason }),
            Some(format) => out.line(format_args!("{name}: {format} ({reason})")),
            None => out.line(format_args!("{name}: unknown")),
        }
    }
}

fn reason(found: &Found, package: Option<Package>) -> String {
    let around = found.input.wrappers.iter().rev().map(|wrapper| wrapper.name()).chain(package.map(Package::name));
    around.fold(found.detection.reason.to_owned(), |reason, name| format!("{reason}, in {name}"))
}
