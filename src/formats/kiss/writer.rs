//! Writes archives in the one interpretation of the format that fmtx has chosen. These bytes are a stored format: never
//! change them.

use std::collections::VecDeque;
use std::io::{self, Write};

use super::checksums::capacity;
use super::header::Packing;
use super::slot::{BLOCK, SLOT_BYTES, Slot};
use crate::diagnostics::{Error, Escaped, Result};
use crate::source::text::BYTE_ORDER_MARK;
use crate::tree::EntryPath;

#[derive(Clone, Copy, Debug)]
pub struct WriteOptions {
    pub tape: bool,
    pub checksums: bool,
}

pub struct Member<'a> {
    /// The file's name, with `/` between components.
    pub name: &'a [u8],
    pub size: u64,
}

/// Why a name cannot be stored so that every reader gets the same one back.
pub fn name_fault(name: &[u8]) -> Option<&'static str> {
    match name {
        _ if name.contains(&b'\n') => Some("has a line feed"),
        [.., b'\r'] => Some("ends in a carriage return"),
        _ if name.starts_with(BYTE_ORDER_MARK) => Some("starts with a byte-order mark"),
        _ if std::str::from_utf8(name).is_err() => Some("is not UTF-8"),
        _ if EntryPath::new(name).refusal().is_some() => Some("is past the limit of 1,024 components and 64 KiB"),
        _ => None,
    }
}

/// Streams an archive of `members` to `out`. `content` is asked for the bytes of each in turn.
pub fn write(
    members: &[Member],
    options: WriteOptions,
    mut content: impl FnMut(usize, &mut dyn Write) -> Result<()>,
    out: &mut dyn Write,
) -> Result<()> {
    let names = names_section(members);
    let too_large = || Error::limit("the archive would be past the format's limit of 2^32 blocks (2 TiB)");
    let Plan { mut header, files, names: names_slot } =
        plan(members, names.len() as u64, options.tape).ok_or_else(too_large)?;
    out.write_all(if options.tape { &[0xff; BLOCK as usize] } else { &header }).map_err(Error::output)?;
    let mut section =
        Section { out, crc: options.checksums.then(crc32fast::Hasher::new), length: 0, queue: VecDeque::new() };
    for (number, (member, slot)) in members.iter().zip(files).enumerate() {
        content(number, &mut section)?;
        if section.length != member.size {
            return Err(Error::io("its size changed while it was being read")
                .about(Escaped(member.name))
                .hint("stop whatever is writing to it, and try again"));
        }
        section.pad(slot).map_err(Error::output)?;
    }
    section.write_all(&names).and_then(|()| section.pad(names_slot)).map_err(Error::output)?;
    if options.tape {
        header.reverse();
        out.write_all(&header).map_err(Error::output)?;
    }
    Ok(())
}

fn names_section(members: &[Member]) -> Vec<u8> {
    let mut names = Vec::new();
    for member in members {
        for piece in member.name.split_inclusive(|&byte| byte == b'\\') {
            names.extend_from_slice(piece);
            names.extend(piece.last().filter(|&&byte| byte == b'\\'));
        }
        names.push(b'\n');
    }
    names.pop();
    names
}

struct Plan {
    header: Vec<u8>,
    files: Vec<Slot>,
    names: Slot,
}

fn plan(members: &[Member], names_length: u64, tape: bool) -> Option<Plan> {
    let header_length = (Packing::Padded.offset(members.len() + 1) + SLOT_BYTES) as u64;
    let mut next_block = if tape { 1 } else { header_length.div_ceil(BLOCK) };
    let mut place = |length: u64| {
        let slot = Slot::new(next_block, length)?;
        next_block = slot.padded_end() / BLOCK;
        Some(slot)
    };
    let files = members.iter().map(|member| place(member.size)).collect::<Option<Vec<_>>>()?;
    let names = place(names_length)?;
    let own = if tape { place(header_length) } else { Slot::new(0, header_length) }?;
    let mut header = Vec::new();
    for (number, slot) in [own, names].iter().chain(&files).enumerate() {
        header.resize(Packing::Padded.offset(number), 0);
        header.extend(slot.to_bytes());
    }
    header.resize(header_length.next_multiple_of(BLOCK) as usize, 0);
    Some(Plan { header, files, names })
}

/// The section being written.
struct Section<'a> {
    out: &'a mut dyn Write,
    crc: Option<crc32fast::Hasher>,
    length: u64,
    queue: VecDeque<u32>,
}

impl Section<'_> {
    /// Ends the section, and starts the next.
    fn pad(&mut self, slot: Slot) -> io::Result<()> {
        self.queue.extend(self.crc.as_mut().map(|crc| std::mem::take(crc).finalize()));
        self.length = 0;
        let mut padding = [0; BLOCK as usize];
        let crcs = self.queue.drain(..capacity(slot).min(self.queue.len()));
        for (place, crc) in padding.as_chunks_mut().0.iter_mut().zip(crcs) {
            *place = crc.to_be_bytes();
        }
        self.out.write_all(padding.get(..(slot.padded_end() - slot.end()) as usize).unwrap_or_default())
    }
}

impl Write for Section<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes)?;
        self.length += bytes.len() as u64;
        if let Some(crc) = &mut self.crc {
            crc.update(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostics::ErrorKind;

    fn write_one(stated: u64, actual: usize) -> Result<()> {
        let content = |_, out: &mut dyn Write| out.write_all(&vec![0; actual]).map_err(Error::output);
        write(
            &[Member { name: b"f", size: stated }],
            WriteOptions { tape: false, checksums: true },
            content,
            &mut io::sink(),
        )
    }

    #[test]
    fn a_file_that_changes_size_is_an_error() {
        assert!(write_one(5, 5).is_ok());
        for actual in [4, 6] {
            assert_eq!(write_one(5, actual).unwrap_err().to_string(), "f: its size changed while it was being read");
        }
    }

    #[test]
    fn an_archive_past_two_tebibytes_is_refused_before_any_content_is_read() {
        assert_eq!(write_one(1 << 41, 0).unwrap_err().kind, ErrorKind::Limit);
    }
}
