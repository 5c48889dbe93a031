//! Findings: damage and doubts that do not end the run. They are data, and `cli/messages.rs` puts them into lines.

use std::fmt::Display;
use std::ops::Range;

use serde::Serialize;

use super::{Hint, Location};

const MAX_RANGES: usize = 1000;

/// Something that the user should know about an input, or about what became of an entry. Text from an input is already
/// [`Escaped`](super::Escaped) in every field but `path`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Finding {
    /// The archive or file that the finding is about. `None` stands for the command's INPUT.
    pub input: Option<Location>,
    /// The raw path of the entry concerned.
    pub path: Option<Vec<u8>>,
    /// The one copy of the input that has the fault, under `--with`.
    pub copy: Option<Location>,
    /// The part of the archive that has the fault, such as `db/content`, outermost first.
    pub parts: Vec<String>,
    /// The name of the stored object concerned. It means nothing to most users, so only `-v` and JSON show it.
    pub object: Option<String>,
    pub code: Code,
    pub effect: Effect,
    message: String,
    /// What came of the fault, or what else is wrong: further clauses for the message.
    pub remarks: Vec<String>,
    /// The offset in the input at which the damage shows.
    pub offset: Option<u64>,
    /// Set if `offset` is only the start of the damaged object. Printing it would suggest that all before it is good.
    pub hides_offset: bool,
    /// The starts and ends of the entry's own bytes that are missing or cannot be trusted. Empty if their place is unknown.
    pub ranges: Vec<[u64; 2]>,
    /// How many bytes are bad. It is less than `ranges` cover if close ones were joined.
    pub bad_bytes: u64,
    /// The numbers of the snapshots that the finding affects, where a command reads several.
    pub snapshots: Vec<usize>,
    pub hint: Option<Hint>,
    /// Set if the finding is about the past and needs no action.
    is_settled: bool,
}

impl Finding {
    pub fn new(code: Code, effect: Effect, message: impl Into<String>) -> Self {
        let (input, path, copy, parts, object, remarks, offset, ranges, snapshots, hint) = Default::default();
        Self {
            input,
            path,
            copy,
            parts,
            object,
            code,
            effect,
            message: message.into(),
            remarks,
            offset,
            hides_offset: false,
            ranges,
            bad_bytes: 0,
            snapshots,
            hint,
            is_settled: false,
        }
    }

    /// A note or a warning.
    pub fn harmless(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Effect::None, message)
    }

    pub fn repaired(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Effect::Repaired, message)
    }

    pub fn doubtful(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Effect::Doubtful, message)
    }

    pub fn incomplete(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Effect::Incomplete, message)
    }

    pub fn lost(code: Code, message: impl Into<String>) -> Self {
        Self::new(code, Effect::Lost, message)
    }

    /// The sentence that the finding was made with. It is for showing: decisions go by `code` and `effect`.
    pub fn message(&self) -> &str {
        &self.message
    }

    pub fn is_damage(&self) -> bool {
        self.effect != Effect::None
    }

    pub fn severity(&self) -> Severity {
        match self.effect {
            Effect::None if self.is_settled || self.code.is_routine() => Severity::Note,
            Effect::None => Severity::Warning,
            _ => Severity::Damage,
        }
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

    /// Sets the bad `ranges`, which are in order.
    #[must_use]
    pub fn with_ranges(self, ranges: impl IntoIterator<Item = Range<u64>>) -> Self {
        let ranges = ranges.into_iter().filter(|range| !range.is_empty());
        let ranges: Vec<_> = ranges.map(|range| [range.start, range.end]).collect();
        Self { bad_bytes: ranges.iter().map(|[start, end]| end - start).sum(), ranges: joined(ranges), ..self }
    }

    #[must_use]
    pub fn with_ranges_of(self, other: &Self) -> Self {
        Self { ranges: other.ranges.clone(), bad_bytes: other.bad_bytes, ..self }
    }

    #[must_use]
    pub fn of(self, path: &[u8]) -> Self {
        Self { path: Some(path.to_vec()), ..self }
    }

    #[must_use]
    pub fn in_input(self, input: Option<Location>) -> Self {
        Self { input, ..self }
    }

    #[must_use]
    pub fn in_copy(self, copy: &Location) -> Self {
        Self { copy: Some(copy.clone()), ..self }
    }

    #[must_use]
    pub fn in_part(mut self, part: impl Display) -> Self {
        self.parts.insert(0, part.to_string());
        self
    }

    #[must_use]
    pub fn in_object(self, object: impl Display) -> Self {
        Self { object: Some(object.to_string()), ..self }
    }

    #[must_use]
    pub fn hint(self, hint: impl Into<Hint>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    #[must_use]
    pub fn and(mut self, remark: impl Into<String>) -> Self {
        self.remarks.push(remark.into());
        self
    }

    /// Adds another finding about the same thing. The worse effect holds.
    #[must_use]
    pub fn and_also(mut self, other: Self) -> Self {
        self.remarks.extend([other.message].into_iter().chain(other.remarks));
        Self { effect: self.effect.max(other.effect), hint: self.hint.or(other.hint), ..self }
    }

    /// Changes the effect, where the caller knows more about what the fault costs than its finder did.
    #[must_use]
    pub fn with_effect(self, effect: Effect) -> Self {
        Self { effect, ..self }
    }

    /// Marks damage as made up for. What came of it goes, with its ranges and its hint, since nothing is missing any more.
    #[must_use]
    pub fn into_repaired(self) -> Self {
        if self.effect <= Effect::Repaired {
            return self;
        }
        Self { effect: Effect::Repaired, remarks: Vec::new(), hint: None, ..self.with_ranges([]) }
    }

    /// Adds the remark that files may be missing. As a remark, it goes if another copy repairs the fault.
    #[must_use]
    pub fn and_may_lack_files(self) -> Self {
        self.and("files may be missing")
    }

    /// Makes the finding a note, for a problem that a later backup has resolved.
    #[must_use]
    pub fn into_settled(self) -> Self {
        Self { effect: Effect::None, is_settled: true, hint: None, ..self }
    }
}

/// Closes the smallest gaps between `ranges`, until there are at most [`MAX_RANGES`].
fn joined(mut ranges: Vec<[u64; 2]>) -> Vec<[u64; 2]> {
    let mut gaps: Vec<_> =
        ranges.iter().zip(ranges.iter().skip(1)).map(|([_, end], [start, _])| (start - end, *end)).collect();
    gaps.sort();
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
pub struct SummaryText {
    pub recovered: Vec<String>,
    pub lost: Vec<String>,
    pub doubtful: Vec<String>,
}

/// What was found. `docs/findings.md` explains each code, and a test keeps the two in step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    // Stored bytes
    Missing,
    Truncated,
    ChecksumMismatch,
    Unreadable,
    Corrupt,
    TextMode,
    TrailingData,
    SectorsLeftOut,
    NamesLost,
    AttributesLost,
    Overlap,
    // Out of reach
    Unsupported,
    Limit,
    NoKey,
    ColdStorage,
    NotSearched,
    NotChecked,
    PartsNotGiven,
    // Backups
    NotBackedUp,
    ChangedDuringBackup,
    UnfinishedBackup,
    EmptyBackup,
    HistoryLost,
    HistoryDamaged,
    HistoryNotUsed,
    LatestInDoubt,
    OtherSources,
    UnusedContent,
    // QL databases and media
    NotClosed,
    RecordsLost,
    Leftovers,
    Guessed,
    Deleted,
    TextGuarded,
    ArchiveLimit,
    // Mapfiles and copies
    BadMapfile,
    CopiesDiffer,
    AbsentFromCopy,
    // The command and its target
    NoMatch,
    Exists,
    NotWritten,
    Renamed,
    AttributesNotSet,
    LowSpace,
    Info,
}

impl Code {
    /// Whether a finding with this code is only a note, and no warning, when it has no effect.
    fn is_routine(self) -> bool {
        use Code::{HistoryNotUsed, Info, Leftovers, NotChecked, OtherSources, TextGuarded, UnusedContent};
        matches!(self, HistoryNotUsed | Info | Leftovers | NotChecked | OtherSources | TextGuarded | UnusedContent)
    }
}

/// What a finding means for the user's files, the mildest first. Any effect but `None` makes the exit code 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    /// Nothing is lost.
    None,
    /// There was damage, and what was delivered is proved right.
    Repaired,
    /// What was delivered may be wrong.
    Doubtful,
    /// Entries that cannot be named may be missing.
    Incomplete,
    /// The entry was not delivered whole.
    Lost,
}

/// How a finding is marked on stderr. It follows from the effect and the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Note,
    Warning,
    Damage,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Damage => "damage",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_ranges_are_joined_across_their_smallest_gaps() {
        let ranges = (0..3000).map(|number| number * number..number * number + 1);
        let finding = Finding::lost(Code::Unreadable, "bad").with_ranges(ranges);
        assert_eq!((finding.bad_bytes, finding.ranges.len()), (3000, 1000));
        assert_eq!([finding.ranges[0], finding.ranges[999]], [[0, 2000 * 2000 + 1], [2999 * 2999, 2999 * 2999 + 1]]);
    }
}
