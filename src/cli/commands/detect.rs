use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::archive::{ErrorKind, Escaped, Result};
use crate::cli::args::{Common, Reading, hiding};
use crate::cli::stdout::Stdout;
use crate::cli::{exit, json};
use crate::formats::{self, Format};
use crate::input::Input;

/// Tell the format of each file, by its content
#[derive(clap::Args)]
#[command(mut_args = hiding(&["jobs", "quiet", "verbose"]), after_help = "\
Examples:
  fmtx detect *
  fmtx detect --json unknown.bin | jq -r .format")]
pub struct Detect {
    /// A file, a backup's folder, or - for stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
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
    pub fn run(&self, formats: &[&dyn Format]) -> Result<u8> {
        let mut code = exit::SUCCESS;
        match self.print_all(formats, &mut code) {
            Err(error) if error.kind != ErrorKind::ClosedPipe => Err(error),
            _ => Ok(code),
        }
    }

    fn print_all(&self, formats: &[&dyn Format], code: &mut u8) -> Result<()> {
        let mut out = Stdout::open()?;
        for file in &self.files {
            let name = Escaped::path(file);
            match self.detect(file, formats) {
                Ok((format, reason)) => self.print(name, Some(format), &reason, &mut out)?,
                Err(error) => {
                    self.print(name, None, &error.message, &mut out)?;
                    out.sync()?;
                    exit::fail(&error.about(name));
                    *code = exit::FAILURE;
                }
            }
        }
        out.finish()
    }

    fn detect(&self, file: &Path, formats: &[&dyn Format]) -> Result<(&'static str, String)> {
        let input = Input::open(file, self.reading.way_to(file))?;
        let (format, bid) = formats::detect(formats, &input)?;
        let wrappers: String = input.wrappers.iter().rev().map(|wrapper| format!(", in {}", wrapper.name())).collect();
        Ok((format.name(), format!("{}{wrappers}", bid.reason)))
    }

    fn print(&self, name: Escaped, format: Option<&'static str>, reason: &str, out: &mut Stdout) -> Result<()> {
        match format {
            _ if self.json => out.json(&Line { path: json::Path::new(name.0), format, reason }),
            Some(format) => out.line(format_args!("{name}: {format} ({reason})")),
            None => out.line(format_args!("{name}: unknown")),
        }
    }
}
