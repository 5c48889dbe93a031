//! The grammar of the blocks after block 0.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::settings::split_pair;
use crate::archive::Kind;
use crate::diagnostics::{Code, Finding};
use crate::source::{Cursor, is_all_zeros};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    Pair {
        id: u64,
        key: &'a [u8],
        value: &'a [u8],
    },
    /// An "extra": a set of key-value pairs, such as owner and mode, that entries refer to by its id.
    Extra {
        id: u64,
        pairs: Vec<u64>,
    },
    Folder {
        id: u64,
        parent: u64,
        name: &'a [u8],
        extra: u64,
    },
    File {
        kind: Kind,
        parent: u64,
        name: &'a [u8],
        content: &'a [u8],
        size: u64,
        time: [u8; 9],
        extra: u64,
    },
    /// An entry of `db/content`.
    Content {
        id: &'a [u8],
        /// The start of the backup that first stored the content, as a Unix time.
        first_seen: u32,
    },
}

/// Calls `visit` with each item of the block at `offset`, and its range in the file.
pub fn each<'a>(offset: u64, block: &'a [u8], mut visit: impl FnMut(Range<u64>, Item<'a>)) -> Option<Finding> {
    let mut cursor = Cursor::new(block);
    loop {
        let start = offset + cursor.position() as u64;
        let tag = cursor.u8().filter(|&tag| tag != 0)?;
        match read(tag, &mut cursor) {
            Some(item) => visit(start..offset + cursor.position() as u64, item),
            None => {
                let fault = if matches!(tag, 0x21 | 0x22 | 0x90..=0x94 | 0xdd) {
                    "a malformed entry of"
                } else {
                    "unknown entry"
                };
                return Some(
                    Finding::incomplete(
                        Code::Corrupt,
                        format!("{fault} type 0x{tag:02x}: the rest of its block is lost"),
                    )
                    .at(start),
                );
            }
        }
    }
}

/// Whether `block` is entries and then only zeros. Other data fails this at once, so it is cheaper than the digest.
pub fn fills_block(block: &[u8]) -> bool {
    let mut cursor = Cursor::new(block);
    while let Some(tag) = cursor.u8().filter(|&tag| tag != 0) {
        if read(tag, &mut cursor).is_none() {
            return false;
        }
    }
    is_all_zeros(cursor.rest())
}

fn length(cursor: &mut Cursor) -> Option<usize> {
    cursor.leb128()?.try_into().ok()
}

fn bytes<'a>(cursor: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let length = length(cursor)?;
    cursor.take(length)
}

fn read<'a>(tag: u8, cursor: &mut Cursor<'a>) -> Option<Item<'a>> {
    let extra = |cursor: &mut Cursor| if matches!(tag, 0x90 | 0x91) { Some(0) } else { cursor.leb128() };
    Some(match tag {
        0x21 => {
            let mut body = Cursor::new(bytes(cursor)?);
            let id = body.leb128()?;
            let (key, value) = split_pair(body.rest());
            Item::Pair { id, key, value }
        }
        0x22 => {
            let mut body = Cursor::new(bytes(cursor)?);
            let id = body.leb128()?;
            let pairs = std::iter::from_fn(|| (!body.rest().is_empty()).then(|| body.leb128()));
            Item::Extra { id, pairs: pairs.collect::<Option<_>>()? }
        }
        0x90 | 0x92 => {
            Item::Folder { id: cursor.leb128()?, parent: cursor.leb128()?, name: bytes(cursor)?, extra: extra(cursor)? }
        }
        0x91 | 0x93 | 0x94 => {
            let parent = cursor.leb128()?;
            let name = bytes(cursor)?;
            let content = bytes(cursor)?;
            let size = cursor.leb128()?;
            let time = cursor.array()?;
            let kind = if tag == 0x94 { special_kind(cursor.u8()?, content) } else { Kind::File };
            Item::File { kind, parent, name, content, size, time, extra: extra(cursor)? }
        }
        0xdd => content(cursor)?,
        _ => return None,
    })
}

fn special_kind(letter: u8, content: &[u8]) -> Kind {
    match letter {
        b'L' if !content.is_empty() => Kind::Symlink,
        b'S' => Kind::Socket,
        b'P' => Kind::Fifo,
        b'D' => Kind::Device,
        _ => Kind::Unknown,
    }
}

fn content<'a>(cursor: &mut Cursor<'a>) -> Option<Item<'a>> {
    const TWO_TIMES: usize = 8;
    let id_length = length(cursor)?;
    let checksum_length = length(cursor)?;
    let id = cursor.take(id_length.max(checksum_length))?.get(..id_length)?;
    let first_seen = u32::from_le_bytes(*cursor.take(TWO_TIMES)?.first_chunk()?);
    // Old files record later checks of the content here.
    while let Some(&tag @ (0xa0 | 0xa1)) = cursor.rest().first() {
        cursor.take(1 + TWO_TIMES + if tag == 0xa1 { checksum_length } else { 0 })?;
    }
    Some(Item::Content { id, first_seen })
}

pub const UNKNOWN_TIME: [u8; 9] = [0; 9];

/// Decodes the nine-byte time of an entry. `None` if it is [`UNKNOWN_TIME`], or past the year 9999.
pub fn decode_time([b0, b1, b2, b3, b4, b5, b6, b7, b8]: [u8; 9]) -> Option<Timestamp> {
    let year = i16::try_from(u16::from_le_bytes([b0, b1])).ok().filter(|&year| year > 0)?;
    let second = u32::from_le_bytes([b2, b3, b4, b5 >> 7]);
    let nanosecond = i32::from(b5 & 0x3f) | i32::from_le_bytes([b6, b7, b8, 0]) << 6;
    let new_year = Offset::UTC.to_timestamp(Date::new(year, 1, 1).ok()?.at(0, 0, 0, 0)).ok()?;
    Timestamp::from_nanosecond(new_year.as_nanosecond() + i128::from(second) * 1_000_000_000 + i128::from(nanosecond))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(block: &[u8]) -> (Vec<Item<'_>>, Option<Finding>) {
        let mut items = Vec::new();
        let finding = each(100, block, |_, item| items.push(item));
        (items, finding)
    }

    #[test]
    fn a_value_may_hold_colons() {
        assert_eq!(parse(b"\x21\x06\x05a:b:c\0junk"), (vec![Item::Pair { id: 5, key: b"a", value: b"b:c" }], None));
    }

    #[test]
    fn an_unknown_type_loses_the_rest_of_the_block_only() {
        let (items, finding) = parse(b"\x90\x08\x00\x01d\x77\x90\x09\x00\x01e");
        assert_eq!(items, [Item::Folder { id: 8, parent: 0, name: b"d", extra: 0 }]);
        assert_eq!(finding.unwrap().offset, Some(105));
    }

    #[test]
    fn old_checks_after_a_content_are_skipped() {
        let block = [&b"\xdd\x02\x03abc"[..], &[1; 8], b"\xa0", &[1; 8], b"\xa1xyz", &[1; 8]].concat();
        assert_eq!(parse(&block), (vec![Item::Content { id: b"ab", first_seen: 0x0101_0101 }], None));
    }

    #[test]
    fn a_symlink_without_a_target_is_an_unknown_file() {
        assert_eq!((special_kind(b'L', b""), special_kind(b'L', b"id")), (Kind::Unknown, Kind::Symlink));
    }

    #[test]
    fn the_last_nanosecond_of_a_leap_year() {
        let time = decode_time([0xe0, 0x07, 0xff, 0x84, 0xe2, 0xbf, 0x27, 0x6b, 0xee]).unwrap();
        assert_eq!(time.to_string(), "2016-12-31T23:59:59.999999999Z");
    }

    #[test]
    fn unknown_and_absurd_times_are_none() {
        assert_eq!((decode_time(UNKNOWN_TIME), decode_time([0xff; 9])), (None, None));
    }
}
