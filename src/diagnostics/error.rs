//! Reasons why a command cannot go on. Damage that can be worked around is a [`Finding`](super::Finding) instead.

use std::fmt::{self, Display};
use std::io;

use super::{Code, Effect, Finding, Hint, describe_io};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
pub struct Error {
    pub kind: ErrorKind,
    /// The code that [`Error::into_finding`] reports this error under.
    pub code: Code,
    /// The files or entries that the error is about, outermost first.
    pub subjects: Vec<String>,
    /// What failed. Text from an input is already [`Escaped`](super::Escaped).
    message: Box<str>,
    pub hint: Option<Hint>,
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for subject in &self.subjects {
            write!(out, "{subject}: ")?;
        }
        out.write_str(&self.message)
    }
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
    /// fmtx has broken one of its own invariants.
    Internal,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let code = match kind {
            ErrorKind::Io => Code::Unreadable,
            ErrorKind::ColdStorage => Code::ColdStorage,
            ErrorKind::Corrupt => Code::Corrupt,
            ErrorKind::Usage | ErrorKind::Unsupported | ErrorKind::Internal => Code::Unsupported,
            ErrorKind::Resources | ErrorKind::Limit => Code::Limit,
            ErrorKind::NoContents => Code::Missing,
            ErrorKind::Key => Code::NoKey,
            ErrorKind::Output(_) | ErrorKind::ClosedPipe => Code::NotWritten,
        };
        Self { kind, code, subjects: Vec::new(), message: message.into().into(), hint: None }
    }

    /// The error for a broken invariant.
    pub fn internal(what: &str) -> Self {
        Self::new(ErrorKind::Internal, format!("internal error: {what}"))
            .hint("this is a bug in fmtx; please report it")
    }

    /// The error for an entry's number that its listing does not have.
    pub fn no_such_entry() -> Self {
        Self::internal("no such entry")
    }

    /// The error for a caller that cannot do without what `finding` is about.
    pub fn from_finding(kind: ErrorKind, finding: Finding) -> Self {
        let error = Self::new(kind, finding.message());
        Self { code: finding.code, subjects: finding.parts, hint: finding.hint, ..error }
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

    pub fn truncated(message: impl Into<String>) -> Self {
        Self::corrupt(message).with_code(Code::Truncated)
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
    pub fn hint(self, hint: impl Into<Hint>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    #[must_use]
    pub fn with_code(self, code: Code) -> Self {
        Self { code, ..self }
    }

    /// Turns the error into a finding, for a command that goes on without the file that failed.
    pub fn into_finding(self, effect: Effect) -> Finding {
        let mut finding = Finding::new(self.code, effect, self.message);
        (finding.parts, finding.hint) = (self.subjects, self.hint);
        finding
    }

    /// Names the file or entry that the error is about.
    #[must_use]
    pub fn about(mut self, subject: impl Display) -> Self {
        self.subjects.insert(0, subject.to_string());
        self
    }
}
