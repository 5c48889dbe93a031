//! Small files that people type and save by hand: keys, passwords and lists of names.

use zeroize::Zeroizing;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Turns a file into UTF-8 without a byte-order mark, if it is marked or plainly is UTF-16 or UTF-32. Any other bytes
/// are kept as they are. `None` if it is broken UTF-16 or UTF-32.
///
/// The result may be a secret, so it is wiped when dropped and never outgrows its first allocation.
pub fn decode(bytes: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if mostly_zero_at(bytes, 1) => utf16(bytes, u16::from_le_bytes),
        _ if mostly_zero_at(bytes, 0) => utf16(bytes, u16::from_be_bytes),
        _ => Some(bytes.to_vec().into()),
    }
    .map(|mut text| {
        // There may be several marks, since tools add one without looking.
        let marks = text.chunks(BYTE_ORDER_MARK.len()).take_while(|start| *start == BYTE_ORDER_MARK).count();
        text.drain(..BYTE_ORDER_MARK.len() * marks);
        text
    })
}

/// Detects UTF-16 without a byte order mark by the zero high bytes of Latin letters.
fn mostly_zero_at(bytes: &[u8], place: usize) -> bool {
    let zeros = bytes.iter().skip(place).step_by(2).filter(|&&byte| byte == 0).count();
    bytes.len().is_multiple_of(2) && zeros * 8 > bytes.len() * 3
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Zeroizing<Vec<u8>>> {
    let (units, []) = bytes.as_chunks() else { return None };
    utf8(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), bytes.len())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<Zeroizing<Vec<u8>>> {
    let (units, []) = bytes.as_chunks() else { return None };
    utf8(units.iter().copied().map(unit).map(char::from_u32), bytes.len())
}

fn utf8(characters: impl Iterator<Item = Option<char>>, encoded_length: usize) -> Option<Zeroizing<Vec<u8>>> {
    let mut text = Zeroizing::new(Vec::with_capacity(2 * encoded_length));
    for character in characters {
        text.extend_from_slice(character?.encode_utf8(&mut [0; 4]).as_bytes());
    }
    Some(text)
}

/// The lines that are not blank, whatever ends them.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.trim_ascii().is_empty())
}

/// Drops one final LF, CRLF or CR.
pub fn without_line_end(text: &[u8]) -> &[u8] {
    let text = text.strip_suffix(b"\n").unwrap_or(text);
    text.strip_suffix(b"\r").unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_spelling_gives_the_same_text() {
        let text = "Größe 1\r\n";
        for spelled in [text.to_owned(), format!("\u{feff}{text}")] {
            let little: Vec<u8> = spelled.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = spelled.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [spelled.as_bytes(), &little, &big] {
                assert_eq!(**decode(bytes).unwrap(), *text.as_bytes());
            }
        }
    }

    #[test]
    fn half_a_utf16_character_is_refused() {
        assert!(decode(b"\xff\xfea\0b").is_none());
    }

    #[test]
    fn blank_lines_are_skipped_and_spaces_in_names_kept() {
        assert_eq!(lines(b"\r\na b \r\n  \nc\rd").collect::<Vec<_>>(), [&b"a b "[..], b"c", b"d"]);
    }
}
