//! The journal of a disk that was unplugged while it was mounted. It has the newest records, which Linux would copy to their
//! places on mounting. Its numbers are big-endian.

use std::collections::BTreeMap;

use crate::diagnostics::Result;
use crate::source::{Cursor, Source, Splice};
use crate::tree::disk::Clusters;
use crate::tree::disk::records::read;

const MAGIC: u32 = 0xc03b_3998;
const DESCRIPTOR: u32 = 1;
const COMMIT: u32 = 2;
const REVOKE: u32 = 5;
const HEADER: usize = 12;

struct Features {
    is_64_bit: bool,
    /// The version of the checksums, or 0.
    checksums: u32,
}

/// A newer copy of a block.
#[derive(Clone, Copy)]
struct NewBlock {
    /// Its block in the journal.
    at: u64,
    /// Set if the block starts with the journal's magic number, which its copy has zeros for.
    is_escaped: bool,
}

/// What one transaction does: it writes a block, or revokes the earlier copies of it.
type Change = (u64, Option<NewBlock>);

/// The partition as the journal's finished transactions leave it. `is_whole` is cleared if some of those cannot be read.
pub fn replayed(partition: &Source, journal: &Source, blocks: Clusters, is_whole: &mut bool) -> Result<Source> {
    let mut newest = BTreeMap::new();
    *is_whole &= read_transactions(journal, blocks, &mut newest)?;
    let mut pieces = Vec::new();
    let mut end = 0;
    for (&block, copy) in newest.range(..partition.len() / blocks.size) {
        let (start, from) = (blocks.offset(block), blocks.offset(copy.at));
        let escaped = if copy.is_escaped { 4 } else { 0 };
        pieces.push((end, partition.part(end..start)));
        pieces.push((start, journal.part(0..escaped)));
        pieces.push((start + escaped, journal.part(from + escaped..from + blocks.size)));
        end = start + blocks.size;
    }
    pieces.push((end, partition.part(end..u64::MAX)));
    Ok(Splice::join(pieces))
}

/// Collects the last copy of each block. False if the journal is damaged.
fn read_transactions(journal: &Source, blocks: Clusters, newest: &mut BTreeMap<u64, NewBlock>) -> Result<bool> {
    let word = |bytes: &[u8], at: usize| Cursor::at(bytes, at).u32_be();
    let header = read(journal, 0, blocks.size)?.and_then(|bytes| {
        word(&bytes, 0).filter(|&magic| magic == MAGIC)?;
        let [length, first, sequence, start, flags] = [16, 20, 24, 28, 40].map(|at| word(&bytes, at));
        Some((u64::from(first?)..u64::from(length?).min(journal.len() / blocks.size), sequence?, start?, flags?))
    });
    let Some((ring, mut sequence, start, flags)) = header else { return Ok(false) };
    let checksums =
        [(0x10, 3), (8, 2)].into_iter().find(|(flag, _)| flags & flag != 0).map_or(0, |(_, version)| version);
    let features = Features { is_64_bit: flags & 2 != 0, checksums };
    // A start of 0 marks an empty journal.
    let start = if start == 0 { return Ok(true) } else { u64::from(start) };
    let mut places = (start..ring.end).chain(ring.start..start.min(ring.end));
    let mut changes = Vec::new();
    while let Some(place) = places.next() {
        let Some(block) = read(journal, blocks.offset(place), blocks.size)? else { return Ok(false) };
        match [0, 4, 8].map(|at| word(&block, at)) {
            [Some(MAGIC), Some(kind), Some(own)] if own == sequence => match kind {
                DESCRIPTOR => changes.extend(features.written(&block, &mut places)),
                REVOKE => changes.extend(features.revoked(&block)),
                COMMIT => {
                    // A revocation also holds for the copies in its own transaction.
                    changes.sort_by_key(|(_, copy): &Change| copy.is_none());
                    for (block, copy) in changes.drain(..) {
                        match copy {
                            Some(copy) => newest.insert(block, copy),
                            None => newest.remove(&block),
                        };
                    }
                    sequence = sequence.wrapping_add(1);
                }
                _ => break,
            },
            _ => break,
        }
    }
    Ok(true)
}

impl Features {
    /// The blocks that a descriptor lists. Their copies follow it, at the next `places`.
    fn written(&self, descriptor: &[u8], places: &mut impl Iterator<Item = u64>) -> Vec<Change> {
        const ESCAPED: u8 = 1;
        const SAME_UUID: u8 = 2;
        const LAST: u8 = 8;
        let tag_size = match self.checksums {
            3 => 16,
            version => 8 + version as usize + if self.is_64_bit { 4 } else { 0 },
        };
        let tail = if self.checksums > 0 { 4 } else { 0 };
        let mut tags = Cursor::new(descriptor.get(HEADER..descriptor.len() - tail).unwrap_or_default());
        let mut changes = Vec::new();
        while let Some(tag @ &[a, b, c, d, _, _, _, flags, ..]) = tags.take(tag_size)
            && let Some(at) = places.next()
        {
            let high = Cursor::at(tag, 8).u32_be().filter(|_| self.is_64_bit).unwrap_or(0);
            let block = u64::from(high) << 32 | u64::from(u32::from_be_bytes([a, b, c, d]));
            changes.push((block, Some(NewBlock { at, is_escaped: flags & ESCAPED != 0 })));
            if flags & LAST != 0 || flags & SAME_UUID == 0 && tags.take(16).is_none() {
                break;
            }
        }
        changes
    }

    fn revoked(&self, block: &[u8]) -> Vec<Change> {
        let used = Cursor::at(block, HEADER).u32_be().and_then(|used| block.get(HEADER + 4..used as usize));
        let mut numbers = Cursor::new(used.unwrap_or_default());
        let next = || if self.is_64_bit { numbers.u64_be() } else { numbers.u32_be().map(u64::from) };
        std::iter::from_fn(next).map(|block| (block, None)).collect()
    }
}
