//! The variants of a typed password to try, since editors, keyboards and consoles may have changed its bytes.

use unicode_normalization::UnicodeNormalization;
use yore::CodePage;
use yore::code_pages::{CP437, CP850, CP852, CP866, CP1252};
use zeroize::Zeroizing;

use crate::diagnostics::Error;
use crate::source::text;

const CONSOLE_CODE_PAGES: [&dyn CodePage; 5] = [&CP850, &CP437, &CP852, &CP866, &CP1252];

/// The passwords to try for what was typed, the likeliest first. No two are alike, as each takes most of a second.
pub fn readings(typed: &[u8]) -> Vec<Zeroizing<Vec<u8>>> {
    // An editor may have left blank lines around it.
    let line = match *text::lines(typed).collect::<Vec<_>>() {
        [only] => only,
        _ => typed,
    };
    let as_given = [typed, line].map(|bytes| Zeroizing::new(bytes.to_vec()));
    let [composed, decomposed] = in_both_unicode_forms(line);
    let from_consoles: Vec<_> =
        CONSOLE_CODE_PAGES.into_iter().filter_map(|page| as_typed_on_windows(&composed, page)).collect();
    let mut readings = Vec::new();
    for reading in
        as_given.into_iter().chain([composed, decomposed]).chain(from_consoles).chain(as_yubikey_response(line))
    {
        if !readings.contains(&reading) {
            readings.push(reading);
        }
    }
    readings
}

/// macOS types `Ä` as one character or as two, depending on the program.
fn in_both_unicode_forms(typed: &[u8]) -> [Zeroizing<Vec<u8>>; 2] {
    let spell = |characters: &mut dyn Iterator<Item = char>| {
        // NFD at most triples the bytes, so the string never reallocates and leaves a copy behind.
        let mut text = String::with_capacity(3 * typed.len());
        text.extend(characters);
        Zeroizing::new(text.into_bytes())
    };
    match std::str::from_utf8(typed) {
        Ok(text) => [spell(&mut text.nfc()), spell(&mut text.nfd())],
        Err(_) => [(); 2].map(|()| Zeroizing::new(typed.to_vec())),
    }
}

/// With a YubiKey, ATBU uses its 20-byte response in place of the password, and nothing marks such a key.
fn as_yubikey_response(typed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let mut response = Zeroizing::new(vec![0; 20]);
    hex::decode_to_slice(typed.trim_ascii(), &mut response).ok().map(|()| response)
}

/// The password as ATBU sees it on Windows, where it reads the console's bytes as Latin-1. `None` if the code page
/// lacks a letter.
fn as_typed_on_windows(password: &[u8], page: &dyn CodePage) -> Option<Zeroizing<Vec<u8>>> {
    let keystrokes = Zeroizing::new(page.encode(std::str::from_utf8(password).ok()?).ok()?.into_owned());
    let mut text = String::with_capacity(2 * keystrokes.len());
    text.extend(keystrokes.iter().map(|&byte| char::from(byte)));
    Some(text.into_bytes().into())
}

pub fn wrong(typed: &[u8]) -> Error {
    Error::key("the password is wrong").hint(match *text::lines(typed).collect::<Vec<_>>() {
        [_, _, ..] => "it has more than one line: remove the other text around it",
        [spaced] if spaced.trim_ascii() != spaced => "it starts or ends with a space, which counts as part of it",
        _ => "check it and try again; if it needs a YubiKey, give what `ykchalresp -2 PASSWORD` prints instead",
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelled(typed: &str) -> Vec<String> {
        readings(typed.as_bytes()).iter().map(|bytes| String::from_utf8(bytes.to_vec()).unwrap()).collect()
    }

    #[test]
    fn only_a_password_beyond_ascii_has_other_readings() {
        assert_eq!(spelled("plain"), ["plain"]);
        assert_eq!(spelled("Grüße"), ["Grüße", "Gru\u{308}ße", "Gr\u{81}\u{e1}e"]);
        assert_eq!(spelled("да\n\n"), ["да\n\n", "да", "\u{a4}\u{a0}"]);
        assert_eq!(spelled("5€"), ["5€", "5\u{80}"]);
    }
}
