//! Finds deleted files on a floppy, and those that its map does not list yet.

use foldhash::{HashMap, HashSet};

use super::map::{BY_GROUP, FREED, Map, next_upwards};
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::ql::header::State;
use crate::formats::qlmedia::file::{File, Standing};
use crate::formats::qlmedia::remains::{self, RIVALS};
use crate::formats::qlmedia::slot::{SLOT_BYTES, Slot};
use crate::formats::qlmedia::volume::{MAX_CLAIM_FACTOR, Use, Volume};

fn free_groups(volume: &Volume) -> Vec<u32> {
    volume.units().filter(|&unit| volume.use_of(unit) == Use::Free).collect()
}

/// Gives each database that was never closed its first group. The map does not list that, but it starts with the file's
/// name.
pub fn find_never_closed(volume: &mut Volume) -> Result<()> {
    let has_nothing =
        |file: &File| file.standing == Standing::Live && file.length == SLOT_BYTES && file.blocks.is_empty();
    if !volume.files.iter().any(has_nothing) {
        return Ok(());
    }
    let mut starts = HashMap::default();
    for unit in free_groups(volume) {
        let start = volume.medium.start(unit)?;
        if let (Some(slot), State::NeverClosed) = (start.slot, start.database) {
            starts.entry(slot.name().to_vec()).or_insert(unit);
        }
    }
    for file in volume.files.iter_mut().filter(|file| has_nothing(file)) {
        if let Some(unit) = file.slot.and_then(|slot| starts.remove(slot.name())) {
            file.push(unit);
        }
    }
    Ok(())
}

struct Search<'a> {
    map: &'a Map,
    /// The first groups of the files so far.
    firsts: HashSet<u32>,
    /// How many more groups may be handed out.
    allowance: u64,
}

/// Adds the deleted files. `slots` are what the directories have left of them, each with its file's number.
pub fn find(volume: &mut Volume, map: &Map, slots: &[(u32, Slot)]) -> Result<()> {
    let firsts = volume.files.iter().filter_map(File::first_unit).collect();
    let allowance = MAX_CLAIM_FACTOR * volume.medium.blocks_for(volume.medium.source.len());
    let mut search = Search { map, firsts, allowance };
    for &(number, slot) in slots {
        match search.first_group(volume, number, &slot)? {
            Some((first, has_rivals)) => search.add(volume, FREED | number & 15, first, Some(slot), has_rivals)?,
            None => remains::report_name_only(volume, &slot),
        }
    }
    // Some drivers wipe the whole entry.
    for number in FREED..FREED + 16 {
        for &first in map.holders(number, 0) {
            if !search.firsts.contains(&first) && !volume.medium.is_blank(first)? {
                search.add(volume, number, first, None, false)?;
            }
        }
    }
    // Some drivers wipe the group's entry in the map too, so free groups are searched for databases.
    let free = free_groups(volume);
    for (place, &first) in free.iter().enumerate() {
        if !search.firsts.contains(&first) && volume.medium.start(first)?.database != State::Unknown {
            let run = remains::run_of(&volume.medium, first, free.iter().copied().skip(place + 1))?;
            volume.files.push(remains::identify(&volume.medium, run, None, first)?);
        }
    }
    if search.allowance == 0 {
        volume
            .findings
            .push(Finding::incomplete(Code::Limit, "the map claims too much for deleted files, so some are truncated"));
    }
    Ok(())
}

impl Search<'_> {
    /// The first group of a deleted file, and whether another group fits as well.
    fn first_group(&mut self, volume: &Volume, number: u32, slot: &Slot) -> Result<Option<(u32, bool)>> {
        let rivals = self.map.holders(FREED | number & 15, 0);
        if let Some(first) = number.checked_sub(BY_GROUP) {
            return Ok(
                (rivals.binary_search(&first).is_ok() && !self.firsts.contains(&first)).then_some((first, false))
            );
        }
        // A real map has only a few candidates. In junk, each of thousands of slots would try thousands.
        const RIVALS_TRIED: usize = 64;
        let mut unnamed = Vec::new();
        for &first in rivals.iter().take(RIVALS_TRIED).filter(|first| !self.firsts.contains(first)) {
            match volume.medium.start(first)?.slot {
                Some(leading) if leading.name() == slot.name() => return Ok(Some((first, false))),
                None if !volume.medium.is_blank(first)? => unnamed.push(first),
                _ => {}
            }
        }
        Ok(unnamed.first().map(|&first| (first, unnamed.len() > 1)))
    }

    fn add(
        &mut self,
        volume: &mut Volume,
        number: u32,
        first: u32,
        slot: Option<Slot>,
        has_rivals: bool,
    ) -> Result<()> {
        let wanted =
            volume.medium.start(first)?.database_length.map_or(u64::MAX, |length| volume.medium.blocks_for(length));
        let mut file = File { standing: Standing::Deleted, ..File::default() };
        let mut previous = first;
        file.push(first);
        self.firsts.insert(first);
        if has_rivals {
            file.doubt(RIVALS);
        }
        for block in (1..).take_while(|&block| u64::from(block) < wanted) {
            let rivals = self.map.holders(number, block);
            let Some(next) = next_upwards(rivals, previous).filter(|_| self.allowance > 0) else { break };
            if rivals.len() > 1 {
                file.doubt(RIVALS);
            }
            file.push(next);
            (previous, self.allowance) = (next, self.allowance - 1);
        }
        volume.files.push(remains::identify(&volume.medium, file, slot, first)?);
        Ok(())
    }
}
