//! Ranges of a file that are known to be bad.

use std::io;
use std::ops::Range;

use crate::diagnostics::{Code, Effect, Error, Finding, describe_io};

/// Why bytes are bad, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// A read failed, with this error number.
    Unreadable(i32),
    Shrunk,
    /// A mapfile says that ddrescue did not get the bytes.
    NotRescued,
    /// The tool that imaged a floppy has marked the sector as bad.
    NotImaged,
    /// The image or archive lacks the bytes.
    Missing,
    /// The file system's record of where the bytes lie is damaged.
    Unmapped,
    /// The bytes lie in damaged gzip data, or are copied from bytes that do.
    NotInflated,
    /// The sector fails its checksum. Its bytes are kept, since most tend to be right. Holes of every other cause read
    /// as zeros.
    FailedChecksum,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hole {
    pub range: Range<u64>,
    pub cause: Cause,
}

/// Holes in order, none overlapping another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Holes(Vec<Hole>);

impl Cause {
    pub fn describe(self) -> String {
        match self {
            Self::Unreadable(number) => describe_io(&io::Error::from_raw_os_error(number)),
            Self::Shrunk => "the file has shrunk since it was opened".into(),
            Self::NotRescued => "not rescued by ddrescue".into(),
            Self::NotImaged => "bad sector in the image".into(),
            Self::Missing => "missing from the image".into(),
            Self::Unmapped => "the file system no longer says where some of it lies".into(),
            Self::NotInflated => "lost with a part of the gzip wrapper".into(),
            Self::FailedChecksum => "a sector fails its checksum".into(),
        }
    }

    /// The finding about a file that has a hole of this cause.
    pub fn into_finding(self, effect: Effect) -> Finding {
        match self {
            Self::Unreadable(_) | Self::Shrunk => self.into_error().into_finding(effect),
            Self::Missing => Finding::new(Code::Missing, effect, self.describe()),
            Self::Unmapped => Finding::new(Code::Corrupt, effect, self.describe()),
            Self::FailedChecksum => Finding::new(Code::ChecksumMismatch, effect, self.describe()),
            Self::NotRescued | Self::NotImaged | Self::NotInflated => {
                Finding::new(Code::Unreadable, effect, self.describe())
            }
        }
    }

    /// The error for a reader that cannot do without the bytes.
    pub fn into_error(self) -> Error {
        Error::io(format!("cannot read: {}", self.describe()))
    }
}

impl Holes {
    /// Joins the new hole with those that it overlaps, and with neighbours of the same cause.
    pub fn add(&mut self, mut range: Range<u64>, mut cause: Cause) {
        if range.is_empty() {
            return;
        }
        let first = self.0.partition_point(|hole| hole.range.end + u64::from(hole.cause == cause) <= range.start);
        let end = self.0.partition_point(|hole| hole.range.start < range.end + u64::from(hole.cause == cause));
        for joined in self.0.drain(first..end) {
            range = range.start.min(joined.range.start)..range.end.max(joined.range.end);
            cause = cause.min(joined.cause);
        }
        self.0.insert(first, Hole { range, cause });
    }

    /// Adds holes whose offsets count from `start`.
    pub fn add_all(&mut self, holes: Self, start: u64) {
        for Hole { range, cause } in holes.0 {
            self.add(start + range.start..start + range.end, cause);
        }
    }

    /// The holes in `range`, cut to it, with offsets that count from its start.
    #[must_use]
    pub fn within(&self, Range { start, end }: Range<u64>) -> Self {
        let first = self.0.partition_point(|hole| hole.range.end <= start);
        let inside = self.0.iter().skip(first).take_while(|hole| hole.range.start < end);
        let cut =
            |hole: &Hole| Hole { range: hole.range.start.max(start) - start..hole.range.end.min(end) - start, ..*hole };
        Self(inside.map(cut).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Hole> {
        self.0.iter()
    }

    /// The holes whose bytes are gone, and read as zeros.
    pub fn lost(&self) -> impl Iterator<Item = &Hole> {
        self.iter().filter(|hole| hole.cause != Cause::FailedChecksum)
    }

    pub fn lost_bytes(&self) -> u64 {
        self.lost().map(|hole| hole.range.end - hole.range.start).sum()
    }

    /// Sets the lost bytes of `buffer` to `filler`.
    pub fn blank(&self, buffer: &mut [u8], filler: u8) {
        for Hole { range, .. } in self.lost() {
            buffer.get_mut(range.start as usize..range.end as usize).unwrap_or_default().fill(filler);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_join_where_they_overlap_or_share_a_cause() {
        let mut holes = Holes::default();
        holes.add(20..30, Cause::Missing);
        holes.add(0..10, Cause::FailedChecksum);
        holes.add(10..20, Cause::Missing);
        holes.add(25..40, Cause::Shrunk);
        let expected =
            [Hole { range: 0..5, cause: Cause::FailedChecksum }, Hole { range: 5..30, cause: Cause::Shrunk }];
        assert_eq!(holes.within(5..35).0, expected);
        assert_eq!(holes.lost_bytes(), 30);
    }
}
