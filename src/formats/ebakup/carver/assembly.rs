//! Works out which blocks make up which file of `db`. A block does not name its file, so an old table decides, or else
//! the order on the disk.

use foldhash::HashSet;
use rangemap::RangeSet;

use super::sequence::{Sequence, ends_another_file};
use crate::archive::Algorithm;
use crate::formats::ebakup::blocks::Framing;
use crate::formats::ebakup::settings::{Magic, Settings, USUAL_BLOCK};
use crate::formats::{OldFile, OldFiles};
use crate::source::{Source, Splice};

pub const USUAL: Framing = Framing { size: USUAL_BLOCK, algorithm: Algorithm::Sha256 };

/// The start of a block 0.
pub struct Head {
    pub offset: u64,
    pub magic: Magic,
    pub settings: Settings,
    pub framing: Framing,
}

pub struct Assembled<'a> {
    pub head: &'a Head,
    pub pieces: Splice,
    /// Set if any block was chosen only for its place on the disk, or no old table says where the file ends.
    pub is_guessed: bool,
}

pub struct Assembly<'a> {
    pub files: Vec<Assembled<'a>>,
    /// How many snapshot blocks belong to no snapshot, not counting copies of blocks that do.
    pub strays: usize,
    claims: RangeSet<u64>,
}

/// How much an old table says of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Listed {
    All,
    /// Its first blocks, but not where it ends.
    Start,
    Nothing,
}

impl<'a> Assembly<'a> {
    /// Assembles the files. `heads` and `blocks` are in disk order.
    pub fn of(heads: &'a [Head], blocks: &[u64], disk: &Source, old: &dyn OldFiles) -> Self {
        // A budget for reading, since crafted tables could list the same blocks any number of times.
        let mut bytes_left = disk.len().saturating_mul(2);
        let mut claims = RangeSet::new();
        let mut files = Vec::new();
        for head in heads {
            let block_0 = || ((head.offset..head.offset + head.framing.size).into(), Listed::Nothing);
            let (pieces, listed) = by_table(head, disk, old, &mut bytes_left).unwrap_or_else(block_0);
            claims.extend(pieces.ranges());
            files.push((Assembled { head, pieces, is_guessed: listed == Listed::Nothing }, listed));
        }
        let mut next_snapshot = u64::MAX;
        let mut next_index = u64::MAX;
        for (file, listed) in files.iter_mut().rev() {
            let next = match file.head.magic {
                Magic::Main => continue,
                Magic::Snapshot => &mut next_snapshot,
                Magic::Index => &mut next_index,
            };
            let Head { offset, magic, framing, .. } = *file.head;
            let end = std::mem::replace(next, offset);
            let between =
                blocks.partition_point(|&block| block <= offset)..blocks.partition_point(|&block| block < end);
            let others = blocks.get(between).filter(|_| *listed == Listed::Nothing && framing == USUAL);
            let length = file.pieces.len();
            let mut sequence = Sequence::new(magic, framing, &mut file.pieces, disk, &mut claims);
            sequence.extend(others.unwrap_or_default(), end, *listed != Listed::All);
            file.is_guessed |= file.pieces.len() > length;
        }
        let files = files.into_iter().map(|(file, _)| file).collect();
        Self { files, strays: count_strays(blocks, &claims, disk), claims }
    }

    /// Block 0 of each snapshot that has lost it. That lies before definitions which belong to no other snapshot.
    pub fn lost_heads(&self, blocks: &[u64], disk: &Source) -> Vec<Head> {
        let before = |&definitions: &u64| {
            let offset = definitions.checked_sub(USUAL.size)?;
            let place = disk.part(offset..definitions);
            let is_lost = !self.claims.contains(&definitions)
                && first_tag(definitions, disk) == Some(0x21)
                && USUAL.read(&place, 0).is_err()
                && !ends_another_file(&place);
            is_lost.then(|| Head { offset, magic: Magic::Snapshot, settings: Settings::peek(&place), framing: USUAL })
        };
        blocks.iter().filter(|_| self.strays > 0).filter_map(before).collect()
    }
}

/// The likeliest old file that starts with `head`, if most of its blocks are sound, unless another has as many and no bad one.
fn by_table(head: &Head, disk: &Source, old: &dyn OldFiles, bytes_left: &mut u64) -> Option<(Splice, Listed)> {
    let size = head.framing.size;
    let mut damaged = None;
    for (rank, OldFile { pieces, slack }) in old.starting_at(head.offset).into_iter().enumerate() {
        if pieces.is_empty() || !pieces.len().is_multiple_of(size) {
            continue;
        }
        *bytes_left = bytes_left.checked_sub(pieces.len())?;
        let file = pieces.over(disk);
        let is_sound =
            |&block: &u64| head.framing.read(&file, block).is_ok_and(|bytes| block == 0 || Magic::of(&bytes).is_none());
        let sound: Vec<_> = (0..pieces.len() / size).filter(is_sound).collect();
        let count = sound.last().map_or(1, |last| last + 1).max(pieces.len().saturating_sub(slack).div_ceil(size));
        let listed = if count * size == pieces.len() { Listed::All } else { Listed::Start };
        let (pieces, sound) = (pieces.resized(count * size), sound.len() as u64);
        match damaged {
            None if sound == count => return Some((pieces, listed)),
            // A journal also has the lists of a file from before it was whole, so this one may lack the damaged last block.
            Some((_, _, most)) if sound == count && sound >= most => return Some((pieces, Listed::Start)),
            None if rank == 0 && 2 * sound >= count => damaged = Some((pieces, listed, sound)),
            _ => {}
        }
    }
    damaged.map(|(pieces, listed, _)| (pieces, listed))
}

/// The type of the first entry of the block at `offset`, if that is sound.
fn first_tag(offset: u64, disk: &Source) -> Option<u8> {
    USUAL.read(&disk.part(offset..u64::MAX), 0).ok()?.first().copied()
}

fn count_strays(blocks: &[u64], claims: &RangeSet<u64>, disk: &Source) -> usize {
    let holds_entries = |&&offset: &&u64| matches!(first_tag(offset, disk), Some(0x21 | 0x90..=0x94));
    let digest = |&offset: &u64| disk.peek(offset + USUAL.size - USUAL.algorithm.width() as u64..offset + USUAL.size);
    let (used, unused): (Vec<u64>, Vec<u64>) = blocks.iter().partition(|&&offset| claims.contains(&offset));
    let mut strays: HashSet<_> = unused.iter().filter(holds_entries).map(digest).collect();
    for offset in &used {
        if !strays.is_empty() {
            strays.remove(&digest(offset));
        }
    }
    strays.len()
}
