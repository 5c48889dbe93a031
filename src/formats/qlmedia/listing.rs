//! A volume's files as entries.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::file::{File, Standing};
use super::slack;
use super::volume::Volume;
use crate::archive::{Entry, EntryPath, Error, Finding, Integrity, Listing, Result, Shortcuts};

const DELETED: &str = "it was deleted, and nothing can show that it is still as it was";
const ORPHAN: &str = "no directory lists it";
const LEFT_OPEN: &str =
    "it is a database that was left open, and may go on past its length; -r, or IMAGE/NAME as INPUT, reads on";

pub struct Files<'a> {
    volume: Volume<'a>,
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
    let faults = file.faults.iter().map(|fault| fault.message.as_str());
    let message = standing.into_iter().chain(faults).chain(file.doubts.iter().copied()).collect::<Vec<_>>().join("; ");
    let finding = if file.is_only_doubted() { Finding::warning(message) } else { Finding::damage(message) };
    let offset = file.faults.iter().find_map(|fault| fault.offset);
    (!finding.message.is_empty()).then_some(Finding { offset, ..finding })
}

fn write_zeros(count: u64, out: &mut dyn Write) -> Result<()> {
    io::copy(&mut io::repeat(0).take(count), out).map(drop).map_err(Error::output)
}

impl<'a> Files<'a> {
    pub fn new(mut volume: Volume<'a>) -> Self {
        volume.files.retain(|file| file.standing != Standing::Directory);
        Self { volume }
    }

    fn file(&self, index: usize) -> Result<&File> {
        self.volume.files.get(index).ok_or_else(|| Error::usage("no such entry"))
    }

    /// Zeros stand for what is missing, so that later offsets hold. Gives where the image could not be read.
    fn write(&self, file: &File, out: &mut dyn Write) -> Result<Vec<Range<u64>>> {
        let (medium, content, mut unreadable) = (&self.volume.medium, file.content(), Vec::new());
        let mut reached = content.start;
        for extent in medium.extents(file, content.clone()) {
            if extent.at > reached && !file.is_filled {
                break;
            }
            write_zeros(extent.at - reached, out)?;
            reached = extent.at + extent.len();
            out.write_all(&medium.read(extent.place, &mut unreadable)?).map_err(Error::output)?;
        }
        // Zeros alone would only look like something saved.
        if file.is_filled && reached > content.start {
            write_zeros(content.end - reached, out)?;
        }
        Ok(unreadable)
    }
}

impl Listing for Files<'_> {
    fn count(&self) -> usize {
        self.volume.files.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let file = self.volume.files.get(index)?;
        Some(Entry {
            path: path_of(file),
            size: Some(file.content().end - file.content().start),
            modified: file.slot.and_then(|slot| slot.modified()),
            ..Entry::default()
        })
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        let file = self.file(index)?;
        if let Some(first) = self.write(file, out)?.first() {
            return Ok(Integrity::Damaged(Finding::damage("a part of it cannot be read").at(first.start)));
        }
        Ok(match verdict(file) {
            Some(finding) if file.is_only_doubted() => Integrity::Doubtful(finding),
            // Whoever asks for deleted files wants what there is.
            Some(finding) if file.is_gone() || file.faults.is_empty() => Integrity::Salvaged(Some(finding)),
            Some(finding) => Integrity::Damaged(finding),
            None if !self.slack(index)?.is_empty() => Integrity::Salvaged(Some(Finding::damage(LEFT_OPEN))),
            None if self.volume.checks.is_empty() => Integrity::Unchecked,
            None => Integrity::Intact,
        })
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }
}

impl Shortcuts for Files<'_> {
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.volume.files.get(index).map(path_of)
    }

    fn span(&self, index: usize) -> Option<Range<u64>> {
        let file = self.volume.files.get(index).filter(|file| file.faults.is_empty())?;
        let mut places = self.volume.medium.extents(file, file.content()).map(|extent| extent.place);
        let first = places.next()?;
        places.try_fold(first, |whole, next| (whole.end == next.start).then_some(whole.start..next.end))
    }

    fn lacks_only_its_slack(&self, index: usize) -> bool {
        self.file(index).is_ok_and(|file| verdict(file).is_none())
    }

    fn slack(&self, index: usize) -> Result<Vec<Range<u64>>> {
        slack::of(&self.volume, self.file(index)?)
    }

    fn suspect(&self, index: usize) -> Vec<Range<u64>> {
        let Some(file) = self.volume.files.get(index) else { return Vec::new() };
        let bad = self
            .volume
            .medium
            .extents(file, file.content())
            .filter(|extent| self.volume.has_failed_its_check(extent.unit));
        bad.map(|extent| extent.at - file.content().start..extent.at + extent.len() - file.content().start).collect()
    }
}
