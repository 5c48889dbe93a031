use std::path::PathBuf;

use serde::Serialize;

use crate::archive::Escaped;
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
    pub fn run(&self, formats: &[&dyn Format]) -> anyhow::Result<u8> {
        let (mut out, mut code) = (Stdout::open()?, exit::SUCCESS);
        for file in &self.files {
            let detected = Input::open(file, self.reading.access(), self.reading.max_expansion).and_then(|input| {
                let (format, bid) = formats::detect(formats, &input)?;
                let wrappers = input.wrappers.iter().rev().map(|wrapper| format!(", in {wrapper}"));
                Ok((format.name(), wrappers.fold(bid.reason.to_owned(), |reason, wrapper| reason + &wrapper)))
            });
            let (format, reason) = detected
                .as_ref()
                .map_or_else(|error| (None, &error.message), |(format, reason)| (Some(*format), reason));
            let name = Escaped::path(file);
            match format {
                _ if self.json => out.json(&Line { path: json::Path::new(name.0), format, reason })?,
                Some(format) => out.line(format_args!("{name}: {format} ({reason})"))?,
                None => out.line(format_args!("{name}: unknown"))?,
            }
            if let Err(error) = detected {
                out.sync()?;
                exit::fail(&error.about(name).into());
                code = exit::FAILURE;
            }
        }
        out.finish()?;
        Ok(code)
    }
}
