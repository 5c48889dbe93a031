//! An entry's path as the archive states it. Making it safe to write is the job of `extract`.

use std::borrow::Cow;
use std::fmt::Display;

use super::split;
use crate::diagnostics::{Code, Finding};

const MAX_COMPONENTS: usize = 1024;
const MAX_BYTES: usize = 64 << 10;
/// How much of an overlong path a message shows.
const SHOWN_BYTES: usize = 100;
/// A longer ending is no extension, but the rest of a name with a dot in it.
const MAX_EXTENSION: usize = 16;

/// Splits a path before the dot of its last name's extension. A leading or final dot starts none.
pub fn split_extension(path: &[u8]) -> (&[u8], &[u8]) {
    let name = split(path).1;
    let leading_dots = name.iter().take_while(|&&byte| byte == b'.').count();
    let length = memchr::memrchr(b'.', name).filter(|&dot| dot > leading_dots).map_or(0, |dot| name.len() - dot);
    path.split_at(path.len() - if (2..=MAX_EXTENSION).contains(&length) { length } else { 0 })
}

/// Tags or numbers a path, as in `view~2.jpg`. The extension stays last, so that programs still open the file.
pub fn tagged(path: &[u8], tag: impl Display) -> Vec<u8> {
    let (stem, extension) = split_extension(path);
    [stem, format!("~{tag}").as_bytes(), extension].concat()
}

/// Byte components, any of which may be empty, `..`, not UTF-8, or hold a `/` of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EntryPath<'a> {
    joined: Cow<'a, [u8]>,
    /// Where `joined` has a `/` that is part of a name, ascending. Nearly always empty, so it costs no allocation.
    literal_slashes: Vec<usize>,
    abridged: bool,
}

impl<'a> EntryPath<'a> {
    /// A path in which every `/` separates components.
    pub fn new(joined: impl Into<Cow<'a, [u8]>>) -> Self {
        Self { joined: joined.into(), ..Self::default() }
    }

    pub fn from_components<C: AsRef<[u8]>>(components: impl IntoIterator<Item = C>) -> Self {
        let mut joined = Vec::with_capacity(64);
        let mut literal_slashes = Vec::new();
        for (place, component) in components.into_iter().enumerate() {
            if place > 0 {
                joined.push(b'/');
            }
            literal_slashes.extend(memchr::memchr_iter(b'/', component.as_ref()).map(|at| joined.len() + at));
            joined.extend_from_slice(component.as_ref());
        }
        Self { joined: joined.into(), literal_slashes, abridged: false }
    }

    /// This path below `folder`, in which every `/` separates components.
    pub fn below(&self, folder: &[u8]) -> EntryPath<'static> {
        let prefix = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
        let literal_slashes = self.literal_slashes.iter().map(|at| at + prefix.len()).collect();
        EntryPath { joined: [&prefix, &*self.joined].concat().into(), literal_slashes, abridged: self.abridged }
    }

    pub fn into_owned(self) -> EntryPath<'static> {
        EntryPath { joined: self.joined.into_owned().into(), ..self }
    }

    pub fn borrowed(&self) -> EntryPath<'_> {
        EntryPath {
            joined: Cow::Borrowed(&self.joined),
            literal_slashes: self.literal_slashes.clone(),
            abridged: self.abridged,
        }
    }

    /// A placeholder for a path that is past the limits, and too costly to build in full.
    pub fn abridged(last_component: &[u8]) -> Self {
        let shown = last_component.get(..SHOWN_BYTES).unwrap_or(last_component);
        Self { abridged: true, ..Self::from_components([b"...", shown]) }
    }

    pub fn within_limits(components: usize, bytes: usize) -> bool {
        components <= MAX_COMPONENTS && bytes <= MAX_BYTES
    }

    /// The components joined by `/`.
    pub fn as_bytes(&self) -> &[u8] {
        &self.joined
    }

    pub fn components(&self) -> impl Iterator<Item = &[u8]> {
        let separators = memchr::memchr_iter(b'/', &self.joined);
        let ends = separators.filter(|at| self.literal_slashes.binary_search(at).is_err()).chain([self.joined.len()]);
        let mut start = 0;
        ends.filter_map(move |end| self.joined.get(std::mem::replace(&mut start, end + 1)..end))
    }

    /// The finding that every command gives for this entry, if its path is past the limits.
    #[inline]
    pub fn refusal(&self) -> Option<Finding> {
        let bytes = self.joined.len();
        if !self.abridged && (bytes < MAX_COMPONENTS || Self::within_limits(self.components().count(), bytes)) {
            return None;
        }
        let shown = self.joined.get(..SHOWN_BYTES).map_or_else(|| self.joined.to_vec(), |head| [head, b"..."].concat());
        Some(
            Finding::lost(Code::Limit, "left out: its path is past the limit of 1,024 components and 64 KiB")
                .of(&shown),
        )
    }
}

/// A name without `ending`, if it ends so in either letter case.
pub fn without_ending<'a>(name: &'a [u8], ending: &str) -> Option<&'a [u8]> {
    let (stem, end) = name.split_at_checked(name.len().checked_sub(ending.len())?)?;
    end.eq_ignore_ascii_case(ending.as_bytes()).then_some(stem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_goes_before_the_extension() {
        for path in ["view~2.jpg", "a.tar~2.gz", "d.x/f~2", "d/.profile~2", ".a~2.json", "..a~2", "a.~2", "~2"] {
            assert_eq!(tagged(path.replace("~2", "").as_bytes(), 2), path.as_bytes());
        }
        assert_eq!(tagged(b"Dr. No and the long title", 3), b"Dr. No and the long title~3");
    }

    #[test]
    fn a_slash_inside_a_name_does_not_split_it() {
        let path = EntryPath::from_components(["dir", "one/two", ""]);
        assert_eq!(path.as_bytes(), b"dir/one/two/");
        assert_eq!(path.components().collect::<Vec<_>>(), [&b"dir"[..], b"one/two", b""]);
    }

    #[test]
    fn limits_are_inclusive() {
        let deep = |components| EntryPath::from_components(vec!["a"; components]);
        assert!(deep(1024).refusal().is_none());
        assert!(deep(1025).refusal().is_some());
        assert!(EntryPath::new(vec![b'a'; 65536]).refusal().is_none());
        assert!(EntryPath::new(vec![b'a'; 65537]).refusal().is_some());
    }
}
