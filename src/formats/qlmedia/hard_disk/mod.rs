//! QLWA hard disks, as in `QXL.WIN`.

mod chains;

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::file::{File, Standing};
use super::medium::{Medium, Places, about_left_out, may_be_shifted};
use super::slot::Slot;
use super::volume::{InspectDetails, Use, Volume};
use super::{directory, remains};
use crate::archive::Region;
use crate::diagnostics::{Code, Effect, Finding, Result};
use crate::formats::ql::header::State;
use crate::source::{Cursor, Holes, Source};
use chains::Chains;

pub const MAGIC: &[u8] = b"QLWA";
const HEADER_BYTES: u64 = 64;
const SECTOR: u64 = 512;
const LONGEST_LABEL: usize = 20;

pub struct Header {
    label: Vec<u8>,
    group_bytes: u64,
    groups: u16,
    free: u16,
    first_free: u16,
    root: u16,
    root_length: u32,
}

impl Header {
    pub fn parse(head: &[u8]) -> Option<Self> {
        let number = |offset: usize| Cursor::at(head, offset).u16_be();
        let label = head.strip_prefix(MAGIC)?.get(2..2 + LONGEST_LABEL.min(number(4)?.into()))?.into();
        let group_bytes = SECTOR * u64::from(number(34)?);
        let groups = number(42)?;
        let free = number(44)?;
        let first_free = number(50)?;
        let root = number(52)?;
        let root_length = Cursor::at(head, 54).u32_be()?;
        // Text that starts with the same letters has no zeros.
        (group_bytes > 0 && groups > 0 && head.get(..HEADER_BYTES as usize)?.contains(&0)).then_some(Self {
            label,
            group_bytes,
            groups,
            free,
            first_free,
            root,
            root_length,
        })
    }

    fn describe(&self) -> Region {
        Region::new(0..HEADER_BYTES, "header", "").containing([
            Region::new(34..36, "sectors a group", self.group_bytes / SECTOR),
            Region::new(42..44, "groups", self.groups),
            Region::new(44..46, "free groups", self.free),
            Region::new(50..52, "first free group", self.first_free),
            Region::new(52..54, "directory's first group", self.root),
            Region::new(54..58, "directory's length", self.root_length),
        ])
    }
}

pub fn read(source: &Source, header: &Header, wants_deleted: bool) -> Result<Volume> {
    let medium = Medium { source: source.clone(), unit: "group", unit_bytes: header.group_bytes, places: Places::Even };
    let map_end = HEADER_BYTES + 2 * u64::from(header.groups);
    let mut holes = Holes::default();
    let map = medium.source.salvage(HEADER_BYTES..map_end, &mut holes)?;
    let next = map.as_chunks().0.iter().map(|&link| u16::from_be_bytes(link)).collect();
    let map_groups = medium.blocks_for(map_end) as usize;
    let mut chains = Chains::new(next, header.group_bytes, map_groups, header.first_free.into(), header.free.into());
    let shown = InspectDetails {
        kind: "a hard disk",
        label: header.label.clone(),
        header: Some(header.describe()),
        ..InspectDetails::default()
    };
    let mut volume = Volume::new(medium, Vec::new(), shown);
    volume.findings.extend(
        holes.lost().next().map(|first| {
            Finding::incomplete(Code::Unreadable, "a part of the map cannot be read").at(first.range.start)
        }),
    );
    volume.image_bytes = u64::from(header.groups) * header.group_bytes;
    let walked = directory::walk(&mut volume, &mut chains, header.root.into(), header.root_length.into())?;
    chains.resolve_crossings(&mut volume.files);
    if chains.is_free_sound {
        let orphans = orphans(&volume.medium, &mut chains)?;
        walked.adopt(&mut volume, orphans, wants_deleted);
    } else {
        let effect = if walked.may_be_wiped() { Effect::Incomplete } else { Effect::None };
        volume.findings.push(Finding::new(
            Code::Corrupt,
            effect,
            "the free list is damaged, so files without an entry cannot be found",
        ));
    }
    if wants_deleted {
        find_deleted(&mut volume, &chains.free, &walked.deleted)?;
    }
    check_length(&mut volume);
    Ok(Volume { uses: chains.uses, ..volume })
}

/// Doubts every file if sectors may have been left out of the image. Unlike a floppy's, no file here shows its own place.
fn check_length(volume: &mut Volume) {
    let lacking = volume.image_bytes.saturating_sub(volume.medium.source.len());
    let Some(finding) = about_left_out(lacking, SECTOR) else {
        return volume.findings.extend(volume.medium.about_length(volume.image_bytes));
    };
    volume.findings.push(finding.hint("image the disk again with ddrescue, which keeps each sector in its place"));
    for file in volume.files.iter_mut().filter(|file| file.standing != Standing::Directory) {
        file.doubts.push(may_be_shifted());
    }
}

/// The chains that are neither free, the map's nor a file's.
fn orphans(medium: &Medium, chains: &mut Chains) -> Result<Vec<File>> {
    chains.take_unused(chains.next(0), Use::Map);
    let unused: Vec<u32> =
        (0..).zip(&chains.uses).filter(|&(_, &usage)| usage == Use::Unknown).map(|(group, _)| group).collect();
    let followers: foldhash::HashSet<_> = unused.iter().map(|&group| chains.next(group)).collect();
    let mut orphans = Vec::new();
    for first in unused.into_iter().filter(|group| !followers.contains(group)) {
        let mut file = File { standing: Standing::Orphan, ..File::default() };
        for group in chains.take_unused(first, Use::Taken) {
            file.push(group);
        }
        if file.blocks.len() > 1 || !medium.is_blank(first)? {
            orphans.push(remains::identify(medium, file, None, first)?);
        }
    }
    Ok(orphans)
}

/// Adds the deleted files. Deleting merges a file's chain into the sorted free one, so only its first group is still
/// known. `slots` are what the directories have left, each with that group.
fn find_deleted(volume: &mut Volume, free: &[u32], slots: &[(u32, Slot)]) -> Result<()> {
    let is_free = free.iter().collect::<HashSet<_>>();
    let mut firsts = BTreeMap::new();
    let mut newest_first = slots.to_vec();
    newest_first.sort_by_key(|(_, slot)| std::cmp::Reverse(slot.modified()));
    for (first, slot) in newest_first {
        if is_free.contains(&first) && !firsts.contains_key(&first) && !volume.medium.is_blank(first)? {
            firsts.insert(first, Some(slot));
        } else {
            remains::report_name_only(volume, &slot);
        }
    }
    for &group in free {
        if volume.medium.start(group)?.database != State::Unknown {
            firsts.entry(group).or_insert(None);
        }
    }
    for (place, &first) in free.iter().enumerate() {
        let Some(&slot) = firsts.get(&first) else { continue };
        let rest = free.iter().copied().skip(place + 1).take_while(|group| !firsts.contains_key(group));
        let mut run = remains::run_of(&volume.medium, first, rest)?;
        if slot.is_some() {
            run.doubt("its first group may have been another file's since");
        }
        volume.files.push(remains::identify(&volume.medium, run, slot, first)?);
    }
    Ok(())
}
