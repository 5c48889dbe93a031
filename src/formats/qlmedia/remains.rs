//! Files without a directory entry: how long they were, and what is said of them.

use super::file::{File, Standing};
use super::medium::Medium;
use super::slot::{SLOT_BYTES, Slot};
use super::volume::Volume;
use crate::diagnostics::{Code, Escaped, Finding, Result};
use crate::source::ql_charset;

pub const RIVALS: &str = "several sectors claim one of its blocks, so the choice is a guess";
pub const GUESSED_ORDER: &str = "its groups are taken in their order on the disk, which is a guess";
const UNKNOWN_LENGTH: &str = "its length is unknown, so it ends in bytes that are not its own";

/// Sets a file's length: the `known` one, or else a database's own, or else that of all its blocks.
pub fn measure(medium: &Medium, file: &mut File, known: Option<u64>) -> Result<()> {
    let start = file.first_unit().map(|unit| medium.start(unit)).transpose()?;
    if let Some(length) = known.or(start.and_then(|start| start.database_length)) {
        file.length = length;
        file.blocks.retain(|block| u64::from(block.number) < medium.blocks_for(length));
    } else {
        file.length = file.blocks.last().map_or(SLOT_BYTES, |last| (u64::from(last.number) + 1) * medium.unit_bytes);
        file.doubt(UNKNOWN_LENGTH);
    }
    Ok(())
}

/// Names and measures a file on a disk, whose own header may be stale or junk. `slot` is what a directory has left of
/// it.
pub fn identify(medium: &Medium, blocks: File, slot: Option<Slot>, number: u32) -> Result<File> {
    let leading = blocks.first_unit().map(|unit| medium.start(unit)).transpose()?.and_then(|start| start.slot);
    let leading = leading.filter(|leading| slot.is_none_or(|slot| slot.name() == leading.name()));
    let held = blocks.blocks.last().map(|last| u64::from(last.number) + 1);
    // One driver writes the header only on creating the file, so its length counts only if it fits the blocks.
    let known = leading
        .map(|leading| leading.length)
        .filter(|&length| length > SLOT_BYTES && Some(medium.blocks_for(length)) == held);
    let named = File::unlisted(blocks.standing, slot.or(leading), number);
    let mut file = File { name: named.name, slot: named.slot, ..blocks };
    measure(medium, &mut file, known)?;
    Ok(file)
}

/// A deleted file of `first` and the units after it, as far as one that is blank or starts another file.
pub fn run_of(medium: &Medium, first: u32, rest: impl Iterator<Item = u32>) -> Result<File> {
    let mut file = File { standing: Standing::Deleted, ..File::default() };
    let wanted = medium.start(first)?.database_length.map(|length| medium.blocks_for(length));
    file.push(first);
    for unit in rest {
        let is_enough = match wanted {
            Some(wanted) => file.blocks.len() as u64 >= wanted,
            None => medium.is_blank(unit)?,
        };
        if is_enough || medium.start(unit)?.is_a_file() {
            break;
        }
        file.push(unit);
        file.doubt(GUESSED_ORDER);
    }
    Ok(file)
}

pub fn report_name_only(volume: &mut Volume, slot: &Slot) {
    let name = ql_charset::decode(slot.name());
    volume.findings.push(Finding::harmless(
        Code::Deleted,
        format!("of the deleted file {}, only the name is left", Escaped(name.as_bytes())),
    ));
}
