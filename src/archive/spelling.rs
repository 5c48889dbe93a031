//! Normal forms of names, to find those that people and some file systems take for the same. Bytes that are not UTF-8
//! stay as they are.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

fn respelled(name: &[u8], respell: impl Fn(&str) -> String) -> Vec<u8> {
    let mut spelled = Vec::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        spelled.extend_from_slice(respell(chunk.valid()).as_bytes());
        spelled.extend_from_slice(chunk.invalid());
    }
    spelled
}

/// The name in Unicode NFC, with each accent joined to its letter. macOS stores them apart.
pub fn composed(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() { name.into() } else { respelled(name, |text| text.nfc().collect()).into() }
}

/// The name in lower case, letter for letter, so `ß` stays apart from `ss`.
pub fn folded(name: &[u8]) -> Vec<u8> {
    fn only(mut letters: impl ExactSizeIterator<Item = char>) -> Option<char> {
        if letters.len() == 1 { letters.next() } else { None }
    }
    let fold = |letter: char| {
        let upper = only(letter.to_uppercase()).unwrap_or(letter);
        only(upper.to_lowercase()).unwrap_or(upper)
    };
    if name.is_ascii() { name.to_ascii_lowercase() } else { respelled(name, |text| text.chars().map(fold).collect()) }
}

/// The name in lower case, with `ß` as `ss` and ligatures as their letters.
pub fn fully_folded(name: &[u8]) -> Vec<u8> {
    respelled(&folded(name), |text| text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_case_or_normal_form_compare_equal() {
        assert_eq!(folded("ΟΔΟΣ Straße".as_bytes()), folded("οδος STRAẞE".as_bytes()));
        assert_ne!(folded("ß".as_bytes()), folded(b"SS"));
        assert_eq!(fully_folded("ẞ".as_bytes()), b"ss");
        assert_eq!(*composed(b"\xe9e\xcc\x81"), *b"\xe9\xc3\xa9");
    }
}
