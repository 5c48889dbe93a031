//! The bounds of a search: where it looks, what is known already, and how much work it may do.

use std::cell::Cell;

use crate::diagnostics::{Error, Result};
use crate::formats::qdos::record::Span;

// The limits on bytes, records and candidates lie far above any real database: Psion Archive indexes 10,911 records at most.
pub const MAX_SEARCHED: u64 = 16 << 20;
const MAX_RECORDS: usize = 400_000;
/// The candidates that are held while the best are chosen.
const MAX_CANDIDATES: usize = 1 << 21;

pub struct Effort {
    /// The file's length.
    length: u64,
    /// How many cells may be scored.
    allowed: u64,
    spent: Cell<u64>,
}

fn past_the_limit(what: &str) -> Error {
    Error::limit(format!("{what} for a search for records"))
        .hint("if the database is only the start of this file, cut the rest off; check any fields that you gave")
}

impl Effort {
    pub fn new(length: u64, allowed: u64) -> Self {
        Self { length, allowed, spent: Cell::new(0) }
    }

    /// Fails if the file is too large to search.
    pub fn may_search(&self) -> Result<()> {
        match self.length {
            ..=MAX_SEARCHED => Ok(()),
            length => Err(past_the_limit(&format!("its {length} bytes are past the limit of 16 MiB"))),
        }
    }

    pub fn spent(&self) -> u64 {
        self.spent.get()
    }

    pub fn spend(&self, cells: usize) -> Result<()> {
        self.spent.set(self.spent.get().saturating_add(cells as u64));
        if self.spent.get() > self.allowed {
            return Err(past_the_limit(&format!(
                "it parses in so many ways that it is past the limit of {} cells",
                self.allowed
            )));
        }
        Ok(())
    }

    /// Whether optional work of this size is affordable. Half of the limit is kept for the other reading of the file.
    pub fn can_spare(&self, cells: u64) -> bool {
        self.spent.get().saturating_add(cells) <= self.allowed / 2
    }

    pub fn check_records(&self, records: usize, candidates: usize) -> Result<()> {
        if records > MAX_RECORDS || candidates >= MAX_CANDIDATES {
            return Err(past_the_limit("it is past the limit of 400,000 records, or 2 million possible ones,"));
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct SearchScope<'a> {
    pub bytes: &'a [u8],
    /// Where to search, sorted and without overlaps. No record crosses the end of an area.
    pub areas: &'a [Span],
    pub stated_end: usize,
    /// Records outside the areas that are certain.
    pub known: &'a [Span],
    /// What an index that may be out of date points at.
    pub favoured: &'a [Span],
    pub effort: &'a Effort,
}
