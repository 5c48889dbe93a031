//! The elements of a long JSON list, each parsed from a slice. That is several times faster than from a stream.

use std::io::{self, Read};

use serde::de::Error as _;

pub const WINDOW: usize = 256 << 10;
/// No file's record comes near this.
const LONGEST_ELEMENT: usize = 4 << 20;

/// The unread part of a stream, as far as it has been fetched.
pub struct Window<R> {
    stream: R,
    bytes: Vec<u8>,
    read: usize,
    /// Of `bytes` in the stream.
    start: u64,
}

/// Parses the element that some bytes start with, and gives its length.
pub type Parse<'a> = &'a mut dyn FnMut(&[u8]) -> serde_json::Result<usize>;

/// The value that `bytes` start with, and its length.
pub fn first_value<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> serde_json::Result<(T, usize)> {
    let mut values = serde_json::Deserializer::from_slice(bytes).into_iter();
    let value = values.next().unwrap_or_else(|| serde_json::from_slice(b""))?;
    Ok((value, values.byte_offset()))
}

impl<R: Read> Window<R> {
    pub fn new(stream: R) -> Self {
        Self { stream, bytes: Vec::new(), read: 0, start: 0 }
    }

    pub fn position(&self) -> u64 {
        self.start + self.read as u64
    }

    fn rest(&self) -> &[u8] {
        self.bytes.get(self.read..).unwrap_or_default()
    }

    /// False at the end of the stream.
    fn fetch(&mut self) -> io::Result<bool> {
        self.bytes.drain(..self.read);
        (self.start, self.read) = (self.position(), 0);
        self.bytes.reserve(WINDOW);
        Ok((&mut self.stream).take(WINDOW as u64).read_to_end(&mut self.bytes)? > 0)
    }

    #[inline]
    pub fn next_byte(&mut self) -> io::Result<Option<u8>> {
        if self.rest().is_empty() {
            self.fetch()?;
        }
        let byte = self.rest().first().copied();
        self.read += usize::from(byte.is_some());
        Ok(byte)
    }

    fn next_mark(&mut self) -> serde_json::Result<Option<u8>> {
        loop {
            match self.next_byte().map_err(serde_json::Error::io)? {
                Some(b' ' | b'\t' | b'\r' | b'\n') => {}
                mark => return Ok(mark),
            }
        }
    }

    /// Goes from after a list's `[` to after its `]`.
    pub fn each_element(&mut self, parse: Parse) -> serde_json::Result<()> {
        match self.next_mark()? {
            Some(b']') => return Ok(()),
            first => self.read -= usize::from(first.is_some()),
        }
        loop {
            match parse(self.rest()) {
                Ok(length) => self.read += length,
                Err(error) => {
                    // Any error may come from the window's edge: serde_json calls a number cut after its dot invalid.
                    if self.rest().len() < LONGEST_ELEMENT && self.fetch().map_err(serde_json::Error::io)? {
                        continue;
                    }
                    return Err(self.fault_in_element(&error));
                }
            }
            match self.next_mark()? {
                Some(b',') => {}
                Some(b']') => return Ok(()),
                _ => return Err(self.fault("a list of files breaks off")),
            }
        }
    }

    fn fault_in_element(&self, error: &serde_json::Error) -> serde_json::Error {
        if error.is_eof() && self.rest().len() < LONGEST_ELEMENT {
            return self.fault("a list of files is cut short");
        }
        self.fault(&format!("{error} of the file"))
    }

    fn fault(&self, what: &str) -> serde_json::Error {
        serde_json::Error::custom(format!("{what} at byte {}", self.position()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(after_bracket: &str) -> Option<f64> {
        let mut sum = 0.0;
        let mut add = |bytes: &[u8]| {
            let ((number, _), length) = first_value::<(f64, String)>(bytes)?;
            sum += number;
            Ok(length)
        };
        Window::new(after_bracket.as_bytes()).each_element(&mut add).ok().map(|()| sum)
    }

    #[test]
    fn a_list_has_commas_between_its_elements_and_an_end() {
        assert_eq!(sum(r#" [-1.5e1, ""] , [1, ""]]"#), Some(-14.0));
        assert_eq!(
            [" ]", "", r#"[1,""]"#, r#"[1,""],]"#, r#"[1,""] [1,""]]"#].map(sum),
            [Some(0.0), None, None, None, None]
        );
    }
}
