//! Matches patterns against entries: first as they were typed, and then as they were probably meant.

use std::borrow::Cow;
use std::iter::Peekable;
use std::str::Chars;

use foldhash::HashMap;
use regex::bytes::RegexSetBuilder;

use crate::archive::{Listing, spelling};
use crate::diagnostics::{Error, Result};

/// The limit on the size of the compiled globs. It is enough for as many as a command line can hold.
const MAX_COMPILED: usize = 256 << 20;

/// Removes a leading `/` or `./` and a trailing `/`, which do not change the path that is meant.
pub fn trimmed(mut path: &[u8]) -> &[u8] {
    while let [b'/', rest @ ..] | [b'.', b'/', rest @ ..] | [rest @ .., b'/'] = path {
        path = rest;
    }
    if path == b"." { b"" } else { path }
}

/// A path, and the path of each folder above it up to the empty one.
fn lineage(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(b'/', path).chain([path.len()]).filter(|&end| end > 0);
    [0].into_iter().chain(ends).filter_map(|end| path.get(..end))
}

/// The ways to read a pattern, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Interpretation {
    AsTyped,
    InEitherUnicodeForm,
    /// A Windows path such as `D:\Work`, where another drive has a `Work` too.
    OnItsDrive,
    AsOnWindows,
}

impl Interpretation {
    const ALL: [Self; 4] = [Self::AsTyped, Self::InEitherUnicodeForm, Self::OnItsDrive, Self::AsOnWindows];

    /// The pattern under this interpretation. `None` if that adds nothing to the earlier ones.
    fn of(self, pattern: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::AsTyped => Some(pattern.into()),
            Self::InEitherUnicodeForm => (!pattern.is_ascii()).then(|| pattern.into()),
            Self::OnItsDrive => {
                let (volume, mut names) = windows_path(pattern)?;
                names.first_mut()?.extend([b"~", &volume?[..]].concat());
                Some(names.join(&b'/'))
            }
            Self::AsOnWindows => Some(windows_path(pattern)?.1.join(&b'/')),
        }
    }
}

/// A drive or share, and the names after it.
type WindowsPath = (Option<Vec<u8>>, Vec<Vec<u8>>);

fn windows_path(pattern: &[u8]) -> Option<WindowsPath> {
    let path = pattern.strip_prefix(br"\\?\").unwrap_or(pattern);
    let names = |rest: &[u8]| -> Vec<_> {
        rest.split(|byte| br"\/".contains(byte)).filter(|name| !matches!(*name, b"" | b".")).map(Vec::from).collect()
    };
    match path {
        [drive, b':', b'\\' | b'/', rest @ ..] if drive.is_ascii_alphabetic() => {
            Some((Some(vec![drive.to_ascii_uppercase()]), names(rest)))
        }
        [b'\\', b'\\', rest @ ..] => {
            let names = names(rest);
            let (share, rest) = names.split_at_checked(2)?;
            Some((Some(share.join(&b'-')), rest.into()))
        }
        _ => path.contains(&b'\\').then(|| (None, names(path))),
    }
}

pub type Visit<'a> = &'a mut dyn FnMut(&[u8]);
/// Calls its argument with each of some paths, in order.
pub type Paths<'a> = &'a dyn Fn(Visit);

pub fn paths_of(listing: &dyn Listing) -> impl Fn(Visit) {
    |visit| {
        for index in 0..listing.count() {
            visit(listing.path(index).unwrap_or_default().as_bytes());
        }
    }
}

#[derive(Clone, Copy)]
pub struct Matcher<'a> {
    pub paths: Paths<'a>,
    pub ignores_case: bool,
}

impl Matcher<'_> {
    /// For each pattern, the entries that it selects, in order.
    pub fn matches(self, patterns: &[Vec<u8>]) -> Result<Vec<Vec<usize>>> {
        self.matches_where(patterns, is_glob)
    }

    /// As [`Matcher::matches`], for paths that are never globs.
    pub fn exact_matches(self, paths: &[Vec<u8>]) -> Result<Vec<Vec<usize>>> {
        self.matches_where(paths, |_| false)
    }

    fn matches_where(self, patterns: &[Vec<u8>], is_glob: fn(&[u8]) -> bool) -> Result<Vec<Vec<usize>>> {
        let mut found = vec![Vec::new(); patterns.len()];
        for interpretation in Interpretation::ALL {
            let unmatched = patterns.iter().zip(&mut found).filter(|(_, entries)| entries.is_empty());
            let read = |(pattern, entries): (&Vec<u8>, _)| {
                Some((self.spelled(&interpretation.of(pattern)?, interpretation).into_owned(), entries))
            };
            let mut open: Vec<_> = unmatched.filter_map(read).collect();
            self.match_exactly(&mut open, interpretation);
            open.retain(|(pattern, entries)| entries.is_empty() && is_glob(pattern));
            self.match_globs(&mut open, interpretation)?;
        }
        Ok(found)
    }

    fn spelled(self, path: &[u8], interpretation: Interpretation) -> Cow<'_, [u8]> {
        let path = trimmed(path);
        let path = if interpretation == Interpretation::AsTyped { path.into() } else { spelling::composed(path) };
        if self.ignores_case { spelling::folded(&path).into() } else { path }
    }

    fn each_path(self, interpretation: Interpretation, mut visit: impl FnMut(usize, &[u8])) {
        let mut index = 0;
        (self.paths)(&mut |path| {
            visit(index, &self.spelled(path, interpretation));
            index += 1;
        });
    }

    fn match_exactly(self, patterns: &mut [(Vec<u8>, &mut Vec<usize>)], interpretation: Interpretation) {
        let Some(longest) = patterns.iter().map(|(pattern, _)| pattern.len()).max() else { return };
        let mut found: HashMap<_, Vec<usize>> =
            patterns.iter().map(|(pattern, _)| (pattern.clone(), Vec::new())).collect();
        self.each_path(interpretation, |index, path| {
            for above in lineage(path).take_while(|above| above.len() <= longest) {
                if let Some(entries) = found.get_mut(above) {
                    entries.push(index);
                }
            }
        });
        for (pattern, entries) in patterns {
            entries.extend(found.get(pattern).into_iter().flatten());
        }
    }

    /// Matches the patterns as globs. An invalid glob matches nothing, and `causes` explains why.
    fn match_globs(self, patterns: &mut [(Vec<u8>, &mut Vec<usize>)], interpretation: Interpretation) -> Result<()> {
        let valid = patterns.iter_mut().filter_map(|(pattern, entries)| Some((translate_glob(pattern).ok()?, entries)));
        let (expressions, mut found): (Vec<_>, Vec<_>) = valid.unzip();
        if expressions.is_empty() {
            return Ok(());
        }
        let set = RegexSetBuilder::new(expressions).size_limit(MAX_COMPILED).build();
        let set = set.map_err(|_| Error::usage("the patterns are too many or too deeply nested to be used"))?;
        self.each_path(interpretation, |index, path| {
            let text = as_text(path);
            if set.is_match(text.as_bytes()) {
                for hit in set.matches(text.as_bytes()) {
                    if let Some(entries) = found.get_mut(hit) {
                        entries.push(index);
                    }
                }
            }
        });
        Ok(())
    }
}

/// Bytes that are not UTF-8 are mapped to private characters from this one on, so that a class cannot match half a
/// letter.
const STRAY_BYTES: u32 = 0x10_fe00;

pub fn is_glob(pattern: &[u8]) -> bool {
    pattern.iter().any(|byte| br"*?[{\".contains(byte))
}

/// A path or pattern as text, with each invalid byte mapped to a private character.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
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
pub fn translate_glob(glob: &[u8]) -> std::result::Result<String, &'static str> {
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
fn class(rest: &mut Peekable<Chars>) -> std::result::Result<String, &'static str> {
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

    fn picked_among(paths: &'static [&'static str], pattern: &str, ignores_case: bool) -> Vec<usize> {
        let paths = |visit: Visit| {
            for path in paths {
                visit(path.as_bytes());
            }
        };
        Matcher { paths: &paths, ignores_case }.matches(&[pattern.into()]).unwrap().remove(0)
    }

    fn picked(pattern: &str) -> Vec<usize> {
        picked_among(&["a/x.txt", "a/b/y.txt", "ab", "[ab]*", "/rooted"], pattern, false)
    }

    #[test]
    fn a_folder_brings_all_below_it_and_no_namesake() {
        for pattern in ["a", "./a/", "[a]"] {
            assert_eq!(picked(pattern), [0, 1]);
        }
        assert_eq!((picked("."), picked("rooted")), (vec![0, 1, 2, 3, 4], vec![4]));
    }

    #[test]
    fn a_star_crosses_slashes_and_an_exact_path_wins() {
        assert_eq!((picked("*.txt"), picked("[ab]*"), picked("[")), (vec![0, 1], vec![3], vec![]));
    }

    #[test]
    fn other_readings_are_tried_only_where_nothing_matches() {
        const PATHS: &[&str] = &["e\u{301}/1", "e\u{301}/2", "é/1", "Work/f", "Work~D/f", "a\\b", "a/b"];
        for (pattern, expected) in
            [("é/1", 2), ("é/2", 1), (r"C:\Work\*", 3), (r"d:\Work", 4), (r"\\nas\s\Work", 3), (r"a\b", 5)]
        {
            assert_eq!(picked_among(PATHS, pattern, false), [expected], "{pattern}");
        }
        assert_eq!(picked_among(PATHS, "É/[2]", true), [1]);
    }

    fn is_match(glob: &str, path: &[u8]) -> bool {
        regex::bytes::Regex::new(&translate_glob(glob.as_bytes()).unwrap()).unwrap().is_match(as_text(path).as_bytes())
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
            assert!(translate_glob(glob.as_bytes()).is_err(), "{glob}");
        }
    }
}
