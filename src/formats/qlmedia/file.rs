//! A file as a medium's tables have it.

use super::slot::{SLOT_BYTES, Slot};
use crate::diagnostics::{Code, Escaped, Finding};
use crate::source::ql_charset;

/// One of a file's blocks, and the sector or group that holds it.
#[derive(Clone, Copy)]
pub struct Block {
    pub number: u32,
    pub unit: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    #[default]
    Live,
    Directory,
    Deleted,
    /// Listed in the map, but in no directory.
    Orphan,
}

#[derive(Default)]
pub struct File {
    pub name: String,
    pub standing: Standing,
    /// The file's directory entry, or what is left of one.
    pub slot: Option<Slot>,
    /// The file's length, including the 64-byte header.
    pub length: u64,
    /// The file's blocks in order. Some may be missing, and some lie past the length.
    pub blocks: Vec<Block>,
    /// The findings that show the file's bytes to be wrong.
    pub faults: Vec<Finding>,
    /// The reasons why the file's bytes may be wrong.
    pub doubts: Vec<Finding>,
    /// Whether missing blocks are filled with zeros. That is off where so many files claim some that it would take
    /// long.
    pub is_filled: bool,
}

impl File {
    pub fn listed(slot: Slot) -> Self {
        let standing = if slot.is_directory() { Standing::Directory } else { Standing::Live };
        Self {
            name: ql_charset::decode(slot.name()),
            standing,
            slot: Some(slot),
            length: slot.length,
            ..Self::default()
        }
    }

    pub fn root_directory(length: u64) -> Self {
        Self { standing: Standing::Directory, length, ..Self::default() }
    }

    /// A file without a live entry. It is named by what is left of one, or else by its number.
    pub fn unlisted(standing: Standing, slot: Option<Slot>, number: u32) -> Self {
        let name = slot.as_ref().map(Slot::name).filter(|name| !name.is_empty());
        Self {
            name: name.map_or_else(|| format!("file-{number}"), ql_charset::decode),
            standing,
            slot,
            ..Self::default()
        }
    }

    /// A live file whose entry has no name.
    pub fn nameless(slot: Slot, number: u32) -> Self {
        Self { length: slot.length, ..Self::unlisted(Standing::Live, Some(slot), number) }
    }

    /// The range of the file's stored bytes that is content, without the header.
    pub fn content(&self) -> std::ops::Range<u64> {
        SLOT_BYTES..self.length.max(SLOT_BYTES)
    }

    pub fn first_unit(&self) -> Option<u32> {
        self.blocks.first().filter(|block| block.number == 0).map(|block| block.unit)
    }

    /// Adds a block after the last.
    pub fn push(&mut self, unit: u32) {
        self.blocks.push(Block { number: self.blocks.last().map_or(0, |last| last.number + 1), unit });
    }

    /// Records a guess that the file depends on.
    pub fn doubt(&mut self, guess: &str) {
        let doubt = Finding::doubtful(Code::Guessed, guess);
        if !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }

    /// What a message calls a directory. The root has no name.
    pub fn as_directory(&self) -> String {
        if self.name.is_empty() {
            "the directory".into()
        } else {
            format!("the directory {}", Escaped(self.name.as_bytes()))
        }
    }

    pub fn is_gone(&self) -> bool {
        matches!(self.standing, Standing::Deleted | Standing::Orphan)
    }
}
