//! The path that a message prints for an input.

use std::fmt::{self, Display};

use super::Escaped;

/// A path from the user's INPUT on, which may go through archives: `old.zip/work.mdv/address_dbf`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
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
