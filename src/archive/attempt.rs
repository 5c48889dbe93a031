//! Reading an entry, from a spare copy if its own is bad.

use std::io::{self, Write};

use super::entry::Integrity;
use super::error::Result;
use super::finding::Finding;
use super::listing::Listing;

pub struct Attempt<W> {
    pub out: W,
    pub length: u64,
    pub integrity: Integrity,
    /// Which spare it was, if not the entry's own copy.
    pub spare: Option<usize>,
}

struct Counted<W>(W, u64);

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.0.write(bytes)?;
        self.1 += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl dyn Listing + '_ {
    pub fn read_copy<W: Write>(&self, index: usize, spare: Option<usize>, out: W) -> Result<Attempt<W>> {
        let mut counted = Counted(out, 0);
        let integrity = self.extract_copy(index, spare, &mut counted)?;
        Ok(Attempt { out: counted.0, length: counted.1, integrity, spare })
    }

    /// The first copy that is sound, or else the one of which most could be read. Each is tried into a `fresh` writer.
    pub fn best_copy<W: Write>(&self, index: usize, mut fresh: impl FnMut() -> Result<W>) -> Result<Attempt<W>> {
        let mut best = self.read_copy(index, None, fresh()?)?;
        let Integrity::Damaged(fault) = best.integrity.clone() else { return Ok(best) };
        for spare in 0..self.spares(index) {
            let attempt = self.read_copy(index, Some(spare), fresh()?)?;
            if !attempt.integrity.is_damaged() {
                let message = format!("{}; another copy of the content is intact", fault.message);
                return Ok(Attempt { integrity: Integrity::Salvaged(Some(Finding { message, ..fault })), ..attempt });
            }
            if attempt.length > best.length {
                best = Attempt { integrity: best.integrity, ..attempt };
            }
        }
        Ok(best)
    }
}
