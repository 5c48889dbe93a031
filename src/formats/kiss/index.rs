//! Which slot holds the names, and which name goes with which file.

use super::header::{Header, Start};
use super::names::{Names, could_be_names};
use super::slot::Slot;
use crate::archive::{Error, Finding, Result, counted};
use crate::input::Source;

pub struct Index<'a> {
    pub header: Header<'a>,
    pub names_slot: usize,
    /// `None` if they are lost.
    pub names: Option<Names<'a>>,
    /// The slot of each file in name order. `None` in the usual case that slot order is the same.
    order: Option<Vec<usize>>,
    /// The sum of the sound files' lengths, if some share blocks.
    pub overlap: Option<u64>,
    /// Of files.
    pub bad_slots: usize,
    pub findings: Vec<Finding>,
}

impl<'a> Index<'a> {
    pub fn read(source: &'a Source) -> Result<Self> {
        let start = Start::of(source);
        if start == Start::Interrupted {
            return Err(Error::input("the writer of this KISS archive was interrupted: it never got its header").hint(
                "without the header or CRCs nothing tells where a file starts or ends; write or copy the archive again",
            ));
        }
        let stated = Header::stated(source, start)?.map(|header| Self::with_names(source, header));
        let mut index = match stated {
            Some(index) if index.names.is_some() => index,
            // The fault may be slot 0's.
            stated => match (stated, Header::scanned(source, start)?.map(|header| Self::with_names(source, header))) {
                (Some(stated), None | Some(Self { names: None, .. })) => stated,
                (_, Some(mut scanned)) => {
                    let finding =
                        Finding::damage("slot 0 is damaged; the header's length was worked out from the others");
                    scanned.findings.push(finding.at(scanned.header.slot_span(0).start));
                    scanned
                }
                (None, None) if matches!(start, Start::Header { .. }) => {
                    return Err(Error::input(format!("it is cut short at byte {}, inside its header", source.len()))
                        .hint("the files come after the header, so none is left here; look for a whole copy"));
                }
                (None, None) => {
                    return Err(Error::input(
                        "no KISS header slots are left at byte 0 and no CRC matches, so no file can be located",
                    ));
                }
            },
        };
        if matches!(start, Start::Tape { is_marked: false, .. }) {
            index
                .findings
                .push(Finding::damage("block 0 is not all FF, as a tape's should be; no file depends on it").at(0));
        }
        index.put_in_name_order();
        Ok(index)
    }

    fn with_names(source: &'a Source, header: Header<'a>) -> Self {
        let (files, last) = (header.count - 2, header.count - 1);
        let is_small = |slot: &Slot| could_be_names(slot.length(), files);
        let read = |slot: usize| header.sound_slot(slot).filter(is_small).map(|slot| source.read(slot.span()));
        let (second, is_unreadable) = match read(1) {
            Some(Err(_)) => (None, true),
            readable => (readable.and_then(std::io::Result::ok).map(Names::new), false),
        };
        // Names that cannot be read are reported below as lost.
        let load = |slot: usize| read(slot)?.ok().map(Names::new);
        // The last file must not pass for the names where the second slot is out of range or cannot be read.
        let may_be_last = header.sound_slot(1).is_some()
            && !is_unreadable
            && second.as_ref().is_none_or(|names| names.count != files);
        let (names_slot, names) = match may_be_last.then(|| load(last)) {
            Some(in_last) if in_last.as_ref().is_some_and(|names| names.count == files) => (last, in_last),
            Some(in_last) if damaged_names_are_last(&header, second.as_ref(), in_last.as_ref()) => (last, in_last),
            _ => (1, second),
        };
        let loss = match &names {
            Some(names) if names.count == files => None,
            Some(names) => Some(format!("there are {} for {}", counted(names.count, "name"), counted(files, "file"))),
            None if header.sound_slot(names_slot).is_some() => Some("they cannot be read".to_owned()),
            None => Some("their slot is out of range, as in an archive that is cut short".to_owned()),
        };
        let unreadable =
            header.unreadable.iter().map(|span| Finding::damage("part of the header cannot be read").at(span.start));
        let mut findings: Vec<_> = unreadable.collect();
        findings.extend(loss.as_ref().map(|loss| {
            Finding::damage(format!("the names are lost ({loss}), so the files are numbered under unnamed/"))
                .at(header.slot_span(names_slot).start)
                .hint("file(1) can tell what each unnamed file is")
        }));
        Self {
            header,
            names_slot,
            names: names.filter(|_| loss.is_none()),
            order: None,
            overlap: None,
            bad_slots: 0,
            findings,
        }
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
            self.findings.push(Finding::warning("some slots overlap, so files share bytes").at(self.header.span.start));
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

/// How many slots there are, if each starts after the blocks of the one before.
fn count_in_sequence(slots: impl Iterator<Item = Slot>) -> Option<usize> {
    let (mut count, mut end) = (0, 0);
    for slot in slots {
        if slot.start() < end {
            return None;
        }
        (count, end) = (count + 1, slot.padded_end());
    }
    Some(count)
}

/// When neither slot holds the right number of names, taking the wrong one for them would drop a file.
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
