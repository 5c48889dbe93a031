//! Sparse members of a tar, in the four forms that GNU tar has written.

use std::io::{BufRead, Read};
use std::ops::Range;
use std::sync::Arc;

use tar::{GnuExtSparseHeader, GnuHeader, GnuSparseHeader, PaxExtension};

use crate::diagnostics::{Error, Result};
use crate::input::{Source, Splice};

/// A tar is made of blocks of this size.
pub const BLOCK: u64 = 512;
const MAX_PIECES: usize = 1 << 20;

/// A range of the whole file that the tar stores. The rest of the file is zeros.
#[derive(Clone, Copy)]
struct Piece {
    offset: u64,
    length: u64,
}

#[derive(Clone)]
pub struct Sparse {
    /// The size of the whole file.
    pub size: u64,
    /// The stored ranges. `None` in pax 1.0, where their list stands in front of the data.
    pieces: Option<Arc<[Piece]>>,
}

fn garbled() -> Error {
    Error::corrupt("the map of its pieces is garbled")
}

fn number(digits: &[u8]) -> Option<u64> {
    std::str::from_utf8(digits).ok()?.trim_end().parse().ok()
}

impl Sparse {
    /// Reads GNU's old form. Its list goes on in blocks after the header, so this also moves `data` past those.
    pub fn from_header(header: &GnuHeader, tar: &Source, data: &mut Range<u64>) -> Result<Self> {
        let mut pieces = Vec::new();
        let mut add = |slots: &[GnuSparseHeader]| {
            for slot in slots.iter().filter(|slot| !slot.is_empty()) {
                pieces.push(Piece { offset: slot.offset()?, length: slot.length()? });
            }
            std::io::Result::Ok(())
        };
        add(&header.sparse).map_err(|_| garbled())?;
        let mut goes_on = header.is_extended();
        while goes_on {
            let mut block = GnuExtSparseHeader::new();
            let mut reader = tar.reader(data.start..u64::MAX);
            reader.read_exact(block.as_mut_bytes()).map_err(Error::unreadable)?;
            add(block.sparse()).map_err(|_| garbled())?;
            goes_on = block.is_extended();
            *data = data.start + BLOCK..data.end.saturating_add(BLOCK);
        }
        Ok(Self { size: header.real_size().map_err(|_| garbled())?, pieces: Some(pieces.into()) })
    }

    /// Reads the pax forms 0.0, 0.1 and 1.0. `None` if the member is not sparse.
    pub fn from_records(records: &[PaxExtension]) -> Option<Self> {
        let mut size = None;
        let mut numbers = Vec::new();
        for record in records {
            let value = record.value_bytes();
            match record.key_bytes() {
                b"GNU.sparse.realsize" => return Some(Self { size: number(value)?, pieces: None }),
                b"GNU.sparse.size" => size = number(value),
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    // A number that does not parse makes a piece that no file holds, which `splice` reports.
                    numbers.extend(value.split(|&byte| byte == b',').map(|digits| number(digits).unwrap_or(u64::MAX)));
                }
                _ => {}
            }
        }
        let pieces = numbers.as_chunks().0.iter().map(|&[offset, length]| Piece { offset, length });
        Some(Self { size: size?, pieces: Some(pieces.collect()) })
    }

    /// Puts the whole file together from the member's `stored` bytes.
    pub fn splice(&self, stored: &Source) -> Result<Source> {
        let (pieces, mut data) = match &self.pieces {
            Some(pieces) => (pieces.clone(), 0),
            None => leading_list(stored)?,
        };
        let mut splice = Splice::new(stored);
        for &Piece { offset, length } in pieces.iter() {
            if offset < splice.end() || offset.checked_add(length).is_none_or(|end| end > self.size) {
                return Err(garbled());
            }
            splice.pad_to(offset, None);
            splice.push(data..data.saturating_add(length), None);
            data = data.saturating_add(length);
        }
        splice.pad_to(self.size, None);
        Ok(splice.finish())
    }
}

/// Reads a count, and then an offset and a length for each piece, one number a line. Also gives where the data starts.
fn leading_list(stored: &Source) -> Result<(Arc<[Piece]>, u64)> {
    let mut list = stored.reader(0..stored.len());
    let mut next = || {
        let mut line = Vec::new();
        list.by_ref().take(32).read_until(b'\n', &mut line).map_err(Error::unreadable)?;
        number(&line).ok_or_else(garbled)
    };
    let mut pieces = Vec::new();
    for _ in 0..next()? {
        pieces.push(Piece { offset: next()?, length: next()? });
        if pieces.len() > MAX_PIECES {
            return Err(Error::limit("it is sparse in more pieces than the limit of 1,048,576"));
        }
    }
    Ok((pieces.into(), list.offset().next_multiple_of(BLOCK)))
}
