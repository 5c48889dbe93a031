//! Which entries the patterns pick.

mod causes;
mod matching;
mod paths;

use std::ffi::{OsStr, OsString};

use super::args::Filter;
use super::report::Reporter;
use crate::archive::{Archive, Listing};
use crate::diagnostics::{Code, Finding, Result};
use crate::platform;
use causes::{explain_excludes, explain_patterns};
use matching::{Matcher, is_glob, trimmed};

pub use paths::WithPaths;

/// The entries that the user has asked for.
#[derive(Clone, Default)]
pub struct Patterns {
    pub typed: Vec<OsString>,
    /// The exact paths from `--files-from`. An empty list asks for nothing.
    pub listed: Option<Vec<OsString>>,
}

impl Patterns {
    pub fn is_everything(&self) -> bool {
        self.typed.is_empty() && self.listed.is_none()
    }

    pub fn exact(&self) -> &[OsString] {
        self.listed.as_deref().unwrap_or_default()
    }

    /// For each typed pattern and then each exact path, the entries that it selects.
    fn groups(&self, matcher: Matcher) -> Result<Vec<Vec<usize>>> {
        let mut groups = matcher.matches(&bytes_of(&self.typed))?;
        groups.append(&mut matcher.exact_matches(&bytes_of(self.exact()))?);
        Ok(groups)
    }
}

/// The finding for a path from `--files-from` that selects nothing.
pub fn not_listed(path: &[u8]) -> Finding {
    Finding::lost(Code::NoMatch, "no entry has this path").of(path)
}

pub struct Chooser<'a> {
    pub listing: &'a dyn Listing,
    /// A backup, and which of its snapshots the listing is.
    pub snapshot: Option<(&'a dyn Archive, usize)>,
    pub filter: &'a Filter,
    pub reporter: &'a Reporter,
}

fn bytes_of(patterns: &[OsString]) -> Vec<&[u8]> {
    patterns.iter().map(|pattern| pattern.as_encoded_bytes()).collect()
}

/// An empty exclude, as from a variable that is not set, would mean the top folder and so leave out everything.
fn excludes_of(filter: &Filter) -> Vec<&[u8]> {
    bytes_of(&filter.exclude).into_iter().filter(|exclude| !exclude.is_empty()).collect()
}

fn unmatched<'p>(patterns: &[&'p [u8]], groups: &[Vec<usize>]) -> Vec<&'p [u8]> {
    patterns.iter().zip(groups).filter(|(_, entries)| entries.is_empty()).map(|(&pattern, _)| pattern).collect()
}

/// The entries that are in any of `groups`, in order.
fn union(groups: Vec<Vec<usize>>) -> Vec<usize> {
    let mut entries = groups.concat();
    entries.sort_unstable();
    entries.dedup();
    entries
}

pub struct Picked {
    /// The selected entries, in archive order.
    pub entries: Vec<usize>,
    /// Whether each pattern has matched an entry.
    pub has_matched: Vec<bool>,
}

/// As [`Chooser::select`], but a pattern that matches nothing is not reported, since it may match in another listing.
pub fn pick(listing: &dyn Listing, patterns: &Patterns, filter: &Filter) -> Result<Picked> {
    let matcher = Matcher { listing, ignores_case: filter.ignore_case };
    let groups = patterns.groups(matcher)?;
    let has_matched = groups.iter().map(|entries| !entries.is_empty()).collect();
    let mut entries = if patterns.is_everything() { (0..listing.count()).collect() } else { union(groups) };
    let excluded = union(matcher.matches(&excludes_of(filter))?);
    entries.retain(|index| excluded.binary_search(index).is_err());
    Ok(Picked { entries, has_matched })
}

/// Rewrites a pattern so that it may start in any folder.
pub fn anywhere(pattern: &OsStr) -> OsString {
    platform::os_string(causes::anywhere(pattern.as_encoded_bytes()))
}

/// False only if no pattern can match anything in `folder`, which then need not be listed.
pub fn may_match_below(folder: &[u8], patterns: &Patterns, filter: &Filter) -> bool {
    let may_match = |pattern: &[u8]| {
        // Such a pattern may match other bytes than its own, so no folder can be ruled out.
        if filter.ignore_case || !pattern.is_ascii() || pattern.iter().any(|byte| br"\:".contains(byte)) {
            return true;
        }
        let pattern = trimmed(pattern);
        let literal = pattern.split(|byte| is_glob(&[*byte])).next().unwrap_or(pattern);
        folder.starts_with(literal) || literal.starts_with(&[folder, b"/"].concat())
    };
    // A `--files-from` list may be long, and trying it on each folder would cost more than listing every folder.
    patterns.typed.is_empty() || patterns.listed.is_some() || bytes_of(&patterns.typed).into_iter().any(may_match)
}

impl Chooser<'_> {
    fn matcher(&self) -> Matcher<'_> {
        Matcher { listing: self.listing, ignores_case: self.filter.ignore_case }
    }

    /// For each pattern, the entries that it selects. Reports the patterns that select none.
    pub fn groups(&self, patterns: &Patterns) -> Result<Vec<Vec<usize>>> {
        let groups = patterns.groups(self.matcher())?;
        let (typed, exact) = groups.split_at(patterns.typed.len());
        self.reporter.report_all(explain_patterns(
            self.matcher(),
            self.snapshot,
            &unmatched(&bytes_of(&patterns.typed), typed),
        )?);
        self.reporter.report_all(unmatched(&bytes_of(patterns.exact()), exact).into_iter().map(not_listed));
        Ok(groups)
    }

    /// A predicate for the entries that no exclude matches.
    pub fn not_excluded(&self) -> Result<impl Fn(&usize) -> bool + use<>> {
        let excludes = excludes_of(self.filter);
        let groups = self.matcher().matches(&excludes)?;
        self.reporter.report_all(explain_excludes(self.matcher(), &unmatched(&excludes, &groups))?);
        let excluded = union(groups);
        Ok(move |index: &usize| excluded.binary_search(index).is_err())
    }

    /// The chosen entries in archive order.
    pub fn select(&self, patterns: &Patterns) -> Result<Vec<usize>> {
        let mut selected =
            if patterns.is_everything() { (0..self.listing.count()).collect() } else { union(self.groups(patterns)?) };
        selected.retain(self.not_excluded()?);
        Ok(selected)
    }
}
