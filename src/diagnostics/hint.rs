//! What to try next, after an error or a finding.

use std::borrow::Cow;
use std::fmt::{self, Display};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hint {
    /// The fmtx command that the hint advises. That command itself does not show it.
    pub command: Option<&'static str>,
    text: Cow<'static, str>,
}

impl Hint {
    /// Advises `fmtx COMMAND`, and `text` continues that.
    pub const fn run(command: &'static str, text: &'static str) -> Self {
        Self { command: Some(command), text: Cow::Borrowed(text) }
    }
}

impl From<&'static str> for Hint {
    fn from(text: &'static str) -> Self {
        Self { command: None, text: text.into() }
    }
}

impl From<String> for Hint {
    fn from(text: String) -> Self {
        Self { command: None, text: text.into() }
    }
}

impl Display for Hint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.command {
            Some(command) => write!(out, "fmtx {command} {}", self.text),
            None => out.write_str(&self.text),
        }
    }
}
