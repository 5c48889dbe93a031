//! What a format is to the rest of fmtx.

use super::carver::Carver;
use super::options::Options;
use crate::archive::{Archive, Result};
use crate::input::{Input, Node};

pub trait Format: Send + Sync {
    /// What `--format` takes and `detect` prints.
    fn name(&self) -> &'static str;

    /// Bids for an input, from a look at a few of its bytes.
    fn detect(&self, input: &Input) -> Option<Bid>;

    /// Whether opening a file is worth it, from its first bytes and, if that is known, its length.
    fn may_be(&self, start: &Input, _length: Option<u64>) -> bool {
        self.detect(start).is_some()
    }

    /// Also called for an input that [`Format::detect`] did not bid for, when the user insists.
    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>>;

    fn nature(&self) -> Nature {
        Nature::Archive
    }

    /// The files and folders that a store is made of. Whatever else lies beside them is the user's.
    fn parts(&self, _input: &Input, _options: &Options) -> Result<Vec<Node>> {
        Ok(Vec::new())
    }

    /// For `--carve`. `None` if it cannot be found without a file system.
    fn carver<'a>(&self, _options: &'a Options) -> Result<Option<Box<dyn Carver + 'a>>> {
        Ok(None)
    }
}

/// What `-r` makes of an input at the path `P`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nature {
    /// Entries under `P/`, which are searched in turn.
    Archive,
    /// Entries under `P/`, which are not: they are a whole computer's files.
    Backup,
    /// One entry beside `P`.
    Table,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bid {
    pub confidence: Confidence,
    pub reason: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    /// A few bytes fit, as they might by chance.
    Possible,
    /// As `Possible`, and the name has the format's extension.
    Named,
    /// The structure is consistent.
    Likely,
    /// A magic string.
    Certain,
}

impl Confidence {
    pub fn because(self, reason: &'static str) -> Option<Bid> {
        Some(Bid { confidence: self, reason })
    }

    /// For weak evidence, where an extension breaks the tie.
    pub fn possible(input: &Input, extensions: &[&str]) -> Self {
        if extensions.iter().any(|extension| input.name_without(extension).is_some()) {
            Self::Named
        } else {
            Self::Possible
        }
    }
}
