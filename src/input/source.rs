//! Random access to the bytes of one file: mapped, by plain reads, in memory, remote, or as a range of another.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use memmap2::Mmap;

use super::backing::{Backing, ReadAt, Reader, SECTOR, retrying, slice};
use crate::archive::Finding;
use crate::platform;

/// Mapping a file costs more than reading this much of it.
const MIN_MAPPED: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Access {
    #[default]
    Mapped,
    /// For failing media: a bad range is an error of one read, not a fault of the process.
    Plain,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Source {
    backing: Arc<Backing>,
    /// Where it starts in `backing`.
    start: u64,
    length: u64,
    head: OnceLock<Vec<u8>>,
    damage: Option<Box<Finding>>,
    suspect: Vec<Range<u64>>,
    slack: Option<Arc<Slack>>,
    is_open_ended: bool,
}

/// Bytes that a medium holds for a file past its stated length.
struct Slack {
    medium: Source,
    ranges: Vec<Range<u64>>,
}

impl From<Vec<u8>> for Source {
    fn from(bytes: Vec<u8>) -> Self {
        let length = bytes.len() as u64;
        Self::all_of(Backing::Memory(bytes), length)
    }
}

impl Source {
    /// Opens a file of a store. Anything but a regular file is an error: a FIFO or device could block for ever.
    pub(super) fn open(path: &Path, access: Access) -> io::Result<Self> {
        let file = platform::open_without_waiting(path)?;
        let metadata = retrying(|| file.metadata())?;
        if !metadata.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        Ok(Self::new(file, metadata.len(), access))
    }

    pub fn read_by(bytes: impl ReadAt + 'static, length: u64) -> Self {
        Self::all_of(Backing::Other(Box::new(bytes)), length)
    }

    /// All of a seekable file.
    pub(super) fn whole(file: File, access: Access) -> io::Result<Self> {
        let length = platform::length(&file)?;
        Ok(Self::new(file, length, access))
    }

    #[allow(unsafe_code)]
    fn new(file: File, length: u64, access: Access) -> Self {
        if access == Access::Mapped && length >= MIN_MAPPED && platform::has_room_to_map() {
            // SAFETY: the mapping is read-only. Another process may still change the file: parsers check every bound
            // against the mapping's fixed length, and a read past a new end raises SIGBUS, which `cli` reports.
            if let Ok(map) = unsafe { Mmap::map(&file) }
                && map.len() as u64 == length
            {
                return Self::all_of(Backing::Mapped(map), length);
            }
        }
        Self::all_of(Backing::Plain(file), length)
    }

    fn all_of(backing: Backing, length: u64) -> Self {
        Self::range_of(backing.into(), 0..length)
    }

    fn range_of(backing: Arc<Backing>, Range { start, end }: Range<u64>) -> Self {
        let (head, damage, suspect, slack, is_open_ended) = Default::default();
        Self { backing, start, length: end - start, head, damage, suspect, slack, is_open_ended }
    }

    /// The part of `range` that lies in the file, as a file of its own. Nothing is copied.
    #[must_use]
    pub fn part(&self, range: Range<u64>) -> Self {
        Self::range_of(self.backing.clone(), self.in_backing(range))
    }

    /// Marks a file whose length is lost: it may end sooner, and what follows then is none of it.
    #[must_use]
    pub fn open_ended(self) -> Self {
        Self { is_open_ended: true, ..self }
    }

    pub fn is_open_ended(&self) -> bool {
        self.is_open_ended
    }

    /// Marks bytes that failed a check on their way here.
    #[must_use]
    pub fn damaged(self, damage: Option<Finding>) -> Self {
        Self { damage: damage.map(Box::new), ..self }
    }

    /// Says in which ranges that damage lies.
    #[must_use]
    pub fn suspecting(self, suspect: Vec<Range<u64>>) -> Self {
        Self { suspect, ..self }
    }

    pub fn suspect(&self) -> &[Range<u64>] {
        &self.suspect
    }

    #[must_use]
    pub fn followed_by(self, medium: &Self, ranges: Vec<Range<u64>>) -> Self {
        Self { slack: (!ranges.is_empty()).then(|| Slack { medium: medium.clone(), ranges }.into()), ..self }
    }

    /// For a reader that knows the stated length to be stale: the file and its slack, up to `most` bytes in all. `None` if
    /// there is no slack. Sectors that cannot be read are zeros, and [suspect](Source::suspect).
    pub fn with_slack(&self, most: u64) -> io::Result<Option<Self>> {
        let Some(slack) = self.slack.as_ref().filter(|_| self.length < most) else { return Ok(None) };
        let (mut bytes, mut unreadable) = (Vec::new(), Vec::new());
        let pieces = slack.ranges.iter().map(|range| (&slack.medium, range.clone()));
        for (source, Range { start, end }) in [(self, 0..self.length)].into_iter().chain(pieces) {
            let (at, mut holes) = (bytes.len() as u64, Vec::new());
            bytes.extend_from_slice(&source.salvage(start..end.min(start.saturating_add(most - at)), &mut holes)?);
            unreadable.extend(holes.into_iter().map(|hole| hole.start - start + at..hole.end - start + at));
        }
        Ok(Some(Self::from(bytes).suspecting(unreadable)))
    }

    pub(super) fn damage(&self) -> Option<&Finding> {
        self.damage.as_deref()
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    fn clamp(&self, range: Range<u64>) -> Range<u64> {
        let end = range.end.min(self.length);
        range.start.min(end)..end
    }

    fn in_backing(&self, range: Range<u64>) -> Range<u64> {
        let range = self.clamp(range);
        self.start + range.start..self.start + range.end
    }

    /// The part of `range` that lies in the file.
    pub fn read(&self, range: Range<u64>) -> io::Result<Cow<'_, [u8]>> {
        let range = self.clamp(range);
        match self.backing.contents() {
            Ok(bytes) => Ok(slice(bytes, self.in_backing(range)).into()),
            Err(_) => {
                let mut bytes = zeroed(range.end - range.start)?;
                self.reader(range).read_exact(&mut bytes)?;
                Ok(bytes.into())
            }
        }
    }

    /// As [`Source::read`], but sectors that cannot be read come back as zeros, and are listed in `unreadable`.
    pub fn salvage(&self, range: Range<u64>, unreadable: &mut Vec<Range<u64>>) -> io::Result<Cow<'_, [u8]>> {
        let range = self.clamp(range);
        if let Ok(bytes) = self.read(range.clone()) {
            return Ok(bytes);
        }
        let mut bytes = zeroed(range.end - range.start)?;
        for (start, sector) in range.step_by(SECTOR).zip(bytes.chunks_mut(SECTOR)) {
            let end = start + sector.len() as u64;
            if self.reader(start..end).read_exact(sector).is_err() {
                match unreadable.last_mut() {
                    Some(last) if last.end == start => last.end = end,
                    _ => unreadable.push(start..end),
                }
            }
        }
        Ok(bytes.into())
    }

    /// The first bytes, for telling what a file is. Bytes that cannot be read are taken for none: no format then knows the
    /// file by its start, and each goes on as for a destroyed header, which is a finding.
    pub fn head(&self) -> &[u8] {
        self.head.get_or_init(|| self.read(0..SECTOR as u64).map_or_else(|_| Vec::new(), Cow::into_owned))
    }

    /// Streams the part of `range` that lies in the file.
    pub fn reader(&self, range: Range<u64>) -> Reader<'_> {
        Reader::new(&self.backing, self.start, self.in_backing(range))
    }
}

/// Asks for memory politely: a length that comes from a file must not be able to abort the process.
fn zeroed(length: u64) -> io::Result<Vec<u8>> {
    let length = usize::try_from(length).map_err(|_| io::ErrorKind::OutOfMemory)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length)?;
    bytes.resize(length, 0);
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, Write};

    use super::*;
    use crate::input::backing::CHUNK;

    fn file_of(length: usize) -> (tempfile::NamedTempFile, Vec<u8>) {
        let bytes: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&bytes).unwrap();
        (file, bytes)
    }

    #[test]
    fn both_back_ends_give_the_same_bytes() {
        let (file, bytes) = file_of(3 * CHUNK);
        for access in [Access::Mapped, Access::Plain] {
            let source = Source::open(file.path(), access).unwrap();
            assert_eq!(source.read(7..u64::MAX).unwrap(), &bytes[7..]);
            let mut streamed = Vec::new();
            source.reader(5..700_000).read_until(255, &mut streamed).unwrap();
            assert_eq!(streamed, &bytes[5..700_000]);
        }
    }

    #[test]
    fn a_part_counts_from_its_own_start_and_ends_at_its_own_end() {
        let (file, bytes) = file_of(CHUNK);
        for access in [Access::Mapped, Access::Plain] {
            let part = Source::open(file.path(), access).unwrap().part(100..900).part(10..u64::MAX);
            assert_eq!((part.len(), part.head()), (790, &bytes[110..622]));
            assert_eq!(part.read(700..u64::MAX).unwrap(), &bytes[810..900]);
            assert_eq!(part.reader(5..9).offset(), 5);
        }
    }

    #[test]
    fn a_bad_sector_in_the_slack_costs_only_itself() {
        let (file, bytes) = file_of(2048);
        let medium = Source::open(file.path(), Access::Plain).unwrap();
        file.as_file().set_len(1536).unwrap();
        let longer =
            medium.part(0..10).followed_by(&medium, vec![1024..2048, 512..1024]).with_slack(1100).unwrap().unwrap();
        assert_eq!(
            longer.read(0..9999).unwrap(),
            [&bytes[..10], &bytes[1024..1536], &[0; 512], &bytes[512..578]].concat()
        );
        assert_eq!(longer.suspect(), [Range { start: 522, end: 1034 }]);
    }

    #[test]
    fn salvage_zeroes_and_lists_what_cannot_be_read() {
        let (file, bytes) = file_of(2048);
        let source = Source::open(file.path(), Access::Plain).unwrap();
        file.as_file().set_len(1024).unwrap();
        let mut unreadable = Vec::new();
        assert_eq!(source.salvage(0..2048, &mut unreadable).unwrap(), [&bytes[..1024], &[0; 1024]].concat());
        assert_eq!(unreadable, [Range { start: 1024, end: 2048 }]);
    }
}
