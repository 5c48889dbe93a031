//! A volume's files as entries.

use std::ops::Range;

use super::file::{File, Standing};
use super::medium::is_filler;
use super::slot::Slot;
use super::volume::{Use, Volume};
use super::wrapped;
use crate::archive::{Content, Entries, Entry, Integrity, ReadResult, Stored};
use crate::diagnostics::{Code, Effect, Error, Finding, Result};
use crate::source::{Cause, Source, Splice, is_all_zeros};
use crate::tree::EntryPath;

const DELETED: &str = "it was deleted, and nothing can show that it is still as it was";
const ORPHAN: &str = "no directory lists it";
const LEFT_OPEN: &str = "it is a database that was left open, and may go on past its length";
const READ_ON: &str = "-r, or IMAGE/NAME as INPUT, reads all of a database that was left open";

pub struct VolumeListing {
    volume: Volume,
    wants_headers: bool,
}

pub fn path_of(file: &File) -> EntryPath<'static> {
    EntryPath::from_components(file.is_gone().then_some("deleted").into_iter().chain([file.name.as_str()]))
}

/// All that is wrong or uncertain about a file, as one finding.
pub fn verdict(file: &File) -> Option<Finding> {
    let standing = match file.standing {
        Standing::Deleted => Some(DELETED),
        Standing::Orphan => Some(ORPHAN),
        Standing::Live | Standing::Directory => None,
    };
    let standing = standing.map(|standing| Finding::harmless(Code::Deleted, standing));
    let findings = file.faults.iter().cloned().chain(standing).chain(file.doubts.iter().cloned());
    let finding = findings.reduce(Finding::and_also)?;
    // A deleted file is delivered even when it is damaged, since the user asked for what is left.
    Some(match (file.is_gone(), file.faults.is_empty()) {
        (false, _) => finding,
        (true, true) => finding.with_effect(Effect::None),
        (true, false) => finding.with_effect(Effect::Doubtful),
    })
}

impl VolumeListing {
    pub fn new(mut volume: Volume, wants_headers: bool) -> Self {
        volume.files.retain(|file| file.standing != Standing::Directory);
        Self { volume, wants_headers }
    }

    /// The file's entry, if an emulator's header is to go before it.
    fn headed<'f>(&self, file: &'f File) -> Option<&'f Slot> {
        file.slot.as_ref().filter(|slot| self.wants_headers && slot.program().is_some())
    }

    fn size(&self, file: &File) -> u64 {
        file.content().end - file.content().start + self.headed(file).map_or(0, |_| wrapped::HEADER_BYTES)
    }

    /// The file's bytes, with a hole for each block that is missing or fails its checksum, and then its slack.
    fn spliced(&self, file: &File) -> Result<Source> {
        let content = file.content();
        let mut splice = Splice::default();
        for extent in self.volume.medium.extents(file, content.clone()) {
            if extent.at - content.start > splice.len() && !file.is_filled {
                break;
            }
            splice.pad_to(extent.at - content.start, Some(Cause::Missing));
            splice.push(extent.place, self.volume.has_failed_its_check(extent.unit).then_some(Cause::FailedChecksum));
        }
        // A file of which nothing is left is not padded: zeros alone would look like recovered data.
        if file.is_filled && !splice.is_empty() {
            splice.pad_to(content.end - content.start, Some(Cause::Missing));
        }
        let length = splice.len();
        for place in slack_of(&self.volume, file)? {
            splice.push(place, None);
        }
        Ok(splice.over(&self.volume.medium.source).with_slack_from(length))
    }

    fn judge(&self, file: &File, reading: ReadResult) -> Integrity {
        let found = reading.integrity.into_finding();
        match (verdict(file), found) {
            (Some(verdict), Some(found)) if !file.faults.is_empty() => verdict.with_ranges_of(&found).into(),
            // The medium's tables know of no fault, so the image itself has a hole there.
            (_, Some(found)) => found.into(),
            (Some(verdict), None) => verdict.into(),
            (None, None) if reading.has_slack => Finding::doubtful(Code::NotClosed, LEFT_OPEN).hint(READ_ON).into(),
            (None, None) if self.volume.checks.is_empty() => Integrity::UNCHECKED,
            (None, None) => Integrity::INTACT,
        }
    }
}

impl Entries for VolumeListing {
    fn count(&self) -> usize {
        self.volume.files.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let file = self.volume.files.get(index)?;
        Some(Entry {
            path: path_of(file),
            size: Some(self.size(file)),
            modified: file.slot.and_then(|slot| slot.modified()),
            program: file.slot.and_then(|slot| slot.program()),
            ..Entry::default()
        })
    }

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let file = self.volume.files.get(index).ok_or_else(Error::no_such_entry)?;
        let source = match (self.spliced(file)?, self.headed(file)) {
            // A file of which nothing is left gets no header, which would look like recovered data.
            (source, Some(slot)) if !source.is_empty() || file.content().is_empty() => {
                wrapped::with_header(slot, source)
            }
            (source, _) => source,
        };
        Ok(Content::Stored(Stored {
            size: Some(self.size(file)),
            offset: self.volume.offset_of(file),
            judge: Box::new(|reading| self.judge(file, reading)),
            ..Stored::new(source)
        }))
    }
}

/// A directory learns a file's length when it is closed, so a database that was left open goes on past that. This gives where
/// the rest lies in the image, and nothing for any other file.
fn slack_of(volume: &Volume, file: &File) -> Result<Vec<Range<u64>>> {
    let medium = &volume.medium;
    let mut places = Vec::new();
    let (Some(first), Some(last)) = (file.first_unit(), file.blocks.last()) else { return Ok(places) };
    if !medium.start(first)?.database.is_open() {
        return Ok(places);
    }
    let own = medium.extents(file, file.content().end..u64::MAX).map(|extent| extent.place);
    places.extend(own);
    if volume.has_stale_map && !file.is_gone() {
        for unit in (last.unit + 1..volume.units().end).filter(|&unit| volume.use_of(unit) == Use::Free) {
            if medium.start(unit)?.is_a_file() || medium.is_blank(unit)? {
                break;
            }
            places.extend(medium.parts(unit).map(|part| part.place));
        }
    }
    // The sectors of a group that were never written hold what formatting left, which would pass for records.
    for (count, place) in places.iter().enumerate() {
        let bytes = medium.look_at(place.clone())?;
        if bytes.len() >= 512 && is_filler(&bytes) && !is_all_zeros(&bytes) {
            places.truncate(count);
            break;
        }
    }
    Ok(places)
}
