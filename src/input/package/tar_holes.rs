//! A sparse member of a tar, in the form that GNU tar and bsdtar write in pax.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use crate::input::{Reader, Source};

const BLOCK: u64 = 512;

/// A file from its map, which is a count and then an offset and a length for each piece, one number a line.
pub struct Holed<'a> {
    data: Reader<'a>,
    /// The last first. An empty one marks the end of the file.
    pieces: Vec<Range<u64>>,
    position: u64,
}

impl<'a> Holed<'a> {
    pub fn new(stored: &'a Source, size: u64) -> io::Result<Self> {
        let mut map = stored.reader(0..stored.len());
        let mut number = || {
            let mut line = String::new();
            map.by_ref().take(32).read_line(&mut line)?;
            line.trim_end().parse::<u64>().map_err(|_| io::Error::other("the map of its holes is garbled"))
        };
        let mut pieces = Vec::new();
        for _ in 0..number()? {
            let (offset, length) = (number()?, number()?);
            pieces.try_reserve(2)?;
            pieces.push(offset..offset.saturating_add(length));
        }
        pieces.push(size..size);
        pieces.reverse();
        Ok(Self { data: stored.reader(map.offset().next_multiple_of(BLOCK)..stored.len()), pieces, position: 0 })
    }
}

impl Read for Holed<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.pieces.pop_if(|piece| piece.end <= self.position).is_some() {}
        let Some(piece) = self.pieces.last().filter(|_| !out.is_empty()) else { return Ok(0) };
        let count = if self.position < piece.start {
            io::repeat(0).take(piece.start - self.position).read(out)?
        } else {
            self.data.by_ref().take(piece.end - self.position).read(out)?
        };
        self.position += count as u64;
        if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(count) }
    }
}
