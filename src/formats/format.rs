//! The trait that every format implements.

use std::sync::Arc;

use super::{Carver, Options};
use crate::archive::Archive;
use crate::diagnostics::{Error, Result};
use crate::source::Source;
use crate::tree::{Input, Node};

pub trait Format: Send + Sync {
    /// The name that `--format` takes and `detect` prints.
    fn name(&self) -> &'static str;

    /// Says how likely it is that the input has this format, from a look at a few of its bytes.
    fn detect(&self, input: &Input) -> Option<Detection>;

    /// Whether a search should open a file, judging by its first bytes and, if that is known, its length.
    fn may_be(&self, start: &Input, _length: Option<u64>) -> bool {
        self.detect(start).is_some()
    }

    /// The endings of the names that files of this format have. A search tries such a file even if its start is damaged.
    fn endings(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether anything can be read of a file that is only guessed to have this format. A failure means no.
    fn has_remains(&self, input: &Input, options: &Arc<Options>) -> bool {
        self.open(input, options).and_then(|archive| archive.list(0)).is_ok_and(|listed| listed.entries.count() > 0)
    }

    /// Says what to do instead, if `input` belongs with this format but holds no entries, as a key file does.
    fn refusal(&self, _input: &Input) -> Option<Error> {
        None
    }

    /// Opens an input. It is also called for one that [`Format::detect`] did not recognise, when the user insists.
    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>>;

    fn kind(&self) -> FormatKind {
        FormatKind::Archive
    }

    /// The files and folders that a store is made of. Whatever else lies beside them is the user's.
    fn parts(&self, _input: &Input, _options: &Options) -> Result<Vec<Node>> {
        Ok(Vec::new())
    }

    /// Whether `folder` only looks like a store because it is a part of the store above it.
    fn is_part_of_store(&self, _folder: &Node) -> bool {
        false
    }

    /// The form in which `--with` merges copies of a file. The format must still be able to read it. Each sector lies
    /// at the same offset in every copy, and is a hole if it fails a checksum of its own.
    fn checked_sectors(&self, file: &Source) -> Result<Source> {
        Ok(file.clone())
    }

    /// False if the two files are plainly not copies of one medium.
    fn may_be_copies(&self, _one: &Source, _other: &Source) -> Result<bool> {
        Ok(true)
    }

    /// The format's search for `--carve`. `None` if it cannot be found without a file system.
    fn carver(&self, _options: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(None)
    }
}

/// What `-r` makes of an input at the path `P`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatKind {
    /// Entries under `P/`, which are searched for more archives.
    Archive,
    /// Entries under `P/`, which are not searched: they are a whole computer's files.
    Backup,
    /// One entry beside `P`.
    Table,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Detection {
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
    /// The input has the format's magic string.
    Certain,
}

impl Confidence {
    pub fn because(self, reason: &'static str) -> Option<Detection> {
        Some(Detection { confidence: self, reason })
    }

    /// The confidence for weak evidence: one of these extensions raises it.
    pub fn possible(input: &Input, extensions: &[&str]) -> Self {
        if input.has_ending(extensions) { Self::Named } else { Self::Possible }
    }
}
