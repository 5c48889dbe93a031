//! Which entries the user has asked for.

use super::matching::{Matcher, Paths, is_glob, trimmed};
use crate::diagnostics::Result;

#[derive(Clone, Default)]
pub struct Filter {
    /// The patterns on the command line.
    pub typed: Vec<Vec<u8>>,
    /// The exact paths from `--files-from`. An empty list asks for nothing.
    pub listed: Option<Vec<Vec<u8>>>,
    pub excludes: Vec<Vec<u8>>,
    pub ignores_case: bool,
}

/// The numbers of the paths that a filter matches, in order.
pub struct Matches {
    /// Those that are asked for and not excluded.
    pub entries: Vec<usize>,
    /// Those of each typed pattern, and then of each exact path.
    pub by_pattern: Vec<Vec<usize>>,
    pub by_exclude: Vec<Vec<usize>>,
}

fn union(groups: &[Vec<usize>]) -> Vec<usize> {
    let mut entries = groups.concat();
    entries.sort_unstable();
    entries.dedup();
    entries
}

impl Filter {
    pub fn is_everything(&self) -> bool {
        self.typed.is_empty() && self.listed.is_none()
    }

    pub fn exact(&self) -> &[Vec<u8>] {
        self.listed.as_deref().unwrap_or_default()
    }

    pub fn apply(&self, paths: Paths, count: usize) -> Result<Matches> {
        let matcher = Matcher { paths, ignores_case: self.ignores_case };
        let mut by_pattern = matcher.matches(&self.typed)?;
        by_pattern.append(&mut matcher.exact_matches(self.exact())?);
        let by_exclude = matcher.matches(&self.excludes)?;
        let excluded = union(&by_exclude);
        let mut entries = if self.is_everything() { (0..count).collect() } else { union(&by_pattern) };
        entries.retain(|index| excluded.binary_search(index).is_err());
        Ok(Matches { entries, by_pattern, by_exclude })
    }

    /// False only if no pattern can match anything in `folder`, which then need not be listed.
    pub fn may_match_below(&self, folder: &[u8]) -> bool {
        let may_match = |pattern: &Vec<u8>| {
            // Such a pattern may match other bytes than its own, so no folder can be ruled out.
            if self.ignores_case || !pattern.is_ascii() || pattern.iter().any(|byte| br"\:".contains(byte)) {
                return true;
            }
            let pattern = trimmed(pattern);
            let literal = pattern.split(|byte| is_glob(&[*byte])).next().unwrap_or(pattern);
            folder.starts_with(literal) || literal.starts_with(&[folder, b"/"].concat())
        };
        // A `--files-from` list may be long, and trying it on each folder would cost more than listing every folder.
        self.typed.is_empty() || self.listed.is_some() || self.typed.iter().any(may_match)
    }
}
