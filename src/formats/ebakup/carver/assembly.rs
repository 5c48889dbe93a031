//! Works out which blocks make up which file of `db`. A block does not name its file, so an old table decides, or else
//! the order on the disk.

use foldhash::HashSet;
use rangemap::RangeSet;

use crate::archive::Algorithm;
use crate::formats::OldFiles;
use crate::formats::ebakup::blocks::Framing;
use crate::formats::ebakup::item::{self, Item};
use crate::formats::ebakup::settings::{Magic, Settings, USUAL_BLOCK};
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
}

impl<'a> Assembly<'a> {
    /// Assembles the files. `heads` and `blocks` are in disk order.
    pub fn of(heads: &'a [Head], blocks: &[u64], disk: &Source, old: &dyn OldFiles) -> Self {
        // A budget for reading, since crafted tables could list the same blocks any number of times.
        let mut bytes_left = disk.len().saturating_mul(2);
        let mut claims = RangeSet::new();
        let mut files = Vec::new();
        for head in heads {
            let listed = by_table(head, disk, old, &mut bytes_left);
            let is_guessed = listed.is_none();
            let pieces = listed.unwrap_or_else(|| (head.offset..head.offset + head.framing.size).into());
            claims.extend(pieces.ranges());
            files.push(Assembled { head, pieces, is_guessed });
        }
        let mut next_snapshot = u64::MAX;
        let mut next_index = u64::MAX;
        for file in files.iter_mut().rev() {
            let next = match file.head.magic {
                Magic::Main => continue,
                Magic::Snapshot => &mut next_snapshot,
                Magic::Index => &mut next_index,
            };
            file.extend(disk, blocks, std::mem::replace(next, file.head.offset), &mut claims);
        }
        Self { files, strays: count_strays(blocks, &claims, disk) }
    }
}

/// The first old file that starts with `head` and is all sound blocks. Failing that, the likeliest if most of its blocks are.
fn by_table(head: &Head, disk: &Source, old: &dyn OldFiles, bytes_left: &mut u64) -> Option<Splice> {
    let mut damaged = None;
    for (rank, pieces) in old.starting_at(head.offset).into_iter().enumerate() {
        if pieces.is_empty() || !pieces.len().is_multiple_of(head.framing.size) {
            continue;
        }
        *bytes_left = bytes_left.checked_sub(pieces.len())?;
        let file = pieces.over(disk);
        let count = pieces.len() / head.framing.size;
        let is_sound =
            |&block: &u64| head.framing.read(&file, block).is_ok_and(|bytes| block == 0 || Magic::of(&bytes).is_none());
        let sound = (0..count).filter(is_sound).count() as u64;
        if sound == count {
            return Some(pieces);
        }
        if rank == 0 && 2 * sound >= count {
            damaged = Some(pieces);
        }
    }
    damaged
}

impl Assembled<'_> {
    /// Adds the unclaimed blocks before `end` that fit. A file that a table lists gets only those right after it, in
    /// case the table is stale.
    fn extend(&mut self, disk: &Source, blocks: &[u64], end: u64, claims: &mut RangeSet<u64>) {
        let framing = self.head.framing;
        let is_listed = !self.is_guessed;
        let mut seen = None;
        let mut next = self.pieces.ranges().next_back().map(|last| last.end);
        while let Some(offset) = next.filter(|&offset| offset < end) {
            let range = offset..offset + framing.size;
            let place = disk.part(range.clone());
            let fits = !claims.overlaps(&range)
                && framing
                    .read(&place, 0)
                    .is_ok_and(|block| seen.get_or_insert_with(|| Seen::in_file(self, disk)).admits(&block));
            next = if fits {
                claims.insert(range.clone());
                self.pieces.push(range.clone(), None);
                self.is_guessed = true;
                Some(range.end)
            } else {
                blocks
                    .get(blocks.partition_point(|&block| block <= offset))
                    .copied()
                    .filter(|_| !is_listed && framing == USUAL)
            };
        }
    }
}

/// What the blocks of a file have held so far.
struct Seen {
    magic: Magic,
    folders: HashSet<u64>,
    names: HashSet<(u64, Vec<u8>)>,
}

impl Seen {
    fn in_file(file: &Assembled, disk: &Source) -> Self {
        let mut seen = Self { magic: file.head.magic, folders: HashSet::from_iter([0]), names: HashSet::default() };
        let source = file.pieces.over(disk);
        for block in
            (1..source.len() / file.head.framing.size).filter_map(|block| file.head.framing.read(&source, block).ok())
        {
            seen.admits(&block);
        }
        seen
    }

    /// Accepts a block if it could come next. ebakup writes definitions first, a folder before what it holds, and no
    /// name twice.
    fn admits(&mut self, block: &[u8]) -> bool {
        let mut folders = HashSet::default();
        let mut names = Vec::new();
        let mut fits = true;
        let fault = item::each(0, block, |_, item| {
            let (parent, name) = match item {
                Item::Content { .. } => return fits &= self.magic == Magic::Index,
                _ if self.magic != Magic::Snapshot => return fits = false,
                Item::Pair { .. } | Item::Extra { .. } => return fits &= self.names.is_empty(),
                Item::Folder { id, parent, name, .. } => {
                    fits &= !self.folders.contains(&id) && folders.insert(id);
                    (parent, name)
                }
                Item::File { parent, name, .. } => (parent, name),
            };
            let name = (parent, name.to_vec());
            fits &= (self.folders.contains(&parent) || folders.contains(&parent)) && !self.names.contains(&name);
            names.push(name);
        });
        fits &= fault.is_none();
        if fits {
            self.folders.extend(folders);
            self.names.extend(names);
        }
        fits
    }
}

fn count_strays(blocks: &[u64], claims: &RangeSet<u64>, disk: &Source) -> usize {
    let holds_entries = |&&offset: &&u64| matches!(*disk.peek(offset..offset + 1), [0x90..=0x94]);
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
