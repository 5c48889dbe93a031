//! What follows an object's header, in the clear. CBC can be decrypted from any block on.

use std::io::{self, Read};
use std::ops::Range;

use super::cipher::{self, BLOCK, Block, Key};
use super::header::Header;
use crate::input::{Cursor, Source};

const BLOCK_BYTES: u64 = BLOCK as u64;

#[derive(Clone, Copy)]
pub struct Payload<'a> {
    source: &'a Source,
    pub header: Header,
    pub key: Option<&'a Key>,
}

impl<'a> Payload<'a> {
    pub fn new(source: &'a Source, header: Header, key: Option<&'a Key>) -> Self {
        Self { source, header, key }
    }

    /// Whatever follows the content is then none of the object.
    pub fn is_open_ended(&self) -> bool {
        self.source.is_open_ended()
    }

    fn stored_length(&self) -> u64 {
        self.source.len().saturating_sub(self.header.length)
    }

    /// The length without the cipher's padding, and whether that padding is as it should be.
    pub fn measure(&self) -> (u64, bool) {
        let stored = self.stored_length();
        if self.key.is_none() {
            return (stored, true);
        }
        let whole_blocks = stored - stored % BLOCK_BYTES;
        let last_start = whole_blocks.saturating_sub(BLOCK_BYTES);
        let last: Option<Block> = self.peek(last_start..whole_blocks).try_into().ok();
        match last.as_ref().and_then(cipher::unpad) {
            Some(kept) if whole_blocks == stored => (last_start + kept.len() as u64, true),
            _ => (whole_blocks, false),
        }
    }

    /// As much of a short range as can be read.
    pub fn peek(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(range.end.saturating_sub(range.start) as usize);
        // What was read before an error is all that there is to look at. The object then counts as cut there.
        let _ = self.reader(range).read_to_end(&mut bytes);
        bytes
    }

    pub fn reader(&self, range: Range<u64>) -> PayloadReader<'a> {
        PayloadReader { payload: *self, left: range }
    }

    /// `offset` is at the start of a block.
    fn decrypt(&self, key: &Key, offset: u64, out: &mut [u8]) -> io::Result<usize> {
        let start = self.header.length + offset;
        let lead = offset.min(BLOCK_BYTES);
        // On failing media, creep up to the bad sector.
        let bytes = self
            .source
            .read(start - lead..start + out.len() as u64)
            .or_else(|_| self.source.read(start - lead..start + BLOCK_BYTES))?;
        let mut ciphertext = Cursor::new(&bytes);
        let previous = if lead == 0 { self.header.iv } else { ciphertext.array() };
        Ok(key.decrypt(previous.unwrap_or_default(), ciphertext.rest(), out))
    }
}

pub struct PayloadReader<'a> {
    payload: Payload<'a>,
    left: Range<u64>,
}

impl Read for PayloadReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (payload, offset) = (&self.payload, self.left.start);
        let wanted = self.left.end.saturating_sub(offset).min(out.len() as u64);
        let out = out.get_mut(..wanted as usize).unwrap_or_default();
        let in_block = offset % BLOCK_BYTES;
        let count = match payload.key {
            _ if wanted == 0 => 0,
            None => payload.source.reader(payload.header.length + offset..u64::MAX).read(out)?,
            Some(key) if in_block == 0 && wanted >= BLOCK_BYTES => payload.decrypt(key, offset, out)?,
            Some(key) => {
                let mut block = [0; BLOCK];
                let length = payload.decrypt(key, offset - in_block, &mut block)?;
                block.get(in_block as usize..length).unwrap_or_default().read(out)?
            }
        };
        self.left.start += count as u64;
        Ok(count)
    }
}
