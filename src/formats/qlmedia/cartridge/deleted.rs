//! The files in the sectors that no live file uses.

use super::blocks::{LAST_FILE, Pool};
use super::tape::{Claim, Tape};
use crate::diagnostics::Result;
use crate::formats::qlmedia::directory::DirectoryEntry;
use crate::formats::qlmedia::file::{File, Standing};
use crate::formats::qlmedia::medium::is_filler;
use crate::formats::qlmedia::remains::measure;
use crate::formats::qlmedia::slot::{SLOT_BYTES, SlotState};
use crate::formats::qlmedia::volume::{Use, Volume};

const NAMESAKES: &str = "other past files had its number, so it may hold blocks of theirs";
/// The pattern that formatting writes, also into the block header.
const FILLER: Claim = Claim { file: 0xaa, block: 0x55 };

/// Finds the deleted files. `places` are the directory's slots, which may still have their names.
pub fn find(volume: &Volume, tape: &Tape, places: &[DirectoryEntry]) -> Result<Vec<File>> {
    let used: foldhash::HashSet<_> =
        volume.files.iter().flat_map(|file| &file.blocks).map(|block| block.unit).collect();
    let unused = tape.all().filter(|&(unit, sector)| {
        let is_blank = sector.claim == FILLER && is_filler(&sector.data);
        unit != 0 && !is_blank && !used.contains(&unit) && volume.use_of(unit) != Use::Taken
    });
    let pool = Pool { tape, units: unused.map(|(unit, _)| unit).collect() };
    let mut files = Vec::new();
    for number in 1..=LAST_FILE {
        let pool = pool.of_file(number);
        if pool.units.is_empty() {
            continue;
        }
        let place =
            places.iter().find(|place| place.index == u32::from(number) && place.slot.state() == SlotState::Vacant);
        let firsts = pool.claiming(Claim { file: number, block: 0 });
        let starts: Vec<&[u32]> = if firsts.is_empty() { vec![&[]] } else { firsts.chunks(1).collect() };
        for first in starts {
            let leading = first.first().and_then(|&unit| pool.leading(unit));
            let slot = leading.filter(|leading| !leading.name().is_empty()).or(place.map(|place| place.slot));
            let known = leading
                .map(|leading| leading.length)
                .filter(|length| (SLOT_BYTES..=volume.medium.source.len()).contains(length));
            let mut file = File::unlisted(Standing::Deleted, slot, number.into());
            pool.fill(number, first, known.map_or(u64::MAX, |length| volume.medium.blocks_for(length)), &mut file);
            if file.blocks.is_empty() {
                continue;
            }
            measure(&volume.medium, &mut file, known)?;
            if firsts.len() > 1 && file.blocks.len() > 1 {
                file.doubt(NAMESAKES);
            }
            files.push(file);
        }
    }
    Ok(files)
}
