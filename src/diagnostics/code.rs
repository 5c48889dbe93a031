//! What a finding is about, and what it means for the user's files. Scripts rely on these names.

use serde::Serialize;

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
    pub fn is_routine(self) -> bool {
        use Code::{HistoryNotUsed, Info, Leftovers, NotChecked, TextGuarded, UnusedContent};
        matches!(self, HistoryNotUsed | Info | Leftovers | NotChecked | TextGuarded | UnusedContent)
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
