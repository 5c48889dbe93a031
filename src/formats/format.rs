//! The trait that every format implements.

use std::sync::Arc;

use super::{Carver, Options};
use crate::archive::Archive;
use crate::diagnostics::{Error, Result};
use crate::source::Source;
use crate::tree::{Input, Node};

/// A format writes the first three methods, and may leave the rest.
pub trait Format: Send + Sync {
    /// The name that `--format` takes and `detect` prints.
    fn name(&self) -> &'static str;

    /// Says how likely it is that the input has this format, from a look at a few of its bytes.
    fn detect(&self, input: &Input) -> Option<Detection>;

    /// Opens an input. It is also called for one that [`Format::detect`] did not recognise, when the user insists.
    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>>;

    /// Whether an input is one table. `-r` puts that beside the input's path, and other formats' entries below it.
    fn is_table(&self) -> bool {
        false
    }

    fn as_backup(&self) -> Option<&dyn BackupFormat> {
        None
    }

    fn as_searchable(&self) -> &dyn Searchable {
        &()
    }

    fn as_mergeable(&self) -> &dyn Mergeable {
        &()
    }
}

impl dyn Format + '_ {
    /// Whether `-r` searches the entries for more archives. Those of a backup are a whole computer's files.
    pub fn may_hold_archives(&self) -> bool {
        !self.is_table() && self.as_backup().is_none()
    }

    /// As [`BackupFormat::parts`]. Any other archive is one file.
    pub fn store_parts(&self, input: &Input, options: &Options) -> Result<Vec<Node>> {
        self.as_backup().map_or(Ok(Vec::new()), |backup| backup.parts(input, options))
    }
}

/// What only backups answer.
pub trait BackupFormat {
    /// The files and folders that a store is made of. Whatever else lies beside them is the user's.
    fn parts(&self, input: &Input, options: &Options) -> Result<Vec<Node>>;

    /// Whether `folder` only looks like a store because it is a part of the store above it.
    fn is_part_of_store(&self, _folder: &Node) -> bool {
        false
    }
}

/// What only searches ask, to find the files that [`Format::detect`] does not know.
pub trait Searchable {
    /// Whether a file is worth opening all the same, judging by its first bytes and, if that is known, its length.
    fn may_be(&self, _start: &Input, _length: Option<u64>) -> bool {
        false
    }

    /// The endings of the names that files of this format have. A search tries such a file even if its start is damaged.
    fn endings(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether anything can be read of a file that is only guessed to have this format. `None` if any entry shows that.
    fn has_remains(&self, _input: &Input, _options: &Options) -> Option<bool> {
        None
    }

    /// Says what to do instead, if `input` belongs with this format but holds no entries, as a key file does.
    fn refusal(&self, _input: &Input) -> Option<Error> {
        None
    }

    /// The format's search for `--carve`. `None` if it cannot be found without a file system.
    fn carver(&self, _options: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(None)
    }
}

impl Searchable for () {}

/// What only `--with` asks.
pub trait Mergeable {
    /// The form in which copies of a file are merged. The format must still be able to read it. Each sector lies
    /// at the same offset in every copy, and is a hole if it fails a checksum of its own.
    fn checked_sectors(&self, file: &Source) -> Result<Source> {
        Ok(file.clone())
    }

    /// False if the two files are plainly not copies of one medium.
    fn may_be_copies(&self, _one: &Source, _other: &Source) -> Result<bool> {
        Ok(true)
    }
}

impl Mergeable for () {}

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
