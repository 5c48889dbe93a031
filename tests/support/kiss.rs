//! Every reading of the KISS text.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub names_first: bool,
    pub names_in_last_slot: bool,
    pub slots_reversed: bool,
    pub packed: bool,
    pub tape: bool,
    pub no_crc: bool,
}

impl Reading {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..64).map(|bits: u8| {
            let [names_first, names_in_last_slot, slots_reversed, packed, tape, no_crc] =
                std::array::from_fn(|bit| bits >> bit & 1 == 1);
            Self { names_first, names_in_last_slot, slots_reversed, packed, tape, no_crc }
        })
    }
}

pub fn slot(start: usize, length: usize) -> Vec<u8> {
    let last = start + length - 1;
    [&(start as u32 / 512).to_be_bytes()[..], &((last / 512) as u32).to_be_bytes(), &(last as u16 % 512).to_be_bytes()]
        .concat()
}

/// An archive, and the offset of each file in it.
pub fn build(files: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)], reading: Reading) -> (Vec<u8>, Vec<usize>) {
    let names = files.iter().map(|(name, _)| name.as_ref()).collect::<Vec<_>>().join(&b'\n');
    let slot_offset = |number: usize| if reading.packed { number * 10 } else { number / 51 * 512 + number % 51 * 10 };
    let header_length = slot_offset(files.len() + 1) + 10;
    let mut header = vec![0; header_length.next_multiple_of(512)];
    let mut bytes = if reading.tape { vec![0xff; 512] } else { header.clone() };
    let mut sections: Vec<_> = files.iter().map(|(_, content)| content.as_ref()).collect();
    let names_place = if reading.names_first { 0 } else { files.len() };
    sections.insert(names_place, &names);
    let (mut placed, mut queue) = (Vec::new(), VecDeque::new());
    for section in sections {
        placed.push((bytes.len(), section.len()));
        bytes.extend(section);
        let end = bytes.len().next_multiple_of(512);
        queue.extend((!reading.no_crc).then(|| crc32fast::hash(section)));
        while let Some(crc) = (bytes.len() + 4 <= end).then(|| queue.pop_front()).flatten() {
            bytes.extend(crc.to_be_bytes());
        }
        bytes.resize(end, 0);
    }
    let names = placed.remove(names_place);
    let offsets = placed.iter().map(|&(start, _)| start).collect();
    if reading.slots_reversed {
        placed.reverse();
    }
    placed.insert(if reading.names_in_last_slot { files.len() } else { 0 }, names);
    placed.insert(0, (if reading.tape { bytes.len() } else { 0 }, header_length));
    for (number, (start, length)) in placed.into_iter().enumerate() {
        header[slot_offset(number)..][..10].copy_from_slice(&slot(start, length));
    }
    if reading.tape {
        bytes.extend(header.iter().rev());
    } else {
        bytes[..header.len()].copy_from_slice(&header);
    }
    (bytes, offsets)
}

/// In the reading that `create` writes.
pub fn archive(files: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)]) -> Vec<u8> {
    build(files, Reading::default()).0
}
