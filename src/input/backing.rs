//! Where the bytes of a source really lie, and streaming them from there.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::ops::Range;

use memmap2::Mmap;

use crate::platform;

/// Streamed at a time: small enough to stay in the processor's cache between checking and writing.
pub const CHUNK: usize = 256 << 10;
/// The unit in which failing media lose data.
pub const SECTOR: usize = 512;

pub enum Backing {
    Mapped(Mmap),
    Plain(File),
    Memory(Vec<u8>),
    Other(Box<dyn ReadAt>),
}

pub trait ReadAt: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
}

impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        platform::read_at(self, buffer, offset)
    }
}

impl Backing {
    /// All the bytes, or else what reads them.
    pub fn contents(&self) -> Result<&[u8], &dyn ReadAt> {
        match self {
            Backing::Mapped(map) => Ok(map),
            Backing::Memory(bytes) => Ok(bytes),
            Backing::Plain(file) => Err(file),
            Backing::Other(other) => Err(&**other),
        }
    }
}

/// A network or FUSE file system may let a signal interrupt any call.
pub fn retrying<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            done => return done,
        }
    }
}

pub fn slice(bytes: &[u8], range: Range<u64>) -> &[u8] {
    bytes.get(range.start as usize..range.end as usize).unwrap_or_default()
}

/// A stream over a range of bytes. Through [`BufRead`] it copies nothing out of a mapping.
pub struct Reader<'a> {
    backing: &'a Backing,
    /// Where in that its offsets count from.
    origin: u64,
    /// Of the backing: not yet consumed, whether buffered or not.
    left: Range<u64>,
    buffer: Vec<u8>,
    buffered: Range<usize>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(backing: &'a Backing, origin: u64, left: Range<u64>) -> Self {
        Self { backing, origin, left, buffer: Vec::new(), buffered: 0..0 }
    }

    /// The offset of the next byte.
    pub fn offset(&self) -> u64 {
        self.left.start - self.origin
    }

    fn wanted(&self, room: usize) -> usize {
        (self.left.end - self.left.start).min(room as u64) as usize
    }
}

/// Reads at least one byte into a `buffer` that is not empty. Trouble further on must not cost the bytes before it.
fn read_some(file: &dyn ReadAt, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let in_sector = SECTOR - (offset % SECTOR as u64) as usize;
    match retrying(|| file.read_at(buffer, offset)) {
        Ok(0) if !buffer.is_empty() => Err(io::Error::other("the file has shrunk since it was opened")),
        Err(_) if buffer.len() > in_sector => read_some(file, buffer.get_mut(..in_sector).unwrap_or_default(), offset),
        read => read,
    }
}

impl BufRead for Reader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let wanted = self.wanted(CHUNK);
        let file = match self.backing.contents() {
            Ok(bytes) => return Ok(slice(bytes, self.left.start..self.left.start + wanted as u64)),
            Err(file) => file,
        };
        if self.buffered.is_empty() && wanted > 0 {
            self.buffer.resize(wanted, 0);
            self.buffered = 0..read_some(file, &mut self.buffer, self.left.start)?;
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
        let count = match self.backing.contents() {
            Err(file) if self.buffered.is_empty() && !out.is_empty() => read_some(file, out, self.left.start)?,
            _ => self.fill_buf()?.read(out)?,
        };
        self.consume(count);
        Ok(count)
    }
}

impl Seek for Reader<'_> {
    /// Only forwards, and no further than the end.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.consume(usize::try_from(ahead).unwrap_or(usize::MAX));
        Ok(self.offset())
    }
}
