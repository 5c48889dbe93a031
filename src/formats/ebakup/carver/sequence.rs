//! Follows a file of `db` from block to block where no table lists them, and tells a damaged block from another file's data.

use std::ops::Range;

use foldhash::HashSet;
use rangemap::RangeSet;

use crate::formats::ebakup::blocks::Framing;
use crate::formats::ebakup::item::{self, Item};
use crate::formats::ebakup::settings::Magic;
use crate::source::{Cause, SECTOR, Source, Splice, is_all_zeros, used_length};

/// A gap of more blocks than this, all full of data, is taken for a large file.
const MAX_GAP: usize = 16;
/// A block with this many zeros before its last bytes is taken to end in padding and a digest.
const PADDING: usize = 8;

pub struct Sequence<'a> {
    magic: Magic,
    framing: Framing,
    pieces: &'a mut Splice,
    disk: &'a Source,
    claims: &'a mut RangeSet<u64>,
    /// What the blocks have held so far. It is read only once there is a block to decide on.
    seen: Option<Seen>,
    /// Where the block that was added last ends on the disk.
    next: u64,
    has_bad_block: bool,
    is_last_block_bad: bool,
}

/// Whether `place` has data and then zeros, as the last cluster of a file does.
pub fn ends_another_file(place: &Source) -> bool {
    !is_all_zeros(place.head()) && place.peek(place.len().saturating_sub(2)..place.len()) == [0, 0]
}

impl<'a> Sequence<'a> {
    pub fn new(
        magic: Magic,
        framing: Framing,
        pieces: &'a mut Splice,
        disk: &'a Source,
        claims: &'a mut RangeSet<u64>,
    ) -> Self {
        let next = pieces.ranges().next_back().map_or(0, |last| last.end);
        Self { magic, framing, pieces, disk, claims, seen: None, next, has_bad_block: false, is_last_block_bad: false }
    }

    /// Adds the blocks that follow directly, up to `end`, and those among `others` that fit. Unless the file's end `is_open`,
    /// only sound blocks count, which a stale table may have left out.
    pub fn extend(&mut self, others: &[u64], end: u64, is_open: bool) {
        let may_lack_blocks = is_open && self.magic == Magic::Snapshot;
        let mut candidates = others.iter().copied();
        loop {
            while self.next < end && self.add(self.next, false, may_lack_blocks) {}
            let gap_start = self.next;
            let was_full = may_lack_blocks && !self.is_last_block_bad && self.is_full();
            let found = candidates
                .by_ref()
                .filter(|&offset| offset > gap_start)
                .find(|&offset| self.add(offset, false, may_lack_blocks));
            if was_full && self.seems_lost(gap_start..found.unwrap_or(gap_start + self.framing.size)) {
                self.add_lost_block();
            }
            if found.is_none() {
                break;
            }
        }
        // The folders of the blocks that are left over may have been in a lost one.
        for &offset in others.iter().filter(|_| may_lack_blocks) {
            let may_follow = offset < self.next || self.is_last_block_bad || self.is_full();
            if may_follow && self.add(offset, true, false) && !self.has_bad_block {
                self.add_lost_block();
            }
        }
    }

    fn seen(&mut self) -> &mut Seen {
        self.seen.get_or_insert_with(|| {
            let mut seen =
                Seen { magic: self.magic, folders: HashSet::from_iter([0]), names: HashSet::default(), is_full: true };
            let file = self.pieces.over(self.disk);
            for block in (1..file.len() / self.framing.size).filter_map(|block| self.framing.read(&file, block).ok()) {
                seen.admits(&block, true);
            }
            seen
        })
    }

    /// Whether ebakup would have gone on to another block after the last one.
    fn is_full(&mut self) -> bool {
        self.seen().is_full
    }

    /// Adds the block at `offset` if it is unclaimed and could come next.
    fn add(&mut self, offset: u64, allows_orphans: bool, allows_damage: bool) -> bool {
        let range = offset..offset + self.framing.size;
        let place = self.disk.part(range.clone());
        if self.claims.overlaps(&range) {
            return false;
        }
        let hole = match self.framing.read(&place, 0) {
            Ok(block) if self.seen().admits(&block, allows_orphans) => None,
            Err(_) if allows_damage && self.is_damaged_block(&place.peek(0..u64::MAX), offset == self.next) => {
                Some(Cause::FailedChecksum)
            }
            _ => return false,
        };
        self.is_last_block_bad = hole.is_some();
        self.has_bad_block |= hole.is_some();
        self.next = self.next.max(range.end);
        self.claims.insert(range.clone());
        self.pieces.push(range, hole);
        true
    }

    /// Whether `bytes` still start with entries that fit, or, if they follow directly, still end as a block does.
    fn is_damaged_block(&mut self, bytes: &[u8], follows_directly: bool) -> bool {
        let (data, digest) = bytes.split_at(bytes.len().saturating_sub(self.framing.algorithm.width()));
        let has_digest =
            digest.iter().filter(|&&byte| byte == 0).count() < PADDING && used_length(data) + PADDING <= data.len();
        let mut first = None;
        item::each(0, data, |_, item| first = first.take().or(Some(item)));
        let starts_well = match first {
            Some(Item::Folder { parent, name, .. } | Item::File { parent, name, .. }) => {
                self.seen().is_new(parent, name, false)
            }
            Some(Item::Pair { key, .. }) => {
                self.seen().names.is_empty()
                    && !key.is_empty()
                    && key.iter().all(|&byte| byte == b'-' || byte.is_ascii_lowercase())
                    && has_digest
            }
            _ => false,
        };
        Magic::of(bytes).is_none()
            && (starts_well || follows_directly && has_digest && bytes.len() as u64 == self.framing.size)
    }

    /// Whether a gap after a full block is more likely a block that has been overwritten than the data of other files.
    fn seems_lost(&self, gap: Range<u64>) -> bool {
        let places = gap.step_by(self.framing.size as usize).map(|start| start..start + self.framing.size);
        let is_foreign = |place: Range<u64>| {
            let bytes = self.disk.part(place.clone());
            self.claims.overlaps(&place) || ends_another_file(&bytes) || self.framing.read(&bytes, 0).is_ok()
        };
        let is_blank = places
            .clone()
            .next()
            .is_some_and(|first| is_all_zeros(&self.disk.peek(first.start..first.start + SECTOR as u64)));
        is_blank || places.clone().nth(MAX_GAP).is_none() && !places.into_iter().any(is_foreign)
    }

    fn add_lost_block(&mut self) {
        self.pieces.pad_to(self.pieces.len() + self.framing.size, Some(Cause::Missing));
        self.has_bad_block = true;
    }
}

/// What the blocks of a file have held so far.
struct Seen {
    magic: Magic,
    folders: HashSet<u64>,
    names: HashSet<(u64, Vec<u8>)>,
    /// Set if there is no entry yet, or the last block has no room for another like its longest.
    is_full: bool,
}

impl Seen {
    fn is_new(&self, parent: u64, name: &[u8], has_parent: bool) -> bool {
        (has_parent || self.folders.contains(&parent)) && !self.names.contains(&(parent, name.to_vec()))
    }

    /// Accepts a block if it could come next. ebakup writes definitions first, a folder before what it holds, and no
    /// name twice. An orphan is an entry whose folder is not known.
    fn admits(&mut self, block: &[u8], allows_orphans: bool) -> bool {
        let mut folders = HashSet::default();
        let mut names = Vec::new();
        let mut fits = true;
        let (mut longest, mut used) = (0, 0);
        let fault = item::each(0, block, |span, item| {
            (longest, used) = (longest.max(span.end - span.start), span.end);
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
            fits &= self.is_new(parent, name, allows_orphans || folders.contains(&parent));
            names.push((parent, name.to_vec()));
        });
        fits &= fault.is_none();
        if fits {
            self.folders.extend(folders);
            self.names.extend(names);
            self.is_full = self.names.is_empty() || used + longest > block.len() as u64;
        }
        fits
    }
}
