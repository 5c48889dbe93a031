//! Steps through the lists and objects of a JSON history, which can be gigabytes, in a window of it.
//!
//! serde_json parses each element from a slice. Its reader for streams takes two to three times as long.

use std::io::Read;

use serde::de::{DeserializeOwned, Error as _};
use serde_json::{Error, Result};

use crate::source::{CHUNK, Reader};

/// The longest JSON value that is parsed. No file's record comes near it.
const LONGEST_VALUE: usize = 4 << 20;

pub struct Window<'a> {
    stream: Reader<'a>,
    bytes: Vec<u8>,
    /// How many of `bytes` have been parsed.
    parsed: usize,
}

/// The value that `bytes` start with, and its length.
pub fn first_value<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> Result<(T, usize)> {
    let mut values = serde_json::Deserializer::from_slice(bytes).into_iter();
    let value = values.next().unwrap_or_else(|| serde_json::from_slice(b""))?;
    Ok((value, values.byte_offset()))
}

impl<'a> Window<'a> {
    pub fn new(stream: Reader<'a>) -> Self {
        Self { stream, bytes: Vec::new(), parsed: 0 }
    }

    pub fn offset(&self) -> u64 {
        self.stream.offset() - self.rest().len() as u64
    }

    fn rest(&self) -> &[u8] {
        self.bytes.get(self.parsed..).unwrap_or_default()
    }

    /// Reads more of the stream. False at its end.
    fn fetch(&mut self) -> Result<bool> {
        self.bytes.drain(..std::mem::take(&mut self.parsed));
        self.bytes.reserve(CHUNK);
        Ok((&mut self.stream).take(CHUNK as u64).read_to_end(&mut self.bytes).map_err(Error::io)? > 0)
    }

    /// Skips white space, and then `mark` if that comes next. `None` stands for the end of the stream.
    pub fn skip(&mut self, mark: Option<u8>) -> Result<bool> {
        loop {
            self.parsed = self.bytes.len() - self.rest().trim_ascii_start().len();
            if !self.rest().is_empty() || !self.fetch()? {
                let is_next = self.rest().first().copied() == mark;
                self.parsed += usize::from(is_next && mark.is_some());
                return Ok(is_next);
            }
        }
    }

    pub fn expect(&mut self, mark: Option<u8>) -> Result<()> {
        if self.skip(mark)? {
            return Ok(());
        }
        let what = if self.rest().is_empty() { "it is truncated" } else { "a list or an object breaks off" };
        Err(Error::custom(format!("{what} at byte {}", self.offset())))
    }

    /// Consumes the next value with `parse`, which returns it and its length.
    pub fn parse<T>(&mut self, mut parse: impl FnMut(&[u8]) -> Result<(T, usize)>) -> Result<T> {
        self.skip(None)?;
        loop {
            let parsed = parse(self.rest());
            // The window's edge can cause any error, and can make a number look shorter.
            let may_go_on = !matches!(parsed, Ok((_, length)) if length < self.rest().len());
            if may_go_on && self.rest().len() < LONGEST_VALUE && self.fetch()? {
                continue;
            }
            let (value, length) = parsed.map_err(|error| match self.offset() {
                offset if error.is_eof() && self.rest().len() < LONGEST_VALUE => {
                    Error::custom(format!("it is truncated at byte {offset}"))
                }
                offset => Error::custom(format!("{error} of the value at byte {offset}")),
            })?;
            self.parsed += length;
            return Ok(value);
        }
    }

    pub fn value<T: DeserializeOwned>(&mut self) -> Result<T> {
        self.parse(|bytes| first_value(bytes))
    }

    /// Calls `visit` at each element between these brackets. It has to consume that element.
    pub fn each(&mut self, [open, close]: &[u8; 2], mut visit: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.expect(Some(*open))?;
        if self.skip(Some(*close))? {
            return Ok(());
        }
        visit(self)?;
        while self.skip(Some(b','))? {
            visit(self)?;
        }
        self.expect(Some(*close))
    }

    /// Calls `visit` with each key of an object. It has to consume the key's value.
    pub fn each_key(&mut self, mut visit: impl FnMut(&mut Self, String) -> Result<()>) -> Result<()> {
        self.each(b"{}", |window| {
            let key = window.value()?;
            window.expect(Some(b':'))?;
            visit(window, key)
        })
    }
}
