//! The section that holds one name a line.

use std::sync::OnceLock;

use bytes::Bytes;
use memchr::{memchr, memchr_iter, memmem, memrchr};

use crate::diagnostics::{Code, Finding, counted};
use crate::source::Holes;
use crate::source::text::BYTE_ORDER_MARK;
use crate::tree::EntryPath;

pub const UNNAMED_HINT: &str = "file(1) can tell what each unnamed file is";

/// The finding that `count` files have lost their names.
pub fn about_nameless(count: usize) -> Finding {
    let message = format!("the names of {} are lost; see unnamed/", counted(count, "file"));
    Finding::doubtful(Code::NamesLost, message).hint(UNNAMED_HINT)
}

/// Whether a section is short enough to hold the names of `files` files. A longer one is not loaded to find out.
pub fn could_be_names(length: u64, files: usize) -> bool {
    const NAMES_BYTES: u64 = 32 << 20;
    const BYTES_PER_NAME: u64 = 128 << 10;
    length <= NAMES_BYTES + files as u64 * BYTES_PER_NAME
}

/// The path of a file whose name is lost.
pub fn unnamed(place: usize) -> EntryPath<'static> {
    EntryPath::new(format!("unnamed/{:06}", place + 1).into_bytes())
}

pub struct Names {
    section: Bytes,
    pub count: usize,
    /// How many names lay in a hole, and have been replaced by numbers.
    pub lost: usize,
    /// Set if every line ends in CR, which is then not part of the names.
    windows: bool,
    /// Where each line ends. It is built on first use: fetching one file needs no table.
    line_ends: OnceLock<Vec<usize>>,
}

impl Names {
    pub fn new(section: Bytes) -> Self {
        let mut names = Self { section, count: 0, lost: 0, windows: false, line_ends: OnceLock::new() };
        let text = names.text();
        let count = memchr_iter(b'\n', text).count() + usize::from(!text.is_empty() && !text.ends_with(b"\n"));
        let mut ended_lines = memchr_iter(b'\n', text).map(|end| text.get(..end).unwrap_or_default()).peekable();
        let windows = match ended_lines.peek() {
            Some(_) => ended_lines.all(|line| line.ends_with(b"\r")),
            None => text.ends_with(b"\r"),
        };
        (names.count, names.windows) = (count, windows);
        names
    }

    /// The names of `files` files from a section with holes. Those before the first hole count from the start and those after
    /// the last from the end, and the files between them are numbered. `None` if what is left is no list of names.
    pub fn around_holes(section: &[u8], holes: &Holes, files: usize) -> Option<Self> {
        let before = section.get(..holes.lost().next()?.range.start as usize)?;
        let after = section.get(holes.lost().last()?.range.end as usize..)?;
        let before = Self::new(Bytes::copy_from_slice(before.get(..memrchr(b'\n', before).map_or(0, |end| end + 1))?));
        let after =
            Self::new(Bytes::copy_from_slice(after.get(memchr(b'\n', after).map_or(after.len(), |end| end + 1)..)?));
        let lost = before.count..files.checked_sub(after.count)?;
        let mut text = before.section.to_vec();
        for file in lost.clone() {
            text.extend(unnamed(file).as_bytes());
            text.extend(if before.windows || after.windows { &b"\r\n"[..] } else { b"\n" });
        }
        text.extend(&after.section);
        let is_text = std::str::from_utf8(&text).is_ok_and(|text| !text.contains('\0'));
        (is_text && !lost.is_empty() && lost.len() < files).then(|| Self { lost: lost.len(), ..Self::new(text.into()) })
    }

    pub fn section(&self) -> &[u8] {
        &self.section
    }

    #[inline]
    fn text(&self) -> &[u8] {
        self.section.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.section)
    }

    #[inline]
    pub fn get(&self, number: usize) -> Option<EntryPath<'_>> {
        let text = self.text();
        let ends = self.line_ends.get_or_init(|| memchr_iter(b'\n', text).chain([text.len()]).collect());
        let start = match number.checked_sub(1) {
            Some(before) => ends.get(before)? + 1,
            None => 0,
        };
        let line = text.get(start..*ends.get(number)?)?;
        Some(unescape(if self.windows { line.strip_suffix(b"\r").unwrap_or(line) } else { line }))
    }

    /// The numbers of the lines that are exactly `name`. `None` if a plain search might miss a spelling of it.
    pub fn find(&self, name: &[u8]) -> Option<Vec<usize>> {
        let text = self.text();
        if self.windows || name.is_empty() || name.contains(&b'\n') || memchr(b'\\', text).is_some() {
            return None;
        }
        let is_boundary = |at: Option<usize>| at.and_then(|at| text.get(at)).is_none_or(|&byte| byte == b'\n');
        let mut line = 0;
        let mut counted_to = 0;
        let whole_lines = memmem::find_iter(text, name)
            .filter(|&at| is_boundary(at.checked_sub(1)) && is_boundary(Some(at + name.len())));
        let numbers = whole_lines.map(|at| {
            line +=
                memchr_iter(b'\n', text.get(std::mem::replace(&mut counted_to, at)..at).unwrap_or_default()).count();
            line
        });
        Some(numbers.collect())
    }
}

#[inline]
fn unescape(line: &[u8]) -> EntryPath<'_> {
    if memchr(b'\\', line).is_none() {
        return EntryPath::new(line);
    }
    let mut components = Vec::new();
    let mut component = Vec::new();
    let mut bytes = line.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            b'/' => components.push(std::mem::take(&mut component)),
            b'\\' => component.push(bytes.next_if(|next| b"/\\".contains(next)).unwrap_or(byte)),
            _ => component.push(byte),
        }
    }
    components.push(component);
    EntryPath::from_components(components)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(section: &[u8]) -> Vec<Vec<u8>> {
        let names = Names::new(section.to_vec().into());
        (0..names.count).map(|number| names.get(number).unwrap().as_bytes().to_vec()).collect()
    }

    #[test]
    fn a_final_line_end_and_a_mark_are_accepted() {
        for section in [&b"a\nb"[..], b"a\nb\n", b"a\r\nb", b"\xef\xbb\xbfa\r\nb\r\n"] {
            assert_eq!(read(section), [b"a", b"b"]);
        }
        assert!(read(b"").is_empty());
    }

    #[test]
    fn a_hole_costs_the_names_that_it_touches() {
        let mut holes = Holes::default();
        holes.add(4..7, crate::source::Cause::NotRescued);
        let names = Names::around_holes(b"a\nbb\0\0\0c\nd\ne", &holes, 5).unwrap();
        assert_eq!(names.section(), b"a\nunnamed/000002\nunnamed/000003\nd\ne");
        assert!(Names::around_holes(b"a\nbb\0\0\0c\nd\ne", &holes, 3).is_none());
    }

    #[test]
    fn cr_is_kept_unless_every_line_has_one() {
        assert_eq!(read(b"a\r\nb\nc"), [&b"a\r"[..], b"b", b"c"]);
    }

    #[test]
    fn escapes_are_undone_and_a_lone_backslash_is_kept() {
        let path = unescape(br"d/a\/b\\c\x\");
        assert_eq!(path.components().collect::<Vec<_>>(), [&b"d"[..], br"a/b\c\x\"]);
    }

    #[test]
    fn find_matches_whole_lines_only() {
        assert_eq!(Names::new(b"ab\nb\nbc\nb"[..].into()).find(b"b"), Some(vec![1, 3]));
    }
}
