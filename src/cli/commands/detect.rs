use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use crate::cli::args::{CommonArgs, InputArgs, KeyArgs, expanded, hiding};
use crate::cli::exit;
use crate::cli::json::JsonPath;
use crate::cli::report::Reporter;
use crate::cli::stdout::Stdout;
use crate::copies::other_copies;
use crate::diagnostics::{Effect, ErrorKind, Escaped, Location, Muted, Progress, Result, Search, Sought, path_bytes};
use crate::formats::Format;
use crate::resolve::{Depth, Found, Resolver, identify, location_of, nothing_found, on_disk, walk};
use crate::source::{Context, MapfileCache};
use crate::tree::{Package, join};

/// Tell the format of each file, by its content
#[derive(clap::Args)]
#[command(mut_args = hiding("jobs quiet verbose"),  after_help = "\
Examples:
  fmtx detect *
  fmtx detect -r old-disks
  fmtx detect --json unknown.bin | jq -r .format")]
pub struct DetectCommand {
    /// A file, a backup's folder, or - for stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Name everything that fmtx reads in each FILE, at any depth
    #[arg(short, long)]
    recursive: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input_args: InputArgs,
    #[command(flatten)]
    keys: KeyArgs,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Serialize)]
struct DetectionLine<'a> {
    #[serde(flatten)]
    path: JsonPath<'a>,
    format: Option<&'static str>,
    reason: &'a str,
}

impl DetectCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let resolver = Resolver::new(formats, self.input_args.options(&self.files, &self.keys, self.common)?);
        let mut code = exit::SUCCESS;
        let printed = if self.recursive {
            self.print_everything(&resolver, &mut code)
        } else {
            self.print_each(&resolver, &mut code)
        };
        match printed {
            Err(error) if error.kind != ErrorKind::ClosedPipe => Err(error.into()),
            _ => Ok(code),
        }
    }

    fn reporter(&self, resolver: &Resolver) -> Arc<Reporter> {
        Reporter::new(self.common, resolver.options.budget.clone()).into()
    }

    fn print_each(&self, resolver: &Resolver, code: &mut u8) -> Result<()> {
        let mut out = Stdout::open()?;
        // All files share this, or `detect *` would look for mapfiles in its folder once for each.
        let mapfiles = Arc::<MapfileCache>::default();
        for file in &expanded(None, &self.files)? {
            let given = path_bytes(file);
            let name = Escaped(&given);
            let is_remote = on_disk(file)?.is_none();
            let location = location_of(file)?;
            // Only the format is asked for, so damage goes unreported.
            let reporter = self.reporter(resolver);
            let diagnostics = Arc::new(Muted(Some(reporter.clone())));
            let context =
                Context { diagnostics, mapfiles: mapfiles.clone(), ..self.input_args.context(false, &reporter) };
            let others = other_copies(file, &self.input_args.with)?;
            let input = self.input_args.open(resolver, file, &others, &context, false);
            let found = input.and_then(|input| identify(resolver, input, None));
            match reporter.may_go_on().map_err(|halt| halt.about(&location)).and(found) {
                Ok((found, package)) => {
                    self.print(name, Some(found.format.name()), &reason(&found, package), &mut out)?
                }
                Err(error) => {
                    // The output line starts with the file's name, so the reason leaves it out.
                    let mut reason = error.clone();
                    reason.subjects.retain(|subject| *subject != Location::of(file).as_str());
                    self.print(name, None, &reason.to_string(), &mut out)?;
                    out.sync()?;
                    let own = exit::fail(&error.into(), "detect");
                    let keeps_its_code = is_remote || own == exit::USAGE && self.input_args.names_other_files();
                    *code = (*code).max(if keeps_its_code { own } else { exit::FAILURE });
                }
            }
        }
        out.finish()
    }

    fn print_everything(&self, resolver: &Resolver, code: &mut u8) -> Result<()> {
        let reporter = self.reporter(resolver);
        let context = self.input_args.context(true, &reporter);
        let mut lines = Vec::new();
        for file in &expanded(None, &self.files)? {
            self.search(file, resolver, &context, &mut lines)?;
            let location = location_of(file)?;
            reporter.may_go_on().map_err(|halt| halt.about(location))?;
        }
        if lines.is_empty() {
            let files: Vec<_> = self.files.iter().map(|file| Location::of(file).to_string()).collect();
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
        context: &Context,
        lines: &mut Vec<(Vec<u8>, &'static str, String)>,
    ) -> Result<()> {
        let is_remote = on_disk(file)?.is_none();
        let others = other_copies(file, &self.input_args.with)?;
        match self.input_args.open(resolver, file, &others, context, true) {
            Ok(input) => {
                let _search = Search::start(&*context.progress, Sought::Files);
                walk(resolver, &input, Depth::Archives, None, &mut |event| {
                    if let Some((found, nested_path)) = event.into_found() {
                        let given = path_bytes(file);
                        let below = nested_path.path();
                        let path = if given.ends_with(b"/") { [given, below].concat() } else { join(&given, &below) };
                        lines.push((path, found.format.name(), reason(&found, None)));
                    }
                    ControlFlow::Continue(())
                });
            }
            Err(error)
                if error.kind == ErrorKind::Usage && self.input_args.names_other_files()
                    || error.kind == ErrorKind::Key && is_remote =>
            {
                return Err(error);
            }
            Err(error) => context.diagnostics.report(error.into_finding(Effect::Incomplete)),
        }
        Ok(())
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
