//! Lines on stderr: a finding in words, and a line's prefix, colour and breaks. Nothing else joins a finding's fields to its sentence.

use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};

use crate::diagnostics::{Effect, Escaped, Finding, Hint, Severity, counted, first_few};
use crate::platform::{self, Blocking};

/// The columns that a line of 80 has for a finding, beside its prefix and its paths.
const WIDTH: usize = 80 - "fmtx: : : ".len();
const RANGES_SHOWN: usize = 3;

/// The finding without its input and its path, as JSON has it.
pub fn sentence(finding: &Finding) -> String {
    clauses(finding, RANGES_SHOWN).join("; ")
}

/// The finding from its path on. A loss has one line, and any remarks that do not fit there go to a second.
pub fn finding_lines(finding: &Finding, is_verbose: bool) -> Vec<String> {
    let with_ranges = |shown: usize| {
        let mut clauses = clauses(finding, shown);
        if let Some((first, offset)) = clauses.first_mut().zip(finding.offset.filter(|_| !finding.hides_offset)) {
            *first += &format!(" (at byte {offset})");
        }
        clauses.extend(finding.object.as_ref().filter(|_| is_verbose).map(|object| format!("stored as {object}")));
        clauses
    };
    let fit = |clauses: &[String]| !finding.is_damage() || clauses.join("; ").chars().count() <= WIDTH;
    let mut clauses =
        Some(with_ranges(RANGES_SHOWN)).filter(|all| is_verbose || fit(all)).unwrap_or_else(|| with_ranges(0));
    let fitting = (2..=clauses.len()).take_while(|&count| clauses.get(..count).is_some_and(fit)).last();
    let rest = clauses.split_off(fitting.unwrap_or(1));
    let path = finding.path.as_ref().map_or(String::new(), |path| format!("{}: ", Escaped(path)));
    [path + &clauses.join("; ")].into_iter().chain((!rest.is_empty()).then(|| rest.join("; "))).collect()
}

fn clauses(finding: &Finding, ranges_shown: usize) -> Vec<String> {
    let copy = finding.copy.iter().map(|copy| format!("in {copy}"));
    let first = copy.chain(finding.parts.iter().cloned()).chain([finding.message().to_owned()]);
    let first = first.collect::<Vec<_>>().join(": ") + &bad_bytes(finding, ranges_shown);
    // A finding about a whole snapshot names it already.
    let snapshots = snapshots(&finding.snapshots).filter(|_| finding.path.is_some());
    [first].into_iter().chain(finding.remarks.iter().cloned()).chain(snapshots).collect()
}

/// Describes the bad bytes: " (512 bytes: 7680..8192)", or without ranges " (512 bytes lost)".
fn bad_bytes(finding: &Finding, ranges_shown: usize) -> String {
    let bytes = counted(finding.bad_bytes, "byte");
    let ranges = finding.ranges.iter().map(|[start, end]| format!("{start}..{end}"));
    match (finding.bad_bytes, ranges_shown) {
        (0, _) => String::new(),
        (_, 0) if finding.effect == Effect::Lost => format!(" ({bytes} lost)"),
        (_, 0) => format!(" ({bytes})"),
        _ => format!(" ({bytes}: {})", first_few(ranges, ranges_shown)),
    }
}

/// The snapshots that a finding affects: "in snapshots 1, 4-9".
fn snapshots(numbers: &[usize]) -> Option<String> {
    let runs = numbers.chunk_by(|one, next| one + 1 == *next).map(|run| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => first_few(run.iter(), run.len()),
    });
    let noun = if numbers.len() > 1 { "snapshots" } else { "snapshot" };
    (!numbers.is_empty()).then(|| format!("in {noun} {}", runs.collect::<Vec<_>>().join(", ")))
}

/// Escapes control characters. Messages already escape what they quote; this catches any slip, and libraries' messages.
pub fn without_controls(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if Escaped::is_control(character) {
            shown += &Escaped(character.encode_utf8(&mut [0; 4]).as_bytes()).to_string();
        } else {
            shown.push(character);
        }
    }
    shown
}

pub fn colour_of(severity: Severity) -> AnsiColor {
    match severity {
        Severity::Note => AnsiColor::Cyan,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Damage => AnsiColor::Red,
    }
}

pub fn wants_colour<S: anstream::stream::RawStream + IsTerminal>(stream: &S) -> bool {
    IsTerminal::is_terminal(stream)
        && anstream::AutoStream::choice(stream) != anstream::ColorChoice::Never
        && platform::enable_escapes()
}

/// Returns `style` if the user wants colour on stderr, or else the plain style.
pub fn styled(style: Style) -> Style {
    if wants_colour(&io::stderr()) { style } else { Style::new() }
}

/// Prints a line with a single write. A failure is ignored, since stderr is where it would be reported.
pub fn say_plain(line: &str) {
    let _ = Blocking(io::stderr().lock()).write_all(format!("{line}\n").as_bytes());
}

pub fn say(colour: AnsiColor, label: &str, message: &str) {
    let style = styled(colour.on_default().bold());
    say_plain(&format!("{style}fmtx: {label}{style:#}{}", without_controls(message)));
}

pub fn say_hint(hint: &Hint) {
    say_plain(&format!("  try: {}", without_controls(&hint.to_string())));
}

/// On a terminal narrower than this, lines are not wrapped.
const MIN_WIDTH: usize = 20;

/// Wraps `text` at spaces, and inside any word that is longer than a line. Later lines are indented by `indent`.
pub fn wrap(text: &str, width: usize, indent: usize) -> String {
    let options = textwrap::Options::new(width.max(MIN_WIDTH)).word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).join(&format!("\n{:indent$}", ""))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostics::Code;

    #[test]
    fn what_does_not_fit_goes_to_a_second_line_and_objects_need_verbose() {
        let mut finding =
            Finding::lost(Code::Truncated, "x".repeat(30)).with_ranges([0..2, 5..6]).of(b"a\n").in_object("ab");
        finding = finding.and("kept").and("older version: --snapshot 1");
        finding.snapshots = vec![1, 2, 4, 5, 6];
        let first = format!(r"a\n: {} (3 bytes lost); kept", "x".repeat(30));
        assert_eq!(
            finding_lines(&finding, false),
            [first, "older version: --snapshot 1; in snapshots 1, 2, 4-6".into()]
        );
        let verbose = finding_lines(&finding, true).join("; ");
        assert!(verbose.contains("(3 bytes: 0..2, 5..6)") && verbose.ends_with("stored as ab"), "{verbose}");
    }
}
