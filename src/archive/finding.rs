//! Damage as data.

use std::borrow::Cow;

/// Something that the user should know about an input, or about what became of an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    /// Text from an input is already [`Escaped`](super::Escaped).
    pub message: String,
    /// The raw path of the entry concerned.
    pub path: Option<Vec<u8>>,
    /// Where in the file it shows.
    pub offset: Option<u64>,
    /// What to try next.
    pub hint: Option<Cow<'static, str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
        Self { severity, message: message.into(), path: None, offset: None, hint: None }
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
        Self { offset: Some(offset), ..self }
    }

    #[must_use]
    pub fn of(self, path: &[u8]) -> Self {
        Self { path: Some(path.to_vec()), ..self }
    }

    #[must_use]
    pub fn hint(self, hint: &'static str) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// For damage that does not touch what was asked for.
    #[must_use]
    pub fn into_warning(self) -> Self {
        Self { severity: self.severity.min(Severity::Warning), ..self }
    }

    /// Puts the file that the finding is about in front of its message, where an input is a folder of many.
    #[must_use]
    pub fn within(self, file: impl std::fmt::Display) -> Self {
        Self { message: format!("{file}: {}", self.message), ..self }
    }
}

/// Phrases for the summary that closes a run that met damage.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub recovered: Vec<String>,
    pub lost: Vec<String>,
    pub doubtful: Vec<String>,
}
