//! The QL's character set, which its databases, its media and its zips all use.

/// The characters 0x80 to 0xBF.
const UPPER_HALF: [char; 64] = [
    'ä', 'ã', 'å', 'é', 'ö', 'õ', 'ø', 'ü', 'ç', 'ñ', 'æ', 'œ', 'á', 'à', 'â', 'ë', 'è', 'ê', 'ï', 'í', 'ì', 'î', 'ó',
    'ò', 'ô', 'ú', 'ù', 'û', 'ß', '¢', '¥', '`', 'Ä', 'Ã', 'Å', 'É', 'Ö', 'Õ', 'Ø', 'Ü', 'Ç', 'Ñ', 'Æ', 'Œ', 'α', 'δ',
    'θ', 'λ', 'μ', 'π', 'ϕ', '¡', '¿', '€', '§', '¤', '«', '»', '°', '÷', '←', '→', '↑', '↓',
];
/// The QL shows nothing for 0xC0 to 0xFF. Private-use characters from here on keep those bytes apart.
const PRIVATE_USE: u32 = 0xf700;

fn character(byte: u8) -> char {
    match byte {
        0x60 => '£',
        0x7f => '©',
        ..0x80 => byte.into(),
        _ => {
            let unassigned = || char::from_u32(PRIVATE_USE + u32::from(byte));
            UPPER_HALF.get(usize::from(byte - 0x80)).copied().or_else(unassigned).unwrap_or(char::REPLACEMENT_CHARACTER)
        }
    }
}

/// Appends `text` to `out` in UTF-8.
#[inline]
pub fn decode_into(text: &[u8], out: &mut Vec<u8>) {
    if text.iter().fold(true, |same, &byte| same & (byte < 0x7f) & (byte != 0x60)) {
        out.extend_from_slice(text);
    } else {
        out.extend_from_slice(decode(text).as_bytes());
    }
}

pub fn decode(text: &[u8]) -> String {
    text.iter().copied().map(character).collect()
}

/// Converts text to the QL's character set. `None` if that lacks one of the characters.
pub fn encode(text: &str) -> Option<Vec<u8>> {
    text.chars().map(|wanted| (0..=u8::MAX).find(|&byte| character(byte) == wanted)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_bytes_become_one_character() {
        let bytes: Vec<u8> = (0..=255).collect();
        assert_eq!(encode(&decode(&bytes)).unwrap(), bytes);
    }

    #[test]
    fn the_pound_sign_takes_the_place_of_the_backtick() {
        assert_eq!(decode(b"Caf\x83 \x605 \x9f\xbf\xc0"), "Café £5 `↓\u{f7c0}");
    }
}
