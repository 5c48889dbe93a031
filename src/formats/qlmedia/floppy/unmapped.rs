//! Files in the groups whose part of the map is lost. A group says nothing of its owner, but a file's start may show, and
//! most files lie in one run.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::diagnostics::Result;
use crate::formats::qlmedia::file::{Block, File, Standing};
use crate::formats::qlmedia::remains::{self, GUESSED_ORDER};
use crate::formats::qlmedia::slot::Slot;
use crate::formats::qlmedia::volume::{Use, Volume};

/// The groups that have not been assigned to a file.
#[derive(Default)]
struct Vacant {
    /// The vacant groups in which a file seems to start.
    starts: BTreeSet<u32>,
    /// The starts that repeat an entry, by its name.
    named: HashMap<Vec<u8>, Vec<(u32, Slot)>>,
    others: BTreeSet<u32>,
}

/// Guesses the missing groups of the listed files, and adds the files that only their start shows.
pub fn place(volume: &mut Volume, is_directory_damaged: bool, wants_deleted: bool) -> Result<()> {
    let mut vacant = Vacant::of(volume)?;
    for file in volume.files.iter_mut().filter(|file| file.standing == Standing::Live) {
        vacant.complete(file, volume.medium.blocks_for(file.length));
    }
    let has_no_start = |file: &File| file.first_unit().is_none() && !file.content().is_empty();
    let may_be_live = is_directory_damaged || volume.files.iter().any(has_no_start);
    if !may_be_live && !wants_deleted {
        return Ok(());
    }
    for &first in &vacant.starts {
        let rest = (first + 1..).take_while(|group| vacant.others.contains(group));
        let mut run = remains::run_of(&volume.medium, first, rest)?;
        if may_be_live {
            run.standing = Standing::Live;
            run.doubt("it may be a deleted file");
        }
        volume.files.push(remains::identify(&volume.medium, run, None, first)?);
    }
    Ok(())
}

impl Vacant {
    fn of(volume: &Volume) -> Result<Self> {
        let mut vacant = Self::default();
        for group in volume.units().filter(|&group| volume.use_of(group) == Use::Unknown) {
            let start = volume.medium.start(group)?;
            if start.is_a_file() { &mut vacant.starts } else { &mut vacant.others }.insert(group);
            if let Some(leading) = start.slot {
                vacant.named.entry(leading.name().into()).or_default().push((group, leading));
            }
        }
        Ok(vacant)
    }

    /// Takes the start that has the entry's name, and if possible its length too.
    fn take_start(&mut self, slot: &Slot) -> Option<u32> {
        let same_name = self.named.remove(slot.name())?;
        let (group, _) = same_name.iter().find(|(_, leading)| leading.is_copy_of(slot)).or(same_name.first())?;
        self.starts.take(group)
    }

    /// Gives a file its start, and for each other missing block the group after that of the block before.
    fn complete(&mut self, file: &mut File, needed: u64) {
        if file.first_unit().is_none()
            && let Some(unit) = file.slot.and_then(|slot| self.take_start(&slot))
        {
            file.blocks.insert(0, Block { number: 0, unit });
            file.doubt("its first group is found by its name, and may be an older file's");
        }
        let mut known = std::mem::take(&mut file.blocks).into_iter().peekable();
        while let Some(mut block) = known.next() {
            file.blocks.push(block);
            let end = known.peek().map_or(needed, |next| needed.min(next.number.into()));
            while u64::from(block.number) + 1 < end && self.others.remove(&(block.unit + 1)) {
                block = Block { number: block.number + 1, unit: block.unit + 1 };
                file.blocks.push(block);
                file.doubt(GUESSED_ORDER);
            }
        }
    }
}
