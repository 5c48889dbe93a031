//! The trait by which a format finds the starts and ends of its files on a raw disk.

use std::ops::Range;

use crate::archive::Algorithm;
use crate::diagnostics::{Finding, Result};
use crate::source::{Source, Splice};

pub trait Carver {
    /// Adds to `spots` the places in `window` that are worth a closer look. This sees every byte of a disk, so it has to be
    /// quick. Files start at multiples of `step`.
    fn spot(&self, window: &[u8], step: usize, spots: &mut Vec<usize>);

    /// Examines one spot, and gives the extent of the file there. `Err` if a file may be there, but that cannot be
    /// told.
    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>>;

    /// Called after the whole disk has been scanned, for results that depend on all the spots together.
    fn conclude(&mut self, _disk: &Source, _old: &dyn OldFiles) -> Conclusion {
        Conclusion::default()
    }

    /// The usual first bytes of the format's files. A file that has lost only these is tried with them put back.
    fn usual_starts(&self) -> &'static [&'static [u8]] {
        &[]
    }

    /// The offsets of the files that only [`Carver::conclude`] will return.
    fn starts(&self) -> Vec<u64> {
        Vec::new()
    }

    /// Quick tests for putting a file together from pieces. `file` starts with the find, and may continue with other
    /// data.
    fn clues(&self, _file: &Source) -> Clues {
        Clues::default()
    }

    /// The exact length of a sound carved file for which only an [upper bound](End::AtMost) was known. `None` if it
    /// cannot be measured, and the bound then stays.
    fn exact_length(&self, _file: &Source) -> Option<u64> {
        None
    }
}

/// What is left of the tables of the file system that the disk had.
pub trait OldFiles {
    /// The files that may start at `offset`, the likeliest first. Any of them may be stale or wrong.
    fn starting_at(&self, offset: u64) -> Vec<OldFile>;
}

pub struct OldFile {
    pub pieces: Splice,
    /// How many of the last bytes may lie past the file's end. Some tables give only whole clusters.
    pub slack: u64,
}

pub struct Carving {
    pub range: Range<u64>,
    pub end: End,
    /// The prefix and the suffix of the file's path. Its offset goes between them.
    pub path: (&'static str, &'static str),
    /// Equal for all copies of one file, if they are to count once.
    pub identity: Option<Vec<u8>>,
    /// Set for a container that stores its files in pieces or unaligned, so anything found inside it is only a
    /// fragment.
    pub scatters_files: bool,
    /// Set if the file may have checksums, which could confirm a guess at its pieces.
    pub is_provable: bool,
    /// Set if the file's start is enough to list it.
    pub is_listed_by_its_start: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Exact,
    /// The file may end sooner, and reading it will tell where.
    AtMost,
    /// The file may go on up to this offset, as [slack](Source::including_slack).
    RunsOnTo(u64),
}

#[derive(Default)]
pub struct Clues {
    /// Set if the whole file [looks random](looks_random).
    pub is_random: bool,
    pub end_test: Option<EndTest>,
}

/// Tells from a file's last bytes alone whether they may be its true end.
pub struct EndTest {
    pub passes: Box<dyn Fn(&LastBytes) -> bool>,
    /// Set if bytes other than the true end almost never pass the test.
    pub is_sure: bool,
}

pub type LastBytes = [u8; 32];

#[derive(Default)]
pub struct Conclusion {
    pub more: Vec<Carving>,
    /// Files that the format has put together itself, by their paths.
    pub files: Vec<(String, Splice)>,
    /// Files without a signature, which have to be searched for by their digests.
    pub wanted: Vec<Wanted>,
    /// Findings, each with the folder on whose entry it is reported.
    pub findings: Vec<(&'static str, Finding)>,
}

pub struct Wanted {
    pub path: String,
    pub size: u64,
    pub algorithm: Algorithm,
    pub digest: Vec<u8>,
}

impl Carving {
    pub fn new(range: Range<u64>, path: (&'static str, &'static str)) -> Self {
        Self {
            range,
            end: End::Exact,
            path,
            identity: None,
            scatters_files: false,
            is_provable: false,
            is_listed_by_its_start: false,
        }
    }

    pub fn length(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// The file's bytes on `disk`.
    pub fn cut_from(&self, disk: &Source) -> Source {
        let part = disk.part(self.range.clone());
        match self.end {
            End::Exact => part,
            End::AtMost => part.open_ended(),
            End::RunsOnTo(end) => disk.part(self.range.start..end).with_slack_from(part.len()),
        }
    }
}

/// How many bytes [`looks_random`] needs.
pub const RANDOM_SAMPLE: usize = 66;

/// Whether `bytes` start as ciphertext does, which hardly repeats a byte.
pub fn looks_random(bytes: &[u8]) -> bool {
    let mut is_seen = [false; 256];
    let is_new =
        |&&byte: &&u8| is_seen.get_mut(usize::from(byte)).is_some_and(|is_seen| !std::mem::replace(is_seen, true));
    bytes.get(..RANDOM_SAMPLE).is_some_and(|start| start.iter().filter(is_new).count() > 44)
}
