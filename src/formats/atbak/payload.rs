//! What follows an object's header, decrypted. CBC can be decrypted from any block on, so a hole costs only one more block.

use std::io::Read;
use std::sync::Arc;

use super::cipher::{self, BLOCK, Block, Key};
use super::header::Header;
use crate::diagnostics::{Error, Result};
use crate::source::{Backing, Cursor, Hole, Holes, Source};

const BLOCK_BYTES: u64 = BLOCK as u64;

#[derive(Clone)]
pub struct Payload {
    /// The decrypted bytes, with the cipher's padding, but without a last block that is cut short.
    pub clear: Source,
    /// The same bytes as they are stored.
    pub stored: Source,
    pub header: Header,
    pub key: Option<Arc<Key>>,
    /// Set if the object was carved, so unrelated bytes may follow its content.
    pub is_open_ended: bool,
    has_cut_block: bool,
}

struct Decrypted {
    ciphertext: Source,
    key: Arc<Key>,
    iv: Block,
}

impl Payload {
    pub fn new(source: &Source, header: Header, key: Option<&Arc<Key>>) -> Self {
        let stored = source.part(header.length..u64::MAX);
        let mut clear = stored.clone();
        let cut = clear.len() % BLOCK_BYTES;
        if let Some(key) = key {
            let length = clear.len() - cut;
            let iv = header.iv.unwrap_or_default();
            clear = Source::new(Decrypted { ciphertext: clear, key: key.clone(), iv }, length);
        }
        Self { clear, stored, header, key: key.cloned(), is_open_ended: source.is_open_ended(), has_cut_block: cut > 0 }
    }

    /// The length without the cipher's padding, and whether that padding is as it should be.
    pub fn measure(&self) -> (u64, bool) {
        let length = self.clear.len();
        if self.key.is_none() {
            return (length, true);
        }
        let last_start = length.saturating_sub(BLOCK_BYTES);
        let last: Option<Block> = self.clear.peek(last_start..length).try_into().ok();
        match last.as_ref().and_then(cipher::unpad) {
            Some(kept) if !self.has_cut_block => (last_start + kept.len() as u64, true),
            _ => (length, false),
        }
    }
}

impl Backing for Decrypted {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let end = offset + buffer.len() as u64;
        let blocks = offset - offset % BLOCK_BYTES..end.next_multiple_of(BLOCK_BYTES);
        let mut stored_holes = Holes::default();
        let stored =
            self.ciphertext.salvage(blocks.start.saturating_sub(BLOCK_BYTES)..blocks.end, &mut stored_holes)?;
        let mut ciphertext = Cursor::new(&stored);
        let previous = if blocks.start == 0 { self.iv } else { ciphertext.array().unwrap_or_default() };
        if blocks == (offset..end) {
            self.key.decrypt(previous, ciphertext.rest(), buffer);
        } else {
            let mut whole = vec![0; ciphertext.rest().len()];
            self.key.decrypt(previous, ciphertext.rest(), &mut whole);
            let mut wanted = Cursor::at(&whole, (offset - blocks.start) as usize).rest();
            wanted.read_exact(buffer).map_err(Error::unreadable)?;
        }
        // A block needs all of its own ciphertext, and of the block before it.
        let mut holes = Holes::default();
        for Hole { range, cause } in stored_holes.iter() {
            let end = range.end.next_multiple_of(BLOCK_BYTES) + BLOCK_BYTES;
            holes.add(range.start - range.start % BLOCK_BYTES..end, *cause);
        }
        let holes = holes.within(offset..end);
        holes.blank(buffer, 0);
        Ok(holes)
    }
}
