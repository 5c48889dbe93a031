mod tree;

use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::archive::{Layout, Region};
use crate::cli::args::{Opening, hiding};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::json::FindingLine;
use crate::cli::stdout::Stdout;
use crate::diagnostics::{Finding, Result};
use crate::formats::Format;
use crate::input::Source;
use tree::{Row, flatten};

/// How much of a range `--hex` shows, and how much with `-v`.
const HEX_BYTES: u64 = 256;
const VERBOSE_HEX_BYTES: u64 = 1 << 20;

/// Show the structure: byte ranges, decoded values, and each finding at its place
#[derive(clap::Args)]
#[command(
    mut_args = hiding("jobs ql_headers no_ql_headers storage no_history form status all_records raw_text bom"),
    mut_arg("verbose", |arg| arg.help("Shorten no long list on a terminal, and show up to 1 MiB of a range's bytes")),
    after_help = "\
Examples:
  fmtx inspect crashed_dbf
  fmtx inspect --hex tiles.kiss | less
  fmtx inspect --json object.atbake --key-file key.json"
)]
pub struct Inspect {
    #[command(flatten)]
    opening: Opening,
    /// Show the first 256 bytes of each range
    #[arg(long)]
    hex: bool,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[skip_serializing_none]
#[derive(Serialize)]
#[serde(tag = "type", rename = "region")]
struct Line<'a> {
    depth: usize,
    offset: Option<u64>,
    length: Option<u64>,
    name: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    value: &'a str,
    hex: Option<String>,
}

impl Inspect {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        let mode = Mode { command: "inspect", is_json: self.json, ..Mode::default() };
        Invocation::run(&self.opening, formats, mode, |run| {
            let input = run.best_copy()?;
            let source = input.source();
            let mut out = Stdout::open()?;
            let mut layout = run.format()?.open(&input, run.options())?.layout()?;
            if let Some(source) = source {
                layout.tile(source.len());
            }
            for finding in &mut layout.findings {
                finding.hint.take_if(|hint| hint.command == Some(mode.command));
            }
            let own = layout.findings.clone();
            layout.findings.extend(run.reporter.move_to_stdout());
            let printed = self.print(&layout, source, run.reporter.subject(), &mut out).and_then(|()| out.finish());
            run.reporter.report_all(own);
            run.reporter.set_account(layout.account);
            printed
        })
    }

    fn print(&self, layout: &Layout, source: Option<&Source>, subject: &str, out: &mut Stdout) -> Result<()> {
        let (rows, unplaced) = flatten(layout);
        let bytes = |region: &Region| self.bytes(source?, region);
        if self.json {
            print_json(&rows, &unplaced, bytes, subject, out)
        } else {
            tree::print(&rows, &unplaced, bytes, subject, self.opening.common.verbose, out)
        }
    }

    /// The bytes that `--hex` shows for a region. A region with subregions shows none, and nor does an unreadable one,
    /// which the format reports if it matters.
    fn bytes(&self, source: &Source, region: &Region) -> Option<Vec<u8>> {
        let span = region.span.as_ref().filter(|_| self.hex && region.children.is_empty())?;
        let limit = if self.opening.common.verbose { VERBOSE_HEX_BYTES } else { HEX_BYTES };
        Some(source.read(span.start..span.end.min(span.start.saturating_add(limit))).ok()?.into_owned())
    }
}

fn print_json(
    rows: &[Row],
    unplaced: &[&Finding],
    bytes: impl Fn(&Region) -> Option<Vec<u8>>,
    subject: &str,
    out: &mut Stdout,
) -> Result<()> {
    for &Row { region, depth, offset, ref findings } in rows {
        let length = offset.map(|_| region.span.as_ref().map_or(0, |span| span.end - span.start));
        let hex = bytes(region).map(hex::encode);
        out.json(&Line { depth, offset, length, name: &region.name, value: &region.value, hex })?;
        for finding in findings {
            out.json(&FindingLine::new(finding, subject))?;
        }
    }
    for finding in unplaced {
        out.json(&FindingLine::new(finding, subject))?;
    }
    Ok(())
}
