//! The form of a line on stderr: its prefix, its colour and where it breaks.

use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};

use crate::diagnostics::{Escaped, Hint, Severity};
use crate::platform::{self, Blocking};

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
