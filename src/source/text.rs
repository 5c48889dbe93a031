//! Small files that people type and save by hand: keys, passwords and lists of names.

use zeroize::Zeroizing;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Reads UTF-8, or UTF-16 with a byte-order mark. Bytes that are no character become U+FFFD. The text may be a secret,
/// so it is wiped when dropped.
pub fn decode(bytes: &[u8]) -> Zeroizing<String> {
    encoding_rs::UTF_8.decode(bytes).0.into_owned().into()
}

/// Why a decoded file is no text. The words continue the file's name.
pub fn fault(text: &str) -> Option<&'static str> {
    text.contains('\0').then_some("has NUL bytes, as UTF-32 and UTF-16 without a byte-order mark do")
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
    fn utf16_needs_its_mark_and_utf32_is_refused() {
        let text = "Größe 1\r\n";
        for mark in ["", "\u{feff}"] {
            let marked = format!("{mark}{text}");
            assert_eq!(*decode(marked.as_bytes()), text);
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                let decoded = decode(&Vec::from_iter(marked.encode_utf16().flat_map(unit)));
                assert_eq!((*decoded == text, fault(&decoded).is_some()), (!mark.is_empty(), mark.is_empty()));
            }
            for unit in [u32::to_le_bytes, u32::to_be_bytes] {
                assert!(fault(&decode(&Vec::from_iter(marked.chars().map(u32::from).flat_map(unit)))).is_some());
            }
        }
    }

    #[test]
    fn blank_lines_are_skipped_and_spaces_in_names_kept() {
        assert_eq!(lines(b"\r\na b \r\n  \nc\rd").collect::<Vec<_>>(), [&b"a b "[..], b"c", b"d"]);
    }
}
