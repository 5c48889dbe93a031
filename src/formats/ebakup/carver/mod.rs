//! Finds a storage on a raw disk. Each block of its `db` ends in its own digest, and the snapshots give every content's
//! size and digest.

mod assembly;
mod sequence;

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashSet;
use jiff::{SignedDuration, Timestamp};

use super::blocks::{Blocks, sound_settings, stated_size};
use super::contents::usual_place;
use super::item::{self, Item};
use super::settings::{Magic, Settings};
use crate::archive::Algorithm;
use crate::budget::Budget;
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted};
use crate::formats::{Carver, Carving, Conclusion, OldFiles, Wanted};
use crate::source::{SECTOR, Source, Splice, is_all_zeros};
use assembly::{Assembled, Assembly, Head, USUAL};

const STORAGE: &str = "storage";
/// Bounds the work on false block 0s, each of which may claim 16 MiB. Their total may exceed the bytes scanned so far
/// by this much.
const HEAD_ALLOWANCE: u64 = 256 << 20;

#[derive(Default)]
pub struct Storages {
    heads: Vec<Head>,
    /// The offsets of the other blocks that seem to have the usual framing. Damaged ones are among them.
    blocks: Vec<u64>,
    head_bytes: u64,
    budget: Arc<Budget>,
}

impl Storages {
    pub fn new(budget: Arc<Budget>) -> Self {
        Self { budget, ..Self::default() }
    }
}

impl Carver for Storages {
    fn spot(&self, window: &[u8], step: usize, spots: &mut Vec<usize>) {
        // A step below a sector means a file system's own record, and no block is small enough to lie in one.
        if step < SECTOR {
            return;
        }
        let is_block = |&at: &usize| match window.get(at..) {
            Some(rest @ [b'e', b'b', b'a', b'k', b'u', b'p', b' ', ..]) => Magic::of(rest).is_some(),
            Some(rest @ [0x21 | 0x22 | 0x90..=0x94 | 0xdd, ..]) => {
                rest.get(..USUAL.size as usize - USUAL.algorithm.width()).is_some_and(item::fills_block)
            }
            _ => false,
        };
        spots.extend((0..window.len()).step_by(step).filter(is_block));
    }

    /// Only records the block. Which file it belongs to is decided once all are known.
    fn measure(&mut self, disk: &Source, spot: u64) -> Result<Option<Carving>> {
        let rest = disk.part(spot..disk.len());
        let Some(magic) = Magic::of(rest.head()) else {
            // Its entries are known to parse. A digest after them, even a wrong one, tells it from a short file.
            let digest = rest.peek(USUAL.size - USUAL.algorithm.width() as u64..USUAL.size);
            self.blocks.extend((!is_all_zeros(&digest)).then_some(spot));
            return Ok(None);
        };
        let peeked = Settings::peek(&rest);
        self.head_bytes += stated_size(&peeked).map_or(0, |size| size.min(rest.len()));
        if self.head_bytes > spot + HEAD_ALLOWANCE {
            return Err(Error::limit("the blocks that seem to be on this disk are past the limit of 256 MiB"));
        }
        // A block 0 that fails here may lie in pieces. If it is damaged, its snapshot still has to be named.
        let is_dated = magic != Magic::Snapshot || peeked.time("start").is_some();
        let head = sound_settings(&rest).or_else(|| is_dated.then_some((peeked, USUAL)));
        self.heads.extend(head.map(|(settings, framing)| Head { offset: spot, magic, settings, framing }));
        Ok(None)
    }

    fn starts(&self) -> Vec<u64> {
        self.heads.iter().map(|head| head.offset).collect()
    }

    fn conclude(&mut self, disk: &Source, old: &dyn OldFiles) -> Conclusion {
        let mut assembly = Assembly::of(&self.heads, &self.blocks, disk, old);
        let lost = assembly.lost_heads(&self.blocks, disk);
        if !lost.is_empty() {
            self.heads.extend(lost);
            self.heads.sort_by_key(|head| head.offset);
            self.heads.dedup_by_key(|head| head.offset);
            assembly = Assembly::of(&self.heads, &self.blocks, disk, old);
        }
        let Assembly { files, strays, .. } = assembly;
        let (snapshots, others): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| file.head.magic == Magic::Snapshot);
        let mut conclusion = Conclusion { findings: doubts(&snapshots, strays), ..Conclusion::default() };
        if snapshots.is_empty() {
            return conclusion;
        }
        // A disk may hold older versions of `db/main` and `db/content`. The longest is the most complete.
        let longest =
            |magic: Magic| others.iter().filter(|file| file.head.magic == magic).max_by_key(|file| file.pieces.len());
        for (name, magic) in [("main", Magic::Main), ("content", Magic::Index)] {
            conclusion.files.extend(longest(magic).map(|file| (format!("{STORAGE}/db/{name}"), file.pieces.clone())));
        }
        let stated = longest(Magic::Main).map(|main| main.head.settings.get("checksum").unwrap_or(b"sha256"));
        conclusion.wanted = contents(&snapshots, stated, disk, &self.budget);
        name(snapshots, disk, &self.budget, &mut conclusion);
        conclusion
    }
}

/// Findings about snapshots that may be incomplete. `strays` is the number of blocks that belong to none.
fn doubts(snapshots: &[Assembled], strays: usize) -> Vec<(&'static str, Finding)> {
    let guessed = snapshots.iter().filter(|snapshot| snapshot.is_guessed).count();
    let mut findings = Vec::new();
    if guessed > 0 {
        let count = counted(guessed, "ebakup snapshot");
        let message = format!("no old table lists the blocks of {count}, so they are taken as they follow each other");
        findings.push((STORAGE, Finding::harmless(Code::Guessed, message)));
    }
    if strays > 0 {
        // Beside snapshots that are all known to be whole, the blocks may be of one that the user removed.
        let effect = if guessed > 0 || snapshots.is_empty() { Effect::Incomplete } else { Effect::None };
        let message = format!("an ebakup snapshot is lost in part: {} of entries fit none", counted(strays, "block"));
        let folder = if snapshots.is_empty() { "" } else { STORAGE };
        findings.push((folder, Finding::new(Code::HistoryLost, effect, message)));
    }
    findings
}

/// Gives each snapshot the path that ebakup would. Further ones of that minute are named like copies, which the storage sorts out.
fn name(snapshots: Vec<Assembled>, disk: &Source, budget: &Arc<Budget>, conclusion: &mut Conclusion) {
    let mut taken = HashSet::default();
    let mut before = None;
    for Assembled { head, pieces, .. } in snapshots {
        let mut start = head.settings.time("start");
        let is_head_sound = sound_settings(&pieces.over(disk)).is_some();
        if start.is_none() && !is_head_sound {
            start = before;
            each_file(&pieces, disk, budget, |_, _, time| start = start.max(time));
            let message = "an ebakup snapshot has lost its date, and is dated by its files and its place on the disk";
            conclusion.findings.push((STORAGE, Finding::doubtful(Code::LatestInDoubt, message)));
            start = start.and_then(|newest| newest.checked_add(SignedDuration::from_mins(1)).ok());
        }
        before = start;
        let mut path = start.map_or("0000/undated".into(), |start| start.strftime("%Y/%m-%dT%H:%M").to_string());
        if head.settings.get("end").is_none() && is_head_sound {
            path += ".new";
        }
        if !taken.insert(path.clone()) {
            path += &format!(" ({})", head.offset);
        }
        conclusion.files.push((format!("{STORAGE}/db/{path}"), pieces));
    }
}

/// Calls `visit` with the content id, size and time of each file of a snapshot. What is wrong with that is reported when it
/// is read.
fn each_file(
    snapshot: &Splice,
    disk: &Source,
    budget: &Arc<Budget>,
    mut visit: impl FnMut(&[u8], u64, Option<Timestamp>),
) {
    let Ok(blocks) = Blocks::open(&snapshot.over(disk), budget) else { return };
    blocks.each(|offset, block| {
        item::each(offset, block, |_, item| {
            if let Item::File { kind, content, size, time, .. } = item
                && kind.has_content()
            {
                visit(content, size, item::decode_time(time));
            }
        })
    });
}

/// The contents that the snapshots name. `stated` is the name of their digest, if `db/main` was found.
fn contents(snapshots: &[Assembled], stated: Option<&[u8]>, disk: &Source, budget: &Arc<Budget>) -> Vec<Wanted> {
    let mut sizes = BTreeMap::new();
    for snapshot in snapshots {
        each_file(&snapshot.pieces, disk, budget, |id, size, _| sizes.extend([(id.to_vec(), size)]));
    }
    let named: Vec<_> = stated.map_or(Algorithm::ALL.into(), |name| Algorithm::named(name).collect());
    let fits = |algorithm: &Algorithm| sizes.keys().any(|id| id.len() == algorithm.width());
    let algorithm = named.into_iter().find(fits).unwrap_or(Algorithm::Sha256);
    let wanted = |(id, size): (Vec<u8>, u64)| {
        let digest = id.get(..algorithm.width())?.into();
        Some(Wanted { path: format!("{STORAGE}/content/{}", usual_place(&id)), size, algorithm, digest })
    };
    sizes.into_iter().filter_map(wanted).collect()
}
