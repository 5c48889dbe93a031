//! How a format tells its own start and end among raw bytes.

use std::ops::Range;

use crate::diagnostics::{Finding, Result};
use crate::input::Source;

/// File systems start their files at multiples of this.
pub const SECTOR: usize = 512;

pub trait Carver {
    /// Adds to `spots` the places in `window` that are worth a closer look. This sees every byte of a disk, so it has to be
    /// quick. Files start at multiples of `step`.
    fn spot(&self, window: &[u8], step: usize, spots: &mut Vec<usize>);

    /// The closer look. `Err` if something may be there, but cannot be told.
    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>>;

    /// Called after the whole disk, for what only all the spots together show.
    fn conclude(&mut self, _disk: &Source) -> Conclusion {
        Conclusion::default()
    }
}

pub struct Carving {
    pub range: Range<u64>,
    pub end: End,
    /// Its path is these two, with its offset between them.
    pub path: (&'static str, &'static str),
    /// The same for all copies of one thing, if they are to count once.
    pub identity: Option<Vec<u8>>,
    /// It keeps its files in pieces and off the sectors' starts, so whatever is found there is only a piece of one.
    pub scatters_files: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Exact,
    /// It may end sooner, and reading it will tell where.
    AtMost,
    /// It may go on up to this offset, as [slack](Source::including_slack).
    RunsOnTo(u64),
}

#[derive(Default)]
pub struct Conclusion {
    pub more: Vec<Carving>,
    /// For whoever enters the folder of that name.
    pub finding: Option<(&'static str, Finding)>,
}

impl Carving {
    pub fn new(range: Range<u64>, path: (&'static str, &'static str)) -> Self {
        Self { range, end: End::Exact, path, identity: None, scatters_files: false }
    }

    /// Its bytes, out of those that it was found in.
    pub fn cut_from(&self, disk: &Source) -> Source {
        let part = disk.part(self.range.clone());
        match self.end {
            End::Exact => part,
            End::AtMost => part.open_ended(),
            End::RunsOnTo(end) => disk.part(self.range.start..end).with_slack_from(part.len()),
        }
    }
}
