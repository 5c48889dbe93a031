//! Where a section starts, given its end and its CRC, in constant time.
//!
//! The CRC of the bytes up to `end` is that of the section, combined with that of the bytes before its start. So the two
//! CRCs give the third, once it is carried forward over the section's length. Carrying all to the end of the archive
//! instead makes that length drop out, and each block's start has one value to be looked up by.

use crc32fast::Hasher;
use foldhash::HashMap;

use crate::budget::has_memory_for;
use crate::diagnostics::{Error, Result};
use crate::formats::kiss::slot::BLOCK;

/// The most bytes that one of the tables takes for each block, once it has doubled.
const GROWTH_PER_BLOCK: usize = 24;

pub struct Starts {
    length: u64,
    /// The CRC of all bytes before each block so far, and last of all bytes.
    before: Vec<u32>,
    by_value: HashMap<u32, u32>,
}

fn extended(crc: u32, bytes: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(crc);
    hasher.update(bytes);
    hasher.finalize()
}

impl Starts {
    pub fn new(length: u64) -> Self {
        Self { length, before: vec![0], by_value: HashMap::default() }
    }

    fn carried_to_the_end(&self, crc: u32, from: u64) -> u32 {
        let mut hasher = Hasher::new_with_initial(crc);
        hasher.combine(&Hasher::new_with_initial_len(0, self.length.saturating_sub(from)));
        hasher.finalize()
    }

    /// Adds the next block.
    pub fn add(&mut self, bytes: &[u8]) -> Result<()> {
        let too_large = || Error::limit("it is too large to be searched for its files in this much memory");
        let block = u32::try_from(self.before.len() - 1).map_err(|_| too_large())?;
        let is_full = self.before.len() == self.before.capacity() || self.by_value.len() == self.by_value.capacity();
        if is_full && !has_memory_for(self.before.len().saturating_mul(GROWTH_PER_BLOCK)) {
            return Err(too_large());
        }
        let crc = self.before.last().copied().unwrap_or(0);
        self.by_value.insert(self.carried_to_the_end(crc, u64::from(block) * BLOCK), block);
        self.before.push(extended(crc, bytes));
        Ok(())
    }

    /// The start of a section that has this `crc`, and ends with the bytes `last` of the block at `offset`.
    pub fn find(&self, offset: u64, last: &[u8], crc: u32) -> Option<u64> {
        let to_its_end = extended(*self.before.get((offset / BLOCK) as usize)?, last);
        let block = self.by_value.get(&self.carried_to_the_end(to_its_end ^ crc, offset + last.len() as u64))?;
        Some(u64::from(*block) * BLOCK).filter(|&start| start <= offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_and_a_crc_give_the_start() {
        let bytes: Vec<u8> = (0..4000u32).map(|at| (at * at / 7) as u8).collect();
        let mut starts = Starts::new(4000);
        for block in bytes.chunks(512) {
            starts.add(block).unwrap();
        }
        for start in [0, 1024, 3584] {
            assert_eq!(starts.find(3584, &bytes[3584..], crc32fast::hash(&bytes[start..])), Some(start as u64));
        }
        assert_eq!(starts.find(3584, &bytes[3584..3600], crc32fast::hash(&bytes[1000..3600])), None);
    }
}
