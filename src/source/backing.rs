//! Random access to the bytes of one file, and to its holes.

use std::borrow::Cow;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::{Cause, Holes};
use crate::budget::{Cost, has_memory_for};
use crate::diagnostics::{Error, Result};

/// How much is streamed at a time: little enough to stay in the processor's cache between checking and writing.
pub const CHUNK: usize = 256 << 10;
/// The unit in which failing media lose data.
pub const SECTOR: usize = 512;

/// Where the bytes of a [`Source`] come from: a file, memory, a bucket, or a layer over another source.
pub trait Backing: Send + Sync {
    /// Fills all of `buffer` from `offset` on, and gives its holes, counted from the start of `buffer`. `Err` is for a failure
    /// that has no place in the file, as when a share has gone.
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes>;

    /// The bytes of `range`, if they lie in memory and have no holes.
    fn in_memory(&self, _range: Range<u64>) -> Option<&[u8]> {
        None
    }

    /// The holes in `range` that are known without reading it, counted from its start.
    fn known_holes(&self, _range: Range<u64>) -> Holes {
        Holes::default()
    }

    /// Whether the bytes come over a network.
    fn is_remote(&self) -> bool {
        false
    }

    /// A hint at how the bytes will be read.
    fn expect_reads(&self, _pattern: ReadPattern) {}
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadPattern {
    /// A zip or a tar is read once for its members' names, and again for their contents.
    Twice,
    /// A disk is read a little here and there, and often in the same place again.
    Scattered,
}

impl Backing for Vec<u8> {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let bytes = self.in_memory(offset..offset + buffer.len() as u64);
        buffer.copy_from_slice(bytes.ok_or_else(|| Cause::Missing.into_error())?);
        Ok(Holes::default())
    }

    fn in_memory(&self, range: Range<u64>) -> Option<&[u8]> {
        self.get(range.start as usize..range.end as usize)
    }
}

/// A range of a [`Backing`]. It is cheap to clone, and every range that is asked for is cut to the file.
#[derive(Clone)]
pub struct Source {
    backing: Arc<dyn Backing>,
    /// Where the file starts in `backing`.
    start: u64,
    length: u64,
    /// How many more bytes the medium holds for the file, past its stated length.
    slack: u64,
    is_open_ended: bool,
    storage: Storage,
    head: OnceLock<Vec<u8>>,
}

/// The resource that a source holds while it is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// The source holds nothing of its own: it is a part of another source, or a layer over one.
    Shared,
    Memory,
    File,
    TemporaryFile,
}

impl From<Vec<u8>> for Source {
    fn from(bytes: Vec<u8>) -> Self {
        let length = bytes.len() as u64;
        Self::new(bytes, length).stored_in(Storage::Memory)
    }
}

impl Source {
    pub fn new(backing: impl Backing + 'static, length: u64) -> Self {
        Self::range_of(Arc::new(backing), 0..length)
    }

    fn range_of(backing: Arc<dyn Backing>, Range { start, end }: Range<u64>) -> Self {
        let length = end - start;
        Self { backing, start, length, slack: 0, is_open_ended: false, storage: Storage::Shared, head: OnceLock::new() }
    }

    #[must_use]
    pub fn stored_in(self, storage: Storage) -> Self {
        Self { storage, ..self }
    }

    pub fn storage(&self) -> Storage {
        self.storage
    }

    /// What keeping this source costs, beyond any source that it is a part of.
    pub fn cost(&self) -> Cost {
        match self.storage {
            Storage::Shared => Cost::default(),
            Storage::Memory => Cost { memory: self.length, ..Cost::default() },
            Storage::File => Cost { descriptors: 1, ..Cost::default() },
            Storage::TemporaryFile => Cost { memory: 0, temporary: self.length, descriptors: 1 },
        }
    }

    pub fn is_remote(&self) -> bool {
        self.backing.is_remote()
    }

    pub fn expect_reads(&self, pattern: ReadPattern) {
        self.backing.expect_reads(pattern);
    }

    /// The holes that are known without reading: those of a mapfile or an image, and those that an earlier read has met.
    pub fn known_holes(&self) -> Holes {
        self.backing.known_holes(self.start..self.start + self.length)
    }

    /// `range` as a file of its own, with the holes that lie in it. Nothing is copied.
    #[must_use]
    pub fn part(&self, range: Range<u64>) -> Self {
        let range = self.clamp(range);
        Self::range_of(self.backing.clone(), self.start + range.start..self.start + range.end)
    }

    /// Marks a file whose length is lost: it may end sooner, and the bytes after that are unrelated.
    #[must_use]
    pub fn open_ended(self) -> Self {
        Self { is_open_ended: true, ..self }
    }

    pub fn is_open_ended(&self) -> bool {
        self.is_open_ended
    }

    /// Ends the file at `length`, and keeps the rest as its slack.
    #[must_use]
    pub fn with_slack_from(&self, length: u64) -> Self {
        Self { slack: self.length.saturating_sub(length), ..self.part(0..length) }
    }

    /// The file and its slack, for a reader that knows the stated length to be stale. `None` if there is no slack.
    pub fn including_slack(&self) -> Option<Self> {
        (self.slack > 0)
            .then(|| Self::range_of(self.backing.clone(), self.start..self.start + self.length + self.slack))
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

    /// As [`Backing::fill`]. All of `buffer` has to lie in the file.
    pub fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        self.backing.fill(buffer, self.start + offset)
    }

    pub fn in_memory(&self, range: &Range<u64>) -> Option<&[u8]> {
        self.backing.in_memory(self.start + range.start..self.start + range.end)
    }

    /// Reads `range` around its holes, and adds those to `holes`.
    pub fn salvage(&self, range: Range<u64>, holes: &mut Holes) -> Result<Cow<'_, [u8]>> {
        let range = self.clamp(range);
        if let Some(bytes) = self.in_memory(&range) {
            return Ok(bytes.into());
        }
        let length = usize::try_from(range.end - range.start).unwrap_or(usize::MAX);
        if !has_memory_for(length) {
            return Err(Error::limit(format!("cannot read: out of memory for {length} bytes")));
        }
        let mut bytes = vec![0; length];
        holes.add_all(self.fill(&mut bytes, range.start)?, range.start);
        Ok(bytes.into())
    }

    /// As [`Source::salvage`], for a table that is kept. It shares a mapping, where there is one.
    pub fn load(&self, range: Range<u64>, holes: &mut Holes) -> Result<Bytes> {
        struct InMemory(Source);
        impl AsRef<[u8]> for InMemory {
            fn as_ref(&self) -> &[u8] {
                // Bytes that were in memory once stay there, so this cannot fail.
                self.0.in_memory(&(0..self.0.length)).unwrap_or_default()
            }
        }
        Ok(match self.salvage(range.clone(), holes)? {
            Cow::Borrowed(_) => Bytes::from_owner(InMemory(self.part(range))),
            Cow::Owned(bytes) => bytes.into(),
        })
    }

    /// Reads `range`, and fails if any of it is lost.
    pub fn read(&self, range: Range<u64>) -> Result<Cow<'_, [u8]>> {
        let mut holes = Holes::default();
        let bytes = self.salvage(range, &mut holes)?;
        holes.lost().next().map_or(Ok(bytes), |hole| Err(hole.cause.into_error()))
    }

    /// As much of the start of a short `range` as can be read.
    pub fn peek(&self, range: Range<u64>) -> Vec<u8> {
        let mut holes = Holes::default();
        // Whoever needs the bytes that are left out reads them again, and gets the error.
        let mut bytes = self.salvage(range.clone(), &mut holes).map_or(Vec::new(), Cow::into_owned);
        bytes.truncate(holes.lost().next().map_or(usize::MAX, |hole| (hole.range.start - range.start) as usize));
        bytes
    }

    /// The first sector, up to any hole, for telling what a file is.
    pub fn head(&self) -> &[u8] {
        self.head.get_or_init(|| self.peek(0..SECTOR as u64))
    }

    pub fn has_lost_its_head(&self) -> bool {
        (self.head().len() as u64) < self.length.min(SECTOR as u64)
    }

    /// Streams `range`, and fails on reaching a lost byte. This is for decoders, which zeros would mislead.
    pub fn reader(&self, range: Range<u64>) -> Reader<'_> {
        Reader { stops_at_holes: true, ..self.reader_around_holes(range) }
    }

    /// Streams `range`, with zeros for lost bytes.
    pub fn reader_around_holes(&self, range: Range<u64>) -> Reader<'_> {
        let left = self.clamp(range);
        let holes = Holes::default();
        Reader { source: self, left, buffer: Vec::new(), buffered: 0..0, stops_at_holes: false, holes }
    }
}

/// A stream over a range of a source. Through [`BufRead`] it copies nothing out of a mapping.
pub struct Reader<'a> {
    source: &'a Source,
    /// The range of the source that has not been consumed yet, buffered bytes included.
    left: Range<u64>,
    buffer: Vec<u8>,
    buffered: Range<usize>,
    stops_at_holes: bool,
    /// The holes that this reader has met so far.
    pub holes: Holes,
}

impl Reader<'_> {
    /// The offset of the next byte.
    pub fn offset(&self) -> u64 {
        self.left.start
    }

    fn wanted(&self, room: usize) -> usize {
        (self.left.end - self.left.start).min(room as u64) as usize
    }

    /// Fills `out` with the next bytes, and says how many of them may be used.
    fn fetch(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let holes = self.source.fill(out, self.left.start).map_err(io::Error::other)?;
        let stop = holes.lost().next().filter(|_| self.stops_at_holes).cloned();
        self.holes.add_all(holes, self.left.start);
        match stop {
            None => Ok(out.len()),
            Some(hole) if hole.range.start > 0 => Ok(hole.range.start as usize),
            Some(hole) => Err(io::Error::other(hole.cause.into_error())),
        }
    }
}

impl BufRead for Reader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let wanted = self.wanted(CHUNK);
        if self.buffered.is_empty() && wanted > 0 {
            if let Some(bytes) = self.source.in_memory(&(self.left.start..self.left.start + wanted as u64)) {
                return Ok(bytes);
            }
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.resize(wanted, 0);
            self.buffered = 0..self.fetch(&mut buffer)?;
            self.buffer = buffer;
        }
        Ok(self.buffer.get(self.buffered.clone()).unwrap_or_default())
    }

    fn consume(&mut self, count: usize) {
        self.left.start += self.wanted(count) as u64;
        self.buffered.start = self.buffered.end.min(self.buffered.start.saturating_add(count));
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let out = out.get_mut(..self.wanted(out.len())).unwrap_or_default();
        if out.is_empty() {
            return Ok(0);
        }
        let count = if self.buffered.is_empty() { self.fetch(out)? } else { self.fill_buf()?.read(out)? };
        self.consume(count);
        Ok(count)
    }
}

impl Seek for Reader<'_> {
    /// Seeks only forwards, and no further than the end.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.consume(usize::try_from(ahead).unwrap_or(usize::MAX));
        Ok(self.offset())
    }
}
