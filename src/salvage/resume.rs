//! Inflates gzip data past its holes. The head counts from the start and the tail from the end, so every offset is exact.

use std::io::{self, Write};
use std::ops::Range;

use super::Encoded;
use super::encoded::Damage;
use super::inflate::{Inflater, InflaterState, Symbol, Trailer, WINDOW, repeat};
use super::packed::Packed;
use super::tail::{Search, Step, Tail, TailResult, Walker};
use crate::diagnostics::{Code, Effect, Finding};
use crate::source::{CHUNK, Cause, Source};

/// No deflate data comes to more than this many times its length.
const MAX_RATIO: u64 = 1032;
/// How many bytes of a hole may have been block headers, which give no output.
const OVERHEAD: u64 = 1024;

/// How to read a damaged stream.
pub struct Resumption {
    holes: Vec<Range<u64>>,
    /// Why the holes could not be read. `None` if they read as zeros.
    cause: Option<Cause>,
    /// The offset of the tail in the content, and where it starts in the stream.
    tail: Option<(u64, Inflater)>,
    /// The content's size. If that is not known and there is no tail, this is the head's length.
    pub size: u64,
    pub has_its_size: bool,
}

impl Resumption {
    /// The finding about the holes that the stream is read past.
    pub fn finding(&self, effect: Effect) -> Finding {
        let zeroed = || Finding::new(Code::Corrupt, effect, "its gzip data has sectors of zeros");
        self.cause.map_or_else(zeroed, |cause| cause.into_finding(effect))
    }

    /// Plans the reading of one gzip member. `size` is the content's, if anything but the trailer tells it. `None` if holes do not
    /// explain the damage.
    pub fn plan(encoded: &Encoded, size: Option<u64>) -> Option<Self> {
        let Damage { ranges: holes, cause, used } = encoded.damage()?;
        let source = &encoded.source;
        let mut packed = Packed::new(source, &holes);
        let judge = |trailer: &Trailer| match size {
            Some(size) if trailer.size == size as u32 => TailResult::Own,
            None if trailer.end >= used && source.read(trailer.end - 4..trailer.end).is_ok() => TailResult::Own,
            None if source.peek(trailer.end..trailer.end + 2) == [0x1f, 0x8b] => TailResult::Beyond,
            _ => TailResult::Other,
        };
        let mut head = Walker::new(Inflater::at(0, InflaterState::GzipHeader), &holes);
        let walk = head.follow(&mut packed, &holes);
        if !walk.is_self_contained || size.is_some_and(|size| walk.length > size) {
            return None;
        }
        let (size, tail) = match &walk.end {
            Step::End(trailer)
                if head.next_hole > 0
                    && trailer.size == walk.length as u32
                    && matches!(judge(trailer), TailResult::Own) =>
            {
                (Some(walk.length), None)
            }
            Step::Hole => {
                let tail = Search { packed: &mut packed, holes: &holes, judge: &judge }.find(&head, &walk);
                let skipped = |tail: &Tail| tail.start.position.saturating_sub(head.inflater.position) / 8;
                match tail.and_then(|tail| Some((size_with(walk.length, skipped(&tail), &tail, size)?, tail))) {
                    Some((size, tail)) => (Some(size), Some((size - tail.length, tail.start))),
                    // A size that the packed data could not reach is ignored, since it would only fill the disk with
                    // zeros.
                    None => (size.filter(|&size| size <= source.len().saturating_mul(MAX_RATIO)), None),
                }
            }
            _ => return None,
        };
        let is_spoiled = packed.is_spoiled;
        (!is_spoiled).then(|| Self {
            holes,
            cause,
            tail,
            has_its_size: size.is_some(),
            size: size.unwrap_or(walk.length),
        })
    }

    /// Writes all of the content, with zeros for unknown bytes. Returns ranges that cover those.
    pub fn write(&self, source: &Source, out: &mut dyn Write) -> io::Result<Vec<Range<u64>>> {
        let mut packed = Packed::new(source, &self.holes);
        let mut output = Inflated::new(out);
        let head = (0, Inflater::at(0, InflaterState::GzipHeader));
        for (offset, start) in [&head].into_iter().chain(&self.tail) {
            output.skip_to(*offset)?;
            let mut walker = Walker::new(start.clone(), &self.holes);
            loop {
                match walker.step(&mut packed, &self.holes) {
                    Step::Symbol(symbol) if output.len() + symbol.length() as u64 <= self.size => {
                        output.push(symbol)?
                    }
                    Step::Unknown => output.skip_to(self.size.min(output.len() + 1))?,
                    _ => break,
                }
            }
        }
        output.skip_to(self.size)?;
        let unknown = output.finish()?;
        Ok(if packed.is_spoiled { Vec::from_iter(std::iter::once(0..self.size)) } else { unknown })
    }
}

/// The content's size, if the gap that it leaves between the head and the tail is plausible for the `skipped` packed
/// bytes.
fn size_with(head_length: u64, skipped: u64, tail: &Tail, stated: Option<u64>) -> Option<u64> {
    let known = head_length + tail.length;
    let least = known + skipped.saturating_sub(OVERHEAD) / 2;
    let by_trailer = least + u64::from(tail.trailer.size.wrapping_sub(least as u32));
    Some(stated.unwrap_or(by_trailer))
        .filter(|size| (least..=known.saturating_add((skipped + 1).saturating_mul(MAX_RATIO))).contains(size))
}

/// A text may have millions of short unknown ranges. Past this many, the closest are joined.
const MAX_RANGES: usize = 1 << 17;

struct Inflated<'a> {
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

impl<'a> Inflated<'a> {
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
    fn skip_to(&mut self, end: u64) -> io::Result<()> {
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
