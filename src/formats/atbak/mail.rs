//! Finds an export or a key in the text that it was mailed or pasted in.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use memchr::memmem;
use zeroize::Zeroizing;

type Secret = Zeroizing<Vec<u8>>;

/// How base64 spells `K=` and `W=` before a hex digit.
const STARTS: [&[u8]; 4] = [b"Sz0", b"Sz1", b"Vz0", b"Vz1"];
/// How many possible keys are tried. Each protected one takes most of a second.
const MAX_FRAGMENTS: usize = 8;

/// The text on one line, without the marks of a quoted reply, and with plain spaces and quotes.
fn unfolded(text: &[u8]) -> Secret {
    let mut line = Zeroizing::new(Vec::with_capacity(text.len()));
    let mut starts_line = true;
    for character in text.utf8_chunks().flat_map(|chunk| chunk.valid().chars()) {
        match character {
            '\r' | '\n' => starts_line = true,
            '\u{ad}' | '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' => {}
            _ if starts_line && (character == '>' || character.is_whitespace()) => {}
            _ => {
                starts_line = false;
                let plain = match character {
                    '“' | '”' | '„' => '"',
                    _ if character.is_whitespace() => ' ',
                    _ => character,
                };
                line.extend_from_slice(plain.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
    }
    line
}

/// The text from the brace before `storage-definitions` on, or else from the first brace. Other text may follow the
/// JSON.
pub fn json_in(text: &[u8]) -> Option<Secret> {
    let mut line = unfolded(text);
    let before = memmem::find(&line, b"\"storage-definitions\"").and_then(|at| line.get(..at));
    let start = before.map_or_else(|| memchr::memchr(b'{', &line), open_brace)?;
    line.drain(..start);
    Some(line)
}

/// The last brace in `text` that is still open at its end.
fn open_brace(text: &[u8]) -> Option<usize> {
    let mut closed = 0usize;
    text.iter().rposition(|&byte| {
        match byte {
            b'}' => closed += 1,
            b'{' if closed == 0 => return true,
            b'{' => closed -= 1,
            _ => {}
        }
        false
    })
}

/// The pieces of `text` that may be a key by themselves: decoded base64, and else single words.
pub fn fragments(text: &[u8]) -> Vec<Secret> {
    let mut packed = unfolded(text);
    packed.retain(|&byte| byte != b' ');
    let starts = STARTS.iter().flat_map(|start| memmem::find_iter(&packed, start));
    let decoded: Vec<_> = starts.filter_map(|start| pairs_at(packed.get(start..)?)).take(MAX_FRAGMENTS).collect();
    if !decoded.is_empty() {
        return decoded;
    }
    let words = text.split(|byte| !byte.is_ascii_alphanumeric() && !b"=,".contains(byte));
    let is_spelled_key = |word: &&[u8]| word.len() >= 64 && is_pairs(word);
    words.filter(is_spelled_key).take(MAX_FRAGMENTS).map(|word| word.to_vec().into()).collect()
}

fn is_pairs(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_hexdigit() || b"KWSHIC=,".contains(byte))
}

/// Decodes the base64 that `text` starts with, which words may follow without a space.
fn pairs_at(text: &[u8]) -> Option<Secret> {
    const SHORTEST: usize = "K=".len() + 32;
    /// The most base64 that is decoded: several times the length of a protected key. It bounds the work on a long text.
    const LONGEST: usize = 2048;
    let mut length =
        text.iter().take(LONGEST).take_while(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(byte)).count();
    let mut pairs = Zeroizing::new(Vec::with_capacity(length + 3));
    // The bits of a following word may spoil the last group.
    while STANDARD_NO_PAD.decode_vec(text.get(..length)?, &mut pairs).is_err() {
        pairs.clear();
        length = length.checked_sub(1)?;
    }
    let sound = pairs.chunks(1).take_while(|byte| is_pairs(byte)).count();
    pairs.truncate(sound);
    // The last value is always a multiple of eight bytes, so any digits beyond that come from a following word.
    let value = memchr::memrchr(b'=', &pairs)? + 1;
    pairs.truncate(sound - (sound - value) % 16);
    (pairs.len() >= SHORTEST).then_some(pairs)
}
