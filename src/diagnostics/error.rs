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
    /// The input, or a part of it, could not be read. It may well be sound.
    Io,
    /// An object of a bucket is sound, but the cloud has to thaw it before it can be read.
    ColdStorage,
    /// The input was read, and is damaged beyond use.
    Corrupt,
    /// The input may be sound, but is nothing that fmtx reads.
    Unsupported,
    /// This machine lacks something: temporary space, descriptors, a network stack. It says nothing about the input.
    Resources,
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

    pub fn io(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    pub fn corrupt(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Corrupt, message)
    }

    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub fn resources(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Resources, message)
    }

    pub fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub fn key(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Key, message)
    }

    /// A failed read. One of our own errors that has passed through [`io::Read`] comes out as it went in.
    pub fn unreadable(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::io(format!("cannot read: {}", describe_io(&error))))
    }

    /// A failed write. As with [`Error::unreadable`], one of our own errors keeps its kind.
    pub fn output(error: io::Error) -> Self {
        let error = match error.downcast() {
            Ok(own) => return own,
            Err(error) => error,
        };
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

    /// Whether the fault lies with this one file, so that another copy, snapshot or file may still serve.
    pub fn is_bad_input(&self) -> bool {
        self.is_unreadable() || matches!(self.kind, ErrorKind::Corrupt | ErrorKind::Unsupported)
    }

    /// Whether the file's bytes could not be had, which says nothing about what they are.
    pub fn is_unreadable(&self) -> bool {
        matches!(self.kind, ErrorKind::Io | ErrorKind::ColdStorage)
    }

    #[must_use]
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Turns the error into a loss, for a command that goes on without the file that failed.
    pub fn into_finding(self) -> Finding {
        Finding { hint: self.hint.map(Into::into), ..Finding::damage(self.message) }
    }

    /// Puts the file or entry that the error is about in front of its message.
    #[must_use]
    pub fn about(self, subject: impl Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}
