//! Building blocks of messages: escaped text, counts, locations and hints.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};
use std::io;
use std::path::Path;

/// Shows untrusted bytes so that a terminal cannot act on them: `\n`, `\x1b`, `\xe9`, `\\`.
#[derive(Clone, Copy)]
pub struct Escaped<'a>(pub &'a [u8]);

impl Escaped<'_> {
    pub fn path(path: &Path) -> String {
        Escaped(&path_bytes(path)).to_string()
    }

    /// Whether the bytes are printable ASCII, which is shown as it is.
    #[inline]
    pub fn is_plain(self) -> bool {
        // Without an early exit this compiles to vector instructions.
        self.0.iter().fold(true, |plain, &byte| plain & (b' '..=b'~').contains(&byte) & (byte != b'\\'))
    }

    /// Whether a terminal would act on the character. The marks that reorder text count: they can disguise a name.
    pub fn is_control(character: char) -> bool {
        character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    }
}

impl Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn hex(out: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
            for byte in bytes {
                write!(out, "\\x{byte:02x}")?;
            }
            Ok(())
        }
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\\' => out.write_str("\\\\")?,
                    '\n' => out.write_str("\\n")?,
                    '\r' => out.write_str("\\r")?,
                    '\t' => out.write_str("\\t")?,
                    _ if Self::is_control(character) => hex(out, character.encode_utf8(&mut [0; 4]).as_bytes())?,
                    _ => out.write_char(character)?,
                }
            }
            hex(out, chunk.invalid())?;
        }
        Ok(())
    }
}

/// "1 file", "2 files", "3 entries".
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    match noun.strip_suffix('y') {
        _ if count == "1" => format!("1 {noun}"),
        Some(stem) if !stem.ends_with('e') => format!("{count} {stem}ies"),
        _ => format!("{count} {noun}s"),
    }
}

/// A size for people to read: `512 bytes`, `1.5 KiB`, `120 MiB`.
pub fn in_units(bytes: u64) -> String {
    let units = (1..).zip(["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"]);
    match units
        .map(|(power, unit)| (bytes as f64 / 1024f64.powi(power), unit))
        .take_while(|(size, _)| *size >= 1.0)
        .last()
    {
        Some((size, unit)) => format!("{size:.0$} {unit}", usize::from(size < 9.95)),
        None => counted(bytes, "byte"),
    }
}

/// The system's words for an error, without the "(os error 2)" that tells a user nothing.
pub fn describe_io(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().trim_end_matches('.').to_owned()
}

/// The bytes of `path`, with `/` as the separator: Windows accepts that too, and it needs no escaping.
pub fn path_bytes(path: &Path) -> Vec<u8> {
    let bytes = path.as_os_str().as_encoded_bytes().iter();
    bytes.map(|&byte| if std::path::is_separator(byte.into()) { b'/' } else { byte }).collect()
}

/// The first `most` of `items` with commas between them, and dots if there are more.
pub fn first_few(items: impl Iterator<Item = impl ToString>, most: usize) -> String {
    let shown = items
        .take(most + 1)
        .enumerate()
        .map(|(count, item)| if count < most { item.to_string() } else { "...".into() });
    shown.collect::<Vec<_>>().join(", ")
}

/// A path from the user's INPUT on, which may go through archives: `old.zip/work.mdv/address_dbf`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Location(String);

impl Location {
    /// The location of a file that the user has named.
    pub fn of(path: &Path) -> Self {
        Self(if is_stdin(path) { "stdin".into() } else { Escaped::path(path) })
    }

    /// Wraps a path that is already [`Escaped`].
    pub fn new(shown: String) -> Self {
        Self(shown)
    }

    #[must_use]
    pub fn join(&self, path: &[u8]) -> Self {
        if path.is_empty() { self.clone() } else { Self(format!("{}/{}", self.0.trim_end_matches('/'), Escaped(path))) }
    }

    /// The location of `name` in the same folder.
    #[must_use]
    pub fn sibling(&self, name: &[u8]) -> Self {
        Self(format!("{}{}", self.0.trim_end_matches(|last| last != '/'), Escaped(name)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hint {
    /// The fmtx command that the hint advises. That command itself does not show it.
    pub command: Option<&'static str>,
    text: Cow<'static, str>,
}

impl Hint {
    /// Advises `fmtx COMMAND`, and `text` continues that.
    pub const fn run(command: &'static str, text: &'static str) -> Self {
        Self { command: Some(command), text: Cow::Borrowed(text) }
    }
}

impl From<&'static str> for Hint {
    fn from(text: &'static str) -> Self {
        Self { command: None, text: text.into() }
    }
}

impl From<String> for Hint {
    fn from(text: String) -> Self {
        Self { command: None, text: text.into() }
    }
}

impl Display for Hint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.command {
            Some(command) => write!(out, "fmtx {command} {}", self.text),
            None => out.write_str(&self.text),
        }
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_stray_bytes_are_escaped_and_letters_are_not() {
        let name = ["\x1b[31m\n\\é\u{9b}\u{202e}".as_bytes(), b"\xe9"].concat();
        assert_eq!(Escaped(&name).to_string(), r"\x1b[31m\n\\é\xc2\x9b\xe2\x80\xae\xe9");
    }

    #[test]
    fn nouns_agree_with_their_counts() {
        assert_eq!([counted(1, "entry"), counted(2, "entry"), counted(0, "key")], ["1 entry", "2 entries", "0 keys"]);
    }
}
