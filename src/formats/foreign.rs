//! Well-known kinds of file that people bring by mistake.

pub struct Foreign {
    pub name: &'static str,
    pub advice: &'static str,
}

pub fn identify(head: &[u8]) -> Option<Foreign> {
    let at = |offset: usize, magic: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let (name, advice) = match head {
        [_, _, b'-', b'l', b'h' | b'z', _, b'-', ..] => {
            ("an LZH archive (as KiSS paper-doll sets are)", "unpack it with lha; KISS archives are something else")
        }
        _ if at(0, b"7z\xbc\xaf\x27\x1c") => ("a 7z archive", "unpack it with 7z"),
        _ if at(0, b"Rar!\x1a\x07") => ("a RAR archive", "unpack it with unrar"),
        [0x1f, 0x9d, ..] => ("a compress (.Z) file", "unpack it with uncompress or gzip -d"),
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => ("an lz4 file", "unpack it with lz4 -d"),
        _ if at(0, b"LZIP") => ("an lzip file", "unpack it with lzip -d"),
        _ if is_lzma(head) => ("an .lzma file", "unpack it with xz -d"),
        _ if at(0, b"SQLite format 3\0") => ("an SQLite database", "if it is ATBU's history, name the store's folder"),
        _ if at(0, b"QLW1") || at(0, b"LQ1W") => {
            ("a Qubide hard disk", "copy its files to a QLWA disk or a floppy image in an emulator")
        }
        _ if is_dbase(head) => ("a dBASE table", "open it in a spreadsheet; QL Archive shares only the .dbf ending"),
        _ => return None,
    };
    Some(Foreign { name, advice })
}

/// It has no magic: the usual settings, a dictionary of whole pages, and a size that is unknown or below 2^40.
fn is_lzma(head: &[u8]) -> bool {
    let [0x5d, 0, _, _, _, _, _, _, _, _, high, higher, highest, 0, ..] = *head else { return false };
    matches!([high, higher, highest], [0, 0, 0] | [0xff, 0xff, 0xff])
}

/// dBASE has no magic: a version, a date, and a header of 32-byte descriptors.
fn is_dbase(head: &[u8]) -> bool {
    let [version, _year, 1..=12, 1..=31, _, _, _, _, low, high, ..] = *head else { return false };
    let header_length = u16::from_le_bytes([low, high]);
    matches!(version, 0x03..=0x05 | 0x30..=0x32 | 0x43 | 0x63 | 0x83 | 0x8b | 0xcb | 0xf5 | 0xfb)
        && header_length > 32
        && matches!(header_length % 32, 1 | 2 | 5 | 8)
}
