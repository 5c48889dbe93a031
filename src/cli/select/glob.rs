//! Globs, as regular expressions over paths.

use std::borrow::Cow;
use std::iter::Peekable;
use std::str::Chars;

/// Bytes that are not UTF-8 are mapped to private characters from this one on, so that a class cannot match half a
/// letter.
const STRAY_BYTES: u32 = 0x10_fe00;

pub fn is_glob(pattern: &[u8]) -> bool {
    pattern.iter().any(|byte| br"*?[{\".contains(byte))
}

/// A path or pattern as text, with each invalid byte mapped to a private character.
pub fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.into();
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().filter_map(|&byte| char::from_u32(STRAY_BYTES + u32::from(byte))));
    }
    text.into()
}

fn literal(character: char) -> String {
    format!(r"\x{{{:x}}}", u32::from(character))
}

/// The expression for a path that the glob matches, or that lies below one. `Err` says why it is no glob.
pub fn translate(glob: &[u8]) -> Result<String, &'static str> {
    let text = as_text(glob);
    let mut rest = text.chars().peekable();
    let mut expression = String::from("(?s)^(?:");
    let mut open_braces = 0usize;
    let mut starts_component = true;
    while let Some(character) = rest.next() {
        let is_any_folders = starts_component && character == '*' && rest.clone().take(2).eq("*/".chars());
        starts_component = is_any_folders || matches!(character, '/' | '{' | ',');
        expression += &match character {
            '*' if is_any_folders => {
                rest.nth(1);
                "(?:(?-u:.)*/)?".into()
            }
            '*' => "(?-u:.)*".into(),
            // `?` matches one character, or one byte of a character.
            '?' => "(?:.|(?-u:.))".into(),
            '[' => class(&mut rest)?,
            '{' => {
                open_braces += 1;
                "(?:".into()
            }
            ',' if open_braces > 0 => "|".into(),
            '}' => {
                open_braces = open_braces.checked_sub(1).ok_or("a } has no {")?;
                ")".into()
            }
            '\\' => literal(rest.next().ok_or("it ends in a backslash")?),
            other => literal(other),
        };
    }
    if open_braces > 0 { Err("a { has no }") } else { Ok(expression + ")(?:/(?-u:.)*)?$") }
}

/// Translates a character class. `rest` starts after its `[`.
fn class(rest: &mut Peekable<Chars>) -> Result<String, &'static str> {
    const UNCLOSED: &str = "a [ has no ]";
    let mut class = String::from(if rest.next_if(|next| "!^".contains(*next)).is_some() { "[^" } else { "[" });
    loop {
        let first = rest.next().ok_or(UNCLOSED)?;
        class += &literal(first);
        if matches!(*rest.clone().take(2).collect::<Vec<_>>(), ['-', last] if last != ']') {
            let last = rest.nth(1).filter(|&last| last >= first).ok_or("a range in [ ] runs backwards")?;
            class += &format!("-{}", literal(last));
        }
        if rest.next_if_eq(&']').is_some() {
            return Ok(class + "]");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_match(glob: &str, path: &[u8]) -> bool {
        regex::bytes::Regex::new(&translate(glob.as_bytes()).unwrap()).unwrap().is_match(as_text(path).as_bytes())
    }

    #[test]
    fn every_form_of_glob() {
        let matching = [
            ("*.c", "a/b\n.c"),
            ("a", "a/b"),
            ("**/b", "b"),
            ("a/**/b", "a/b"),
            ("a/**/b", "a/x/y/b"),
            ("caf?", "café"),
            ("caf??", "café"),
            ("[]a-]", "-"),
            ("[à-é]", "è"),
            ("[!é]", "è"),
            ("f{,.bak}", "f"),
            ("{a,{b,c}d}", "cd"),
            (r"\*,(+", "*,(+"),
        ];
        for (glob, path) in matching {
            assert!(is_match(glob, path.as_bytes()), "{glob}");
        }
        for (glob, path) in [("a", "ab"), ("[é]*", "è"), ("[!é]*", "été"), ("x**/b", "xb"), ("{a,b}c", "a")] {
            assert!(!is_match(glob, path.as_bytes()), "{glob}");
        }
        assert!(is_match("caf[!e]", b"caf\xe9") && is_match("caf?", b"caf\xe9"));
    }

    #[test]
    fn what_is_no_glob_says_why() {
        for glob in ["[a", "[]", "{a", "a}", "[z-a]", "a\\"] {
            assert!(translate(glob.as_bytes()).is_err(), "{glob}");
        }
    }
}
