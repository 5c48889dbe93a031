//! Where findings go that no listing or entry can carry, each with the location that it is about.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::{Error, Escaped, Finding};

/// A path from the user's INPUT on, which may go through archives: `old.zip/work.mdv/address_dbf`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location(String);

impl Location {
    /// Wraps a path that is already [`Escaped`].
    pub fn new(shown: String) -> Self {
        Self(shown)
    }

    #[must_use]
    pub fn join(&self, path: &[u8]) -> Self {
        if path.is_empty() { self.clone() } else { Self(format!("{}/{}", self.0.trim_end_matches('/'), Escaped(path))) }
    }

    /// The location of `name` in the same folder.
    #[must_use]
    pub fn sibling(&self, name: &[u8]) -> Self {
        Self(format!("{}{}", self.0.trim_end_matches(|last| last != '/'), Escaped(name)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// Receives findings about the files that an input lies in, and about whatever a search skips. It reports each one
/// itself, so no caller has to pass anything on.
pub trait Diagnostics: Send + Sync {
    fn report(&self, location: &Location, finding: Finding);

    /// Ends the run for a fault that is not the input's, such as a full TMPDIR or a share that has gone. Returning the error
    /// would not be enough, since a format takes a failed read for damage to one file and goes on to the next.
    fn halt(&self, cause: Error);

    /// Halts the run, and gives `cause` back for the caller to return.
    fn halt_with(&self, cause: Error) -> Error {
        self.halt(cause.clone());
        cause
    }
}

/// A sink that drops findings. It forwards `halt` to the inner sink, if there is one.
pub struct Muted(pub Option<Arc<dyn Diagnostics>>);

impl Diagnostics for Muted {
    fn report(&self, _: &Location, _: Finding) {}

    fn halt(&self, cause: Error) {
        if let Some(diagnostics) = &self.0 {
            diagnostics.halt(cause);
        }
    }
}
