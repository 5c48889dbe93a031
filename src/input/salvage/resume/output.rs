//! Writes inflated bytes, with a flag for each that says whether it is known. A match copies the flags with the bytes.

use std::io::{self, Write};
use std::ops::Range;

use crate::input::CHUNK;
use crate::input::salvage::inflate::{Symbol, WINDOW, repeat};

/// A text may have millions of short unknown ranges. Past this many, the closest are joined.
const MAX_RANGES: usize = 1 << 17;

pub struct Output<'a> {
    out: &'a mut dyn Write,
    /// The inflated bytes, with a zero for each unknown one.
    bytes: Vec<u8>,
    is_known: Vec<bool>,
    /// How many of `bytes` have been written already, and are kept only for matches.
    written: usize,
    /// The content offset of the first byte that has not been written.
    offset: u64,
    unknown: Vec<Range<u64>>,
    /// Ranges that are no further apart than this are joined.
    max_gap: u64,
}

impl<'a> Output<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        // Whatever a match finds before the start is unknown.
        Self {
            out,
            bytes: vec![0; WINDOW],
            is_known: vec![false; WINDOW],
            written: WINDOW,
            offset: 0,
            unknown: Vec::new(),
            max_gap: 0,
        }
    }

    pub fn len(&self) -> u64 {
        self.offset + (self.bytes.len() - self.written) as u64
    }

    pub fn push(&mut self, symbol: Symbol) -> io::Result<()> {
        match symbol {
            Symbol::Literal(byte) => {
                self.bytes.push(byte);
                self.is_known.push(true);
            }
            Symbol::Match { length, distance } => {
                repeat(&mut self.bytes, length, distance);
                repeat(&mut self.is_known, length, distance);
            }
            Symbol::Boundary => {}
        }
        self.flush_if_full()
    }

    /// Adds unknown bytes up to `end`.
    pub fn skip_to(&mut self, end: u64) -> io::Result<()> {
        while let count @ 1.. = end.saturating_sub(self.len()).min(CHUNK as u64) as usize {
            self.bytes.resize(self.bytes.len() + count, 0);
            self.is_known.resize(self.bytes.len(), false);
            self.flush_if_full()?;
        }
        Ok(())
    }

    /// Gives the ranges that cover all unknown bytes.
    pub fn finish(mut self) -> io::Result<Vec<Range<u64>>> {
        self.flush().map(|()| self.unknown)
    }

    fn flush_if_full(&mut self) -> io::Result<()> {
        if self.bytes.len() >= WINDOW + CHUNK { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(self.bytes.get(self.written..).unwrap_or_default())?;
        for run in self.is_known.get(self.written..).unwrap_or_default().chunk_by(|one, next| one == next) {
            let range = self.offset..self.offset + run.len() as u64;
            self.offset = range.end;
            match self.unknown.last_mut() {
                _ if run.starts_with(&[true]) => {}
                Some(last) if range.start - last.end <= self.max_gap => last.end = range.end,
                _ => self.unknown.push(range),
            }
        }
        while self.unknown.len() > MAX_RANGES {
            self.max_gap = 2 * self.max_gap + 1;
            self.unknown.dedup_by(|next, last| {
                let is_near = next.start - last.end <= self.max_gap;
                if is_near {
                    last.end = next.end;
                }
                is_near
            });
        }
        let spent = self.bytes.len() - WINDOW;
        self.bytes.drain(..spent);
        self.is_known.drain(..spent);
        self.written = WINDOW;
        Ok(())
    }
}
