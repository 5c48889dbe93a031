//! Which entries the patterns pick.

use std::ffi::OsString;

use foldhash::HashMap;
use globset::{Candidate, GlobBuilder, GlobSet, GlobSetBuilder};

use super::report::Reporter;
use crate::archive::{Error, Escaped, Finding, Listing, Result};

/// Drops what people put around a path without meaning another one.
fn trimmed(mut path: &[u8]) -> &[u8] {
    while let [b'/', rest @ ..] | [b'.', b'/', rest @ ..] | [rest @ .., b'/'] = path {
        path = rest;
    }
    if path == b"." { b"" } else { path }
}

/// A path, and the path of each folder above it up to the empty one.
fn lineage(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    [0].into_iter().chain(memchr::memchr_iter(b'/', path)).chain([path.len()]).filter_map(|end| path.get(..end))
}

/// For each pattern, the entries that it brings: by its exact path if there is one, else as a glob.
pub fn matches(listing: &dyn Listing, patterns: &[OsString]) -> Result<Vec<Vec<usize>>> {
    let patterns: Vec<_> = patterns.iter().map(|pattern| trimmed(pattern.as_encoded_bytes())).collect();
    let mut found: HashMap<_, Vec<usize>> = patterns.iter().map(|&pattern| (pattern, Vec::new())).collect();
    let longest = patterns.iter().map(|pattern| pattern.len()).max().unwrap_or(0);
    let paths = || (0..listing.count()).filter_map(|index| Some((index, listing.path(index)?)));
    let add = |found: &mut HashMap<&[u8], Vec<usize>>, pattern: &[u8], index: usize| {
        found.get_mut(pattern).filter(|entries| entries.last() != Some(&index)).map(|entries| entries.push(index))
    };
    for (index, path) in paths().take_while(|_| !patterns.is_empty()) {
        lineage(trimmed(path.as_bytes()))
            .take_while(|above| above.len() <= longest)
            .for_each(|above| _ = add(&mut found, above, index));
    }
    let is_glob = |pattern: &&[u8]| {
        found.get(pattern).is_some_and(Vec::is_empty) && pattern.iter().any(|byte| br"*?[{\".contains(byte))
    };
    let (globs, owners) = compile(patterns.iter().copied().filter(is_glob))?;
    let mut hits = Vec::new();
    for (index, path) in paths().take_while(|_| !globs.is_empty()) {
        globs.matches_candidate_into(&Candidate::from_bytes(trimmed(path.as_bytes())), &mut hits);
        hits.iter().filter_map(|&hit| owners.get(hit)).for_each(|pattern| _ = add(&mut found, pattern, index));
    }
    Ok(patterns.iter().map(|pattern| found.get(pattern).cloned().unwrap_or_default()).collect())
}

/// The globs, and the pattern that each is from. What is no valid glob matches nothing.
fn compile<'a>(patterns: impl Iterator<Item = &'a [u8]>) -> Result<(GlobSet, Vec<&'a [u8]>)> {
    let (mut set, mut owners) = (GlobSetBuilder::new(), Vec::new());
    for pattern in patterns {
        let Ok(text) = std::str::from_utf8(pattern) else { continue };
        for glob in [text, &format!("{text}/*")]
            .into_iter()
            .filter_map(|text| GlobBuilder::new(text).backslash_escape(true).build().ok())
        {
            set.add(glob);
            owners.push(pattern);
        }
    }
    Ok((set.build().map_err(|error| Error::usage(format!("the patterns cannot be used: {error}")))?, owners))
}

pub fn report_unmatched(pattern: &OsString, reporter: &Reporter) {
    reporter.shortfall(&Finding::damage(format!("nothing matches {}", Escaped(pattern.as_encoded_bytes()))));
}

/// Whether each entry is among `groups`.
fn marks(count: usize, groups: &[Vec<usize>]) -> Vec<bool> {
    let mut marks = vec![false; count];
    groups.iter().flatten().for_each(|&index| marks.get_mut(index).into_iter().for_each(|mark| *mark = true));
    marks
}

/// Tells the entries that `excludes` leave.
pub fn not_excluded(listing: &dyn Listing, excludes: &[OsString]) -> Result<impl Fn(&usize) -> bool + use<>> {
    let excluded = if excludes.is_empty() { Vec::new() } else { marks(listing.count(), &matches(listing, excludes)?) };
    Ok(move |index: &usize| excluded.get(*index) != Some(&true))
}

/// The chosen entries in archive order. Names the patterns that match nothing.
pub fn select(
    listing: &dyn Listing,
    patterns: &[OsString],
    excludes: &[OsString],
    reporter: &Reporter,
) -> Result<Vec<usize>> {
    let groups = matches(listing, patterns)?;
    patterns
        .iter()
        .zip(&groups)
        .filter(|(_, entries)| entries.is_empty())
        .for_each(|(pattern, _)| report_unmatched(pattern, reporter));
    let wanted = if patterns.is_empty() { Vec::new() } else { marks(listing.count(), &groups) };
    let mut selected: Vec<_> = (0..listing.count()).collect();
    let is_left = not_excluded(listing, excludes)?;
    selected.retain(|index| wanted.get(*index) != Some(&false) && is_left(index));
    Ok(selected)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::{Entry, EntryPath, Integrity};

    struct Paths(&'static [&'static str]);

    impl Listing for Paths {
        fn count(&self) -> usize {
            self.0.len()
        }

        fn entry(&self, index: usize) -> Option<Entry<'_>> {
            Some(Entry { path: EntryPath::new(self.0.get(index)?.as_bytes()), ..Entry::default() })
        }

        fn extract(&self, _: usize, _: &mut dyn std::io::Write) -> Result<Integrity> {
            Ok(Integrity::Unchecked)
        }
    }

    fn picked(pattern: &str) -> Vec<usize> {
        matches(&Paths(&["a/x.txt", "a/b/y.txt", "ab", "[ab]*", "/rooted"]), &[pattern.into()]).unwrap().remove(0)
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
}
