use std::io;

use anstyle::Style;
use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::archive::{Layout, Region};
use crate::cli::args::{OpenArgs, hiding};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::json::FindingLine;
use crate::cli::messages::{colour_of, finding_lines, wants_colour, without_controls, wrap};
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Finding, Result};
use crate::formats::Format;
use crate::platform;
use crate::source::Source;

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
pub struct InspectCommand {
    #[command(flatten)]
    opening: OpenArgs,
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
struct RegionLine<'a> {
    depth: usize,
    offset: Option<u64>,
    length: Option<u64>,
    name: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    value: &'a str,
    hex: Option<String>,
}

impl InspectCommand {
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
            run.reporter.set_summary(layout.summary);
            printed
        })
    }

    fn print(&self, layout: &Layout, source: Option<&Source>, subject: &str, out: &mut Stdout) -> Result<()> {
        let (rows, unplaced) = flatten(layout);
        let bytes = |region: &Region| self.bytes(source?, region);
        if self.json {
            print_json(&rows, &unplaced, bytes, subject, out)
        } else {
            print_tree(&rows, &unplaced, bytes, subject, self.opening.common.verbose, out)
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
        out.json(&RegionLine { depth, offset, length, name: &region.name, value: &region.value, hex })?;
        for finding in findings {
            out.json(&FindingLine::new(finding, subject))?;
        }
    }
    for finding in unplaced {
        out.json(&FindingLine::new(finding, subject))?;
    }
    Ok(())
}

/// When more than this many similar regions follow each other, a terminal shows only the first few.
const LONG_LIST: usize = 16;
const SHOWN_OF_LIST: usize = 6;
const HEX_LINE: usize = 16;

struct Printer<'a> {
    out: &'a mut Stdout,
    /// The width of the offset and length columns. It is 0 for a store, which has neither.
    digits: usize,
    width: usize,
    is_coloured: bool,
    is_verbose: bool,
    /// The location of the input, which its own findings need not name.
    subject: &'a str,
}

/// Prints the tree of regions. On a terminal lines are wrapped and long lists are shortened. A pipe gets every region,
/// one to a line.
fn print_tree(
    rows: &[Row],
    unplaced: &[&Finding],
    bytes: impl Fn(&Region) -> Option<Vec<u8>>,
    subject: &str,
    verbose: bool,
    out: &mut Stdout,
) -> Result<()> {
    let end = rows.iter().filter_map(|row| row.region.span.as_ref()).map(|span| span.end).max();
    let digits = end.map_or(0, |end| end.to_string().len().max("offset".len()));
    let width = platform::terminal_width(io::stdout()).unwrap_or(usize::MAX);
    let mut printer =
        Printer { out, digits, width, is_coloured: wants_colour(&io::stdout()), is_verbose: verbose, subject };
    printer.line(Some(("offset".into(), "length".into())).filter(|_| digits > 0), 0, "", Style::new())?;
    let hidden = if stdout::is_terminal() && !verbose { hidden_rows(rows) } else { vec![false; rows.len()] };
    let rows: Vec<_> = rows.iter().zip(hidden).collect();
    for run in rows.chunk_by(|(_, one), (_, next)| *one && *next) {
        match *run {
            [(row, false)] => printer.row(row, bytes(row.region))?,
            [(first, _), ..] => {
                let count = run.iter().filter(|(row, _)| row.depth == first.depth).count();
                printer.line(None, first.depth, &format!("... {count} more (-v shows all)"), Style::new().dimmed())?;
            }
            [] => {}
        }
    }
    for finding in unplaced {
        printer.finding(finding, 0)?;
    }
    Ok(())
}

/// Marks the later items of long lists, with their parts, unless there is a finding in them.
fn hidden_rows(rows: &[Row]) -> Vec<bool> {
    let Some(depth) = rows.first().map(|row| row.depth) else { return Vec::new() };
    let items: Vec<_> = rows.chunk_by(|_, next| next.depth > depth).collect();
    let kind = |item: &[Row]| {
        item.first().map(|row| row.region.name.trim_end_matches(|last: char| last.is_ascii_digit()).to_owned())
    };
    let mut totals = foldhash::HashMap::<_, (usize, usize)>::default();
    for item in &items {
        totals.entry(kind(item)).or_default().0 += 1;
    }
    let mut hidden = Vec::new();
    for item in items {
        let (total, seen) = totals.entry(kind(item)).or_default();
        *seen += 1;
        if *total > LONG_LIST && *seen > SHOWN_OF_LIST && item.iter().all(|row| row.findings.is_empty()) {
            hidden.resize(hidden.len() + item.len(), true);
        } else {
            hidden.push(false);
            hidden.extend(hidden_rows(item.get(1..).unwrap_or_default()));
        }
    }
    hidden
}

impl Printer<'_> {
    fn styled(&self, style: Style) -> Style {
        if self.is_coloured { style } else { Style::new() }
    }

    fn line(&mut self, place: Option<(String, String)>, depth: usize, text: &str, style: Style) -> Result<()> {
        if place.is_none() && text.is_empty() {
            return Ok(());
        }
        let (offset, length) = place.unwrap_or_default();
        let digits = self.digits;
        let margin = if digits == 0 { String::new() } else { format!("{offset:>digits$} {length:>digits$}  ") }
            + &"  ".repeat(depth);
        let style = self.styled(style);
        let text = wrap(text, self.width.saturating_sub(margin.len() + 2), margin.len() + 2);
        self.out.line(format_args!("{}", format!("{margin}{style}{text}{style:#}").trim_end()))
    }

    fn row(&mut self, row: &Row, bytes: Option<Vec<u8>>) -> Result<()> {
        let Region { span, name, value, .. } = row.region;
        let place = span.as_ref().map(|span| (span.start.to_string(), (span.end - span.start).to_string()));
        let text = if value.is_empty() { name.clone() } else { format!("{name}: {value}") };
        self.line(place, row.depth, &text, if row.depth == 0 { Style::new().bold() } else { Style::new() })?;
        if let Some((bytes, span)) = bytes.zip(span.as_ref()) {
            self.hex(&bytes, (span.end - span.start).saturating_sub(bytes.len() as u64))?;
        }
        for finding in &row.findings {
            self.finding(finding, row.depth)?;
        }
        Ok(())
    }

    fn hex(&mut self, bytes: &[u8], not_shown: u64) -> Result<()> {
        let dim = self.styled(Style::new().dimmed());
        let indent = 2 * self.digits + 3;
        let lines: Vec<_> = bytes.chunks(HEX_LINE).collect();
        for same in lines.chunk_by(|one, next| one == next) {
            let line = same.first().copied().unwrap_or_default();
            let times = if same.len() > 1 { format!(" x{}", same.len()) } else { String::new() };
            let digits: Vec<_> = line.chunks(2).map(hex::encode).collect();
            let text: String =
                line.iter().map(|&byte| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' }).collect();
            self.out.line(format_args!("{:indent$}{dim}| {:<39}  {text}{times}{dim:#}", "", digits.join(" ")))?;
        }
        if not_shown > 0 {
            self.out.line(format_args!("{:indent$}{dim}| ... {not_shown} more{dim:#}", ""))
        } else {
            Ok(())
        }
    }

    fn finding(&mut self, finding: &Finding, depth: usize) -> Result<()> {
        let input =
            finding.input.iter().filter(|input| input.as_str() != self.subject).map(|input| format!("{input}: "));
        let text = String::from_iter(input) + &finding_lines(finding, self.is_verbose).join("; ");
        let text = format!("! {}: {}", finding.severity().name(), without_controls(&text));
        self.line(None, depth, &text, colour_of(finding.severity()).on_default())
    }
}

/// A region in the flattened tree, with the findings that lie in it.
pub struct Row<'a> {
    pub region: &'a Region,
    pub depth: usize,
    /// The region's offset, or its parent's if it has none.
    pub offset: Option<u64>,
    pub findings: Vec<&'a Finding>,
}

/// The regions in file order, and the findings that have no place among them.
pub fn flatten(layout: &Layout) -> (Vec<Row<'_>>, Vec<&Finding>) {
    fn add<'a>(regions: &'a [Region], depth: usize, above: Option<u64>, rows: &mut Vec<Row<'a>>) {
        for region in regions {
            let offset = region.span.as_ref().map(|span| span.start).or(above);
            rows.push(Row { region, depth, offset, findings: Vec::new() });
            add(&region.children, depth + 1, offset, rows);
        }
    }
    let mut rows = Vec::new();
    let mut unplaced = Vec::new();
    add(&layout.regions, 0, None, &mut rows);
    for finding in &layout.findings {
        let last_before = finding.offset.and_then(|offset| {
            rows.partition_point(|row| row.offset.is_some_and(|start| start <= offset)).checked_sub(1)
        });
        last_before.and_then(|row| rows.get_mut(row)).map_or(&mut unplaced, |row| &mut row.findings).push(finding);
    }
    (rows, unplaced)
}
