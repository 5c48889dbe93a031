//! Which slot holds the names, and which name goes with which file.

use super::header::{FirstBlock, Header};
use super::names::{Names, UNNAMED_HINT, about_nameless, could_be_names};
use super::slot::Slot;
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted};
use crate::source::{Holes, Source};

pub struct Index {
    pub header: Header,
    pub names_slot: usize,
    /// The files' names. `None` if they are lost.
    pub names: Option<Names>,
    /// The slot of each file in name order. `None` in the usual case that slot order is the same.
    order: Option<Vec<usize>>,
    /// The sum of the sound files' lengths, if some share blocks.
    pub overlap: Option<u64>,
    /// How many of the files' slots are out of range.
    pub bad_slots: usize,
    pub findings: Vec<Finding>,
}

impl Index {
    pub fn read(source: &Source) -> Result<Self> {
        let start = FirstBlock::of(source);
        if start == FirstBlock::Interrupted {
            return Err(Error::corrupt("the writer of this KISS archive was interrupted: it never got its header").hint(
                "without the header or CRCs nothing tells where a file starts or ends; write or copy the archive again",
            ));
        }
        let stated = Header::stated(source, start)?.map(|header| Self::with_names(source, header));
        let mut index = match stated {
            Some(index) if index.names.is_some() => index,
            // Slot 0 itself may be what is damaged, so the header is also read without it.
            stated => match (stated, Header::scanned(source, start)?.map(|header| Self::with_names(source, header))) {
                (Some(stated), None | Some(Self { names: None, .. })) => stated,
                (_, Some(mut scanned)) => {
                    let effect = if scanned.names.is_some() { Effect::Repaired } else { Effect::Incomplete };
                    let finding =
                        Finding::new(Code::Corrupt, effect, "slot 0 is damaged; the others show the header's length");
                    scanned.findings.push(finding.at(scanned.header.slot_span(0).start));
                    scanned
                }
                (None, None) if matches!(start, FirstBlock::Header { .. }) => {
                    return Err(Error::truncated(format!(
                        "it is truncated at byte {}, inside its header",
                        source.len()
                    ))
                    .hint("the files come after the header, so none is left here; look for a whole copy"));
                }
                (None, None) => {
                    return Err(Error::corrupt(
                        "its header is gone and no checksum matches, so no file can be located",
                    ));
                }
            },
        };
        if matches!(start, FirstBlock::Tape { is_marked: false, .. }) {
            index
                .findings
                .push(Finding::repaired(Code::Corrupt, "the tape mark is damaged; no file depends on it").at(0));
        }
        index.put_in_name_order();
        Ok(index)
    }

    fn with_names(source: &Source, header: Header) -> Self {
        let files = header.count - 2;
        let last = header.count - 1;
        let read = |number: usize| {
            let slot = header.sound_slot(number).filter(|slot| could_be_names(slot.length(), files))?;
            Some(load_names(&source.part(slot.span()), files))
        };
        let in_second = read(1);
        // The last file must not pass for the names where the second slot is out of range, or cannot be read and lies last.
        let is_unreadable = matches!(in_second, Some(None)) && (header.slot(1) > header.slot(last) || files == 1);
        let second = in_second.flatten();
        let may_be_last = header.sound_slot(1).is_some()
            && !is_unreadable
            && second
                .as_ref()
                .is_none_or(|names| names.count != files || names.lost > 0 && header.slot(1) < header.slot(last));
        let (names_slot, names) = match may_be_last.then(|| read(last).flatten()) {
            Some(in_last) if in_last.as_ref().is_some_and(|names| names.count == files) => (last, in_last),
            Some(in_last) if damaged_names_are_last(&header, second.as_ref(), in_last.as_ref()) => (last, in_last),
            _ => (1, second),
        };
        let loss = match &names {
            Some(names) if names.count == files => None,
            Some(names) => Some(format!("there are {} for {}", counted(names.count, "name"), counted(files, "file"))),
            None if header.sound_slot(names_slot).is_some() => Some("they cannot be read".to_owned()),
            None => Some("the archive is truncated, or their slot is damaged".to_owned()),
        };
        let unreadable = header.holes.lost().map(|hole| {
            Finding::doubtful(Code::Unreadable, "a part of the header cannot be read").at(hole.range.start)
        });
        let mut findings: Vec<_> = unreadable.collect();
        if let Some(Names { lost: lost @ 1.., .. }) = names {
            findings.push(about_nameless(lost).near(header.slot(names_slot).start()));
        }
        findings.extend(loss.as_ref().map(|loss| {
            Finding::doubtful(Code::NamesLost, "the names are lost, so the files are numbered under unnamed/")
                .and(loss)
                .near(header.slot_span(names_slot).start)
                .hint(UNNAMED_HINT)
        }));
        let names = names.filter(|_| loss.is_none());
        Self { header, names_slot, names, order: None, overlap: None, bad_slots: 0, findings }
    }

    /// Files lie in name order whatever their slots' order. A bad slot keeps its place, or goes last without names.
    fn put_in_name_order(&mut self) {
        let slots = self.slot_number(0)..self.slot_number(self.file_count());
        let sound = slots.clone().filter_map(|number| self.header.sound_slot(number));
        if let Some(count) = self.names.as_ref().and_then(|_| count_in_sequence(sound)) {
            self.bad_slots = slots.len() - count;
            return;
        }
        let mut by_position: Vec<_> =
            slots.clone().filter_map(|number| Some((self.header.sound_slot(number)?, number))).collect();
        self.bad_slots = slots.len() - by_position.len();
        by_position.sort_unstable_by_key(|&(slot, number)| (slot.first, slot.last, number));
        if count_in_sequence(by_position.iter().map(|&(slot, _)| slot).filter(|slot| slot.length() > 0)).is_none() {
            self.overlap = Some(by_position.iter().fold(0, |sum: u64, (slot, _)| sum.saturating_add(slot.length())));
        }
        let is_bad = |&number: &usize| self.header.sound_slot(number).is_none();
        let mut sorted = by_position.into_iter().map(|(_, number)| number);
        self.order = match (&self.names, self.overlap) {
            (None, _) => Some(sorted.chain(slots.filter(is_bad)).collect()),
            (Some(_), None) => {
                Some(slots.filter_map(|number| if is_bad(&number) { Some(number) } else { sorted.next() }).collect())
            }
            (Some(_), Some(_)) => None,
        };
        if self.overlap.is_some() {
            self.findings.push(
                Finding::harmless(Code::Overlap, "some slots overlap, so files share bytes").at(self.header.span.start),
            );
        }
    }

    pub fn file_count(&self) -> usize {
        self.header.count - 2
    }

    #[inline]
    pub fn slot_number(&self, file: usize) -> usize {
        match &self.order {
            Some(order) => order.get(file).copied().unwrap_or(0),
            None => file + if self.names_slot == 1 { 2 } else { 1 },
        }
    }
}

/// Reads the section of names. `None` if it cannot be read, which the caller reports as lost names.
fn load_names(section: &Source, files: usize) -> Option<Names> {
    let mut holes = Holes::default();
    let bytes = section.load(0..section.len(), &mut holes).ok()?;
    if holes.lost_bytes() == 0 { Some(Names::new(bytes)) } else { Names::around_holes(&bytes, &holes, files) }
}

/// How many slots there are, if each starts after the blocks of the one before.
fn count_in_sequence(slots: impl Iterator<Item = Slot>) -> Option<usize> {
    let mut count = 0;
    let mut end = 0;
    for slot in slots {
        if slot.start() < end {
            return None;
        }
        (count, end) = (count + 1, slot.padded_end());
    }
    Some(count)
}

/// Whether the last slot is the likelier one for the names, when neither holds the right number. The wrong choice would
/// drop a file.
fn damaged_names_are_last(header: &Header, second: Option<&Names>, last: Option<&Names>) -> bool {
    let files = header.count - 2;
    let miss = |names: &Names| names.count.abs_diff(files);
    let lies_last = header.slot(header.count - 1) > header.slot(1);
    match (second, last) {
        (Some(second), Some(last)) => lies_last && miss(last) <= 1 + files / 10 && miss(last) + 1 < miss(second),
        (Some(_), None) => lies_last && header.sound_slot(header.count - 1).is_none(),
        (None, _) => false,
    }
}
