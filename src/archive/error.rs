//! Reasons why a command cannot go on. Damage that can be worked around is a [`Finding`](super::Finding) instead.

use std::fmt::Display;
use std::io;

use super::{Finding, describe_io};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// What failed. Text from an input is already [`Escaped`](super::Escaped).
    pub message: String,
    /// What to try next.
    pub hint: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The arguments ask for something that makes no sense for this input.
    Usage,
    /// The input is unreadable, unrecognised or beyond recovery.
    Input,
    /// The input has entries, but their contents are somewhere else.
    NoContents,
    /// A documented limit was passed.
    Limit,
    /// A key or password is missing or wrong.
    Key,
    /// Writing failed, with this error number.
    Output(Option<i32>),
    /// The reader of the output has left.
    ClosedPipe,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), hint: None }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub fn key(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Key, message)
    }

    pub fn unreadable(error: io::Error) -> Self {
        Self::input(format!("cannot read: {}", describe_io(&error)))
    }

    pub fn output(error: io::Error) -> Self {
        let failed =
            Self::new(ErrorKind::Output(error.raw_os_error()), format!("cannot write: {}", describe_io(&error)));
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self { kind: ErrorKind::ClosedPipe, ..failed },
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                failed.hint("free some space, or write somewhere else")
            }
            _ => failed,
        }
    }

    #[must_use]
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// For a command that goes on without what failed.
    pub fn into_finding(self) -> Finding {
        Finding { hint: self.hint.map(Into::into), ..Finding::damage(self.message) }
    }

    /// Puts the file or entry that the error is about in front of its message.
    #[must_use]
    pub fn about(self, subject: impl Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}
