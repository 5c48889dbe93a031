//! Findings: damage and doubts that do not end the run.

use std::ops::Range;

use super::counted;
use crate::sort::SharedSort;

const MAX_RANGES: usize = 1000;
const RANGES_IN_MESSAGE: usize = 3;

/// Something that the user should know about an input, or about what became of an entry. Every entry has room
/// for one, so its lists are boxed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Finding {
    pub severity: Severity,
    /// Text from an input is already [`Escaped`](super::Escaped).
    pub message: String,
    /// The raw path of the entry concerned.
    pub path: Option<Vec<u8>>,
    /// The offset in the input at which the damage shows.
    pub offset: Option<u64>,
    /// Set if `offset` is only the start of the damaged object. Printing it would suggest that all before it is good.
    pub hides_offset: bool,
    /// The starts and ends of the entry's own bytes that are missing or cannot be trusted. Empty if their place is unknown.
    pub ranges: Box<[[u64; 2]]>,
    /// In a `verify` of a backup, the numbers of the snapshots that it affects.
    pub snapshots: Box<[usize]>,
    /// What to try next.
    pub hint: Option<Box<str>>,
    /// Set if nothing is lost, because the damage was mended or another copy has the bytes.
    pub is_made_good: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    Note,
    /// Worth a look, but nothing is lost.
    Warning,
    /// Something is damaged, missing or left out: the exit code becomes 1.
    Damage,
}

impl Severity {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Damage => "damage",
        }
    }
}

impl Finding {
    fn new(severity: Severity, message: impl Into<String>) -> Self {
        Self {
            severity,
            message: message.into(),
            path: None,
            offset: None,
            hides_offset: false,
            ranges: Box::default(),
            snapshots: Box::default(),
            hint: None,
            is_made_good: false,
        }
    }

    pub fn note(message: impl Into<String>) -> Self {
        Self::new(Severity::Note, message)
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, message)
    }

    pub fn damage(message: impl Into<String>) -> Self {
        Self::new(Severity::Damage, message)
    }

    #[must_use]
    pub fn at(self, offset: u64) -> Self {
        Self { offset: Some(offset), hides_offset: false, ..self }
    }

    /// Sets the offset of an object that is damaged somewhere inside. Messages do not print it.
    #[must_use]
    pub fn near(self, offset: u64) -> Self {
        Self { offset: Some(offset), hides_offset: true, ..self }
    }

    /// Adds `ranges`, which are in order, and puts their total and the first few into the message.
    #[must_use]
    pub fn with_ranges(self, ranges: impl Iterator<Item = Range<u64>>) -> Self {
        let ranges: Vec<_> = ranges.filter(|range| !range.is_empty()).map(|range| [range.start, range.end]).collect();
        let total: u64 = ranges.iter().map(|[start, end]| end - start).sum();
        let mut shown: Vec<_> =
            ranges.iter().take(RANGES_IN_MESSAGE).map(|[start, end]| format!("{start}..{end}")).collect();
        match ranges.len() {
            0 => return self,
            1..=RANGES_IN_MESSAGE => {}
            count => shown.push(format!("and {} more", count - RANGES_IN_MESSAGE)),
        }
        let message = format!("{} ({}: {})", self.message, counted(total, "byte"), shown.join(", "));
        Self { message, ranges: joined(ranges).into(), ..self }
    }

    #[must_use]
    pub fn of(self, path: &[u8]) -> Self {
        Self { path: Some(path.to_vec()), ..self }
    }

    #[must_use]
    pub fn hint(self, hint: &'static str) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Lowers a loss to a warning, for damage that does not touch what was asked for.
    #[must_use]
    pub fn into_warning(self) -> Self {
        Self { severity: self.severity.min(Severity::Warning), ..self }
    }

    /// Lowers the finding to a note, for old damage that needs no action.
    #[must_use]
    pub fn into_note(self) -> Self {
        Self { severity: Severity::Note, hint: None, ..self }
    }

    /// Marks the damage as repaired `by` something. The ranges and the hint go, since nothing is missing any more.
    #[must_use]
    pub fn made_good(self, by: impl std::fmt::Display) -> Self {
        let message = format!("{}; made good by {by}", self.message);
        Self { message, ranges: Box::default(), hint: None, is_made_good: true, ..self }
    }

    /// Marks the finding as a fault of this one `copy`, which the other copies make up for.
    #[must_use]
    pub fn in_copy(self, copy: impl std::fmt::Display) -> Self {
        Self { message: format!("in {copy}: {}", self.message), hint: None, is_made_good: true, ..self }
    }

    /// Puts the file that the finding is about in front of its message, where an input is a folder of many.
    #[must_use]
    pub fn within(self, file: impl std::fmt::Display) -> Self {
        Self { message: format!("{file}: {}", self.message), ..self }
    }
}

/// Closes the smallest gaps between `ranges`, until there are at most [`MAX_RANGES`].
fn joined(mut ranges: Vec<[u64; 2]>) -> Vec<[u64; 2]> {
    let mut gaps: Vec<_> =
        ranges.iter().zip(ranges.iter().skip(1)).map(|([_, end], [start, _])| (start - end, *end)).collect();
    gaps.shared_sort();
    let narrowest_kept = gaps.get(gaps.len().saturating_sub(MAX_RANGES - 1)).copied();
    ranges.dedup_by(|[start, end], [_, last_end]| {
        let is_closed = start == last_end || Some((*start - *last_end, *last_end)) < narrowest_kept;
        if is_closed {
            *last_end = *end;
        }
        is_closed
    });
    ranges
}

/// Phrases for the summary that closes a run that met damage.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub recovered: Vec<String>,
    pub lost: Vec<String>,
    pub doubtful: Vec<String>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_ranges_are_joined_across_their_smallest_gaps() {
        let ranges = (0..3000).map(|number| number * number..number * number + 1);
        let finding = Finding::damage("bad").with_ranges(ranges);
        assert_eq!(finding.message, "bad (3000 bytes: 0..1, 1..2, 4..5, and 2997 more)");
        assert_eq!(finding.ranges.len(), 1000);
        assert_eq!([finding.ranges[0], finding.ranges[999]], [[0, 2000 * 2000 + 1], [2999 * 2999, 2999 * 2999 + 1]]);
    }
}
