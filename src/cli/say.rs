//! The form of a line on stderr: its prefix, its colour and where it breaks.

use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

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

/// Wraps `text` at spaces, and inside any word that is longer than a line.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let width = width.max(MIN_WIDTH);
    let mut lines = Vec::new();
    let mut line = String::new();
    let mut used = 0;
    for word in text.split_inclusive(' ') {
        let needed = word.trim_end().width();
        for (place, character) in word.chars().enumerate() {
            let room = if place == 0 && needed <= width { needed } else { character.width().unwrap_or(0) };
            if character != ' ' && used + room > width {
                lines.push(std::mem::take(&mut line).trim_end().to_owned());
                used = 0;
            }
            line.push(character);
            used += character.width().unwrap_or(0);
        }
    }
    lines.push(line);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_stay_whole_where_they_can() {
        assert_eq!(wrap("the index is lost or damaged, sadly", 20), ["the index is lost or", "damaged, sadly"]);
        assert_eq!(wrap(&format!("id {}", "日".repeat(12)), 20), [format!("id {}", "日".repeat(8)), "日".repeat(4)]);
    }
}
