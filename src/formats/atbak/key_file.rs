//! Every form in which a key reaches fmtx.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::Deserialize;
use serde_json::Deserializer;
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::cipher::{self, Block, Key};
use super::{mail, password};
use crate::diagnostics::{Error, ErrorKind, Result};
use crate::formats::Secrets;
use crate::source::text;

pub const MAX_ITERATIONS: u64 = 10_000_000;
pub const HOW_TO_EXPORT: &str = "run `atbu creds export STORE FILE` where ATBU is set up, then pass --key-file FILE";

type Secret = Zeroizing<Vec<u8>>;

pub enum Stored {
    Clear(Secret),
    Protected(Protected),
}

pub struct Protected {
    pub iterations: u32,
    salt: Secret,
    check: Secret,
    iv: Block,
    wrapped: Secret,
}

impl Protected {
    /// Identifies this key among protected keys. It is not secret.
    pub fn id(&self) -> Vec<u8> {
        [&self.iterations.to_le_bytes()[..], &self.salt, &self.check, &self.iv, &self.wrapped].concat()
    }

    /// Unlocks the key with the password for `file`. A wrong password is asked for again, unless it opens one of
    /// `others`, the file's other keys.
    pub fn unlock_with(&self, secrets: &dyn Secrets, file: &str, others: &[&Self]) -> Result<Secret> {
        loop {
            let typed = secrets.password(file)?;
            let readings = password::readings(&typed);
            let unlock = |key: &Self| readings.iter().find_map(|password| key.unlock(password));
            if let Some(unlocked) = unlock(self) {
                return unlocked;
            }
            if !secrets.may_ask_again(file) || others.iter().any(|other| unlock(other).is_some()) {
                return Err(password::wrong(&typed));
            }
            secrets.ask_again(file);
        }
    }

    /// Unlocks the key. `None` if the password is wrong.
    pub fn unlock(&self, password: &[u8]) -> Option<Result<Secret>> {
        let mut derived = Zeroizing::new([0; 64]);
        pbkdf2::pbkdf2_hmac::<sha2::Sha512>(password, &self.salt, self.iterations, &mut *derived);
        let (wrapping_key, check) = derived.split_at(32);
        let unwrap = || {
            let mut key = Zeroizing::new(vec![0; self.wrapped.len()]);
            Key::new(wrapping_key)?.decrypt(self.iv, &self.wrapped, &mut key);
            let (whole_blocks, last) = key.split_last_chunk()?;
            let length = whole_blocks.len() + cipher::unpad(last)?.len();
            key.truncate(length);
            Some(key)
        };
        (check == *self.check).then(|| unwrap().ok_or_else(damaged_under_password))
    }
}

pub fn damaged_under_password() -> Error {
    unusable("the password is right, but the key under it is damaged")
}

fn unusable(why: &str) -> Error {
    Error::key(why).hint(HOW_TO_EXPORT)
}

/// The keys that a file may mean. 32 bytes can be a raw key and a shorter one in hex at once, so all are tried.
pub fn parse(file: &[u8]) -> Result<Vec<Stored>> {
    let is_key = |bytes: &&[u8]| matches!(bytes.len(), 16 | 24 | 32);
    let raw = [file, file.strip_suffix(b"\n").unwrap_or(file), text::without_line_end(file)].into_iter().find(is_key);
    let spelled = from_any_text(&text::decode(file));
    let raw = raw.map(|bytes| Stored::Clear(bytes.to_vec().into()));
    match (spelled, raw) {
        (Ok(keys), raw) => Ok(keys.into_iter().chain(raw).collect()),
        (Err(_), Some(raw)) => Ok(vec![raw]),
        (Err(error), None) => Err(error),
    }
}

fn from_any_text(text: &str) -> Result<Vec<Stored>> {
    if let Some(fault) = text::fault(text) {
        return Err(Error::key(format!("the key file is no raw key, and {fault}")).hint("save it as UTF-8"));
    }
    let keys = match text.as_bytes().trim_ascii() {
        [] => Err(unusable("the key file is empty")),
        json @ [b'{', ..] => from_json(json),
        line => from_text(line, clear).map(|key| vec![key]),
    };
    match keys {
        Err(error) if error.kind == ErrorKind::Key => from_mail(text.as_bytes()).unwrap_or(Err(error)),
        keys => keys,
    }
}

/// The keys in a text that has other things too, or that a mail program has reflowed. `None` if it shows none.
fn from_mail(text: &[u8]) -> Option<Result<Vec<Stored>>> {
    let json = mail::json_in(text);
    // A complete export is used alone, since its bucket's secret would pass for a key among the fragments.
    if let Some(export) = json.as_ref().and_then(|json| Export::deserialize(&mut Deserializer::from_slice(json)).ok()) {
        return Some(from_export(&export));
    }
    let keys: Vec<_> = mail::fragments(text).iter().filter_map(|fragment| from_text(fragment, clear).ok()).collect();
    (!keys.is_empty()).then_some(Ok(keys))
}

/// The keys in an export. It borrows from the file, so that no copy of a key is left unwiped.
#[derive(Deserialize)]
struct Export<'a> {
    #[serde(rename = "storage-definitions", borrow)]
    definitions: BTreeMap<String, Definition<'a>>,
}

#[derive(Deserialize)]
struct Definition<'a> {
    #[serde(borrow)]
    encryption: Option<Encryption<'a>>,
}

#[derive(Deserialize)]
struct Encryption<'a> {
    #[serde(borrow)]
    key: Option<&'a RawValue>,
}

fn from_json(json: &[u8]) -> Result<Vec<Stored>> {
    // serde's own message may quote the file.
    let export: Export = serde_json::from_slice(json).map_err(|error| {
        let place = format!("line {}, column {}", error.line(), error.column());
        unusable(&format!("the key file is not JSON as ATBU exports it ({place})"))
    })?;
    from_export(&export)
}

fn from_export(export: &Export) -> Result<Vec<Stored>> {
    let mut keys = Vec::new();
    let mut failure = unusable("the key file defines no encrypted store");
    for quoted in export.definitions.values().filter_map(|definition| definition.encryption.as_ref()?.key) {
        // A value that is not a string counts as empty, and is refused as no key.
        let text = Zeroizing::new(serde_json::from_str::<String>(quoted.get()).unwrap_or_default());
        match from_text(text.as_bytes(), clear) {
            Ok(key) => keys.push(key),
            Err(error) => failure = error,
        }
    }
    if keys.is_empty() { Err(failure) } else { Ok(keys) }
}

/// Parses a key in any text form. `clear` accepts or rejects a secret that has no password.
pub fn from_text(text: &[u8], clear: fn(Secret) -> Option<Stored>) -> Result<Stored> {
    if text == b"keyring" {
        return Err(Error::key("this file only says that the key is in the system's keyring")
            .hint(format!("pass --keyring instead; or {HOW_TO_EXPORT}")));
    }
    // Mail and editors fold long lines, and a key copied out of JSON brings its quotes along.
    let mut packed = Zeroizing::new(text.to_vec());
    packed.retain(|byte| !byte.is_ascii_whitespace() && !b"\"'".contains(byte));
    let text = packed.strip_prefix(b"a:").unwrap_or(&packed);
    let key = from_hex(text).and_then(clear).or_else(|| from_pairs(text, clear)).or_else(|| {
        let mut pairs = Zeroizing::new(Vec::with_capacity(text.len() + 3));
        let unpadded = text.split(|&byte| byte == b'=').next()?;
        STANDARD_NO_PAD.decode_vec(unpadded, &mut pairs).ok()?;
        from_pairs(&pairs, clear)
    });
    match key {
        Some(Stored::Protected(key)) if u64::from(key.iterations) > MAX_ITERATIONS => {
            Err(too_many_iterations(key.iterations.into()))
        }
        Some(key) => Ok(key),
        None => Err(unusable("the key file holds no key in a form that fmtx knows (JSON, base64, pairs, hex or raw)")),
    }
}

pub fn too_many_iterations(count: u64) -> Error {
    Error::limit(format!("the key file asks for {count} PBKDF2 iterations, past the limit of 10,000,000"))
}

fn from_hex(digits: &[u8]) -> Option<Secret> {
    let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
    hex::decode_to_slice(digits, &mut bytes).ok().map(|()| bytes)
}

fn clear(key: Secret) -> Option<Stored> {
    matches!(key.len(), 16 | 24 | 32).then_some(Stored::Clear(key))
}

/// Parses `K=hex`, or `W=hex,S=hex,H=hex,I=hex,C=hex`.
fn from_pairs(pairs: &[u8], clear: fn(Secret) -> Option<Stored>) -> Option<Stored> {
    let value =
        |letter: u8| pairs.split(|&byte| byte == b',').find_map(|pair| from_hex(pair.strip_prefix(&[letter, b'='])?));
    value(b'K').and_then(clear).or_else(|| {
        let iterations = u32::from_le_bytes(value(b'W')?.as_slice().try_into().ok()?);
        let iv = value(b'I')?.as_slice().try_into().ok()?;
        let key = Protected { iterations, salt: value(b'S')?, check: value(b'H')?, iv, wrapped: value(b'C')? };
        Some(Stored::Protected(key))
    })
}

#[cfg(test)]
mod tests {
    use base64::engine::general_purpose::STANDARD;

    use super::*;

    fn clear_keys(file: &[u8]) -> Vec<Vec<u8>> {
        let bytes = |key| if let Stored::Clear(key) = key { key.to_vec() } else { Vec::new() };
        parse(file).unwrap().into_iter().map(bytes).collect()
    }

    #[test]
    fn every_spelling_gives_the_same_key() {
        let key: Vec<u8> = (200..232).collect();
        let pairs = format!("K={}", hex::encode(&key));
        let base64 = STANDARD.encode(&pairs);
        let json = format!(r#"{{"storage-definitions":{{"a":{{}},"b":{{"encryption":{{"key":"{base64}"}}}}}}}}"#);
        let folded = format!("{}\r\n{}", &base64[..40], &base64[40..]);
        for text in [hex::encode_upper(&key), pairs, format!("a:{base64}"), format!("\"{base64}\""), folded, json] {
            let utf16: Vec<u8> = format!("\u{feff}{text}\r\n\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
            assert_eq!(clear_keys(text.as_bytes()), std::slice::from_ref(&key), "{text}");
            assert_eq!(clear_keys(&utf16), std::slice::from_ref(&key), "{text}");
        }
        assert_eq!(clear_keys(&key), [key]);
    }

    #[test]
    fn a_key_is_found_in_any_mail() {
        for seed in 0..200 {
            let mut key = vec![0; 32];
            fastrand::Rng::with_seed(seed).fill(&mut key);
            let base64 = STANDARD.encode(format!("K={}", hex::encode(&key)));
            let json = format!(
                "{{\n  \"storage-definitions\": {{\"a\": {{\"encryption\": {{\n  \"key\": \"{base64}\"}}}}}}}}"
            );
            let fold = |text: &str, joint: &str| {
                let lines: Vec<_> =
                    text.as_bytes().chunks(17 + seed as usize % 60).map(String::from_utf8_lossy).collect();
                lines.join(joint)
            };
            for text in [
                format!("Dear {{name}},\n```json\n{json}\n```\nBye {{}}"),
                fold(&json, "\r\n> "),
                json.replace(' ', "\u{a0}").replace('"', "”"),
                format!("      \"key\": \"{base64}\",\n"),
                format!("Here it is\n{}\nMany thanks", fold(&base64, "\n")),
                format!("It is `{}`, I think.", hex::encode(&key)),
            ] {
                assert_eq!(clear_keys(text.as_bytes()), std::slice::from_ref(&key), "{text}");
            }
        }
    }

    #[test]
    fn thirty_two_hex_digits_may_also_be_a_raw_key() {
        assert_eq!(clear_keys(&[b'1'; 32]), [vec![0x11; 16], vec![b'1'; 32]]);
    }

    #[test]
    fn the_iteration_limit_is_inclusive() {
        let with = |count: u32| {
            parse(format!("W={},S=00,H=00,I={},C=00", hex::encode(count.to_le_bytes()), "0".repeat(32)).as_bytes())
        };
        assert!(with(10_000_000).is_ok());
        assert_eq!(with(10_000_001).err().unwrap().kind, ErrorKind::Limit);
    }

    #[test]
    fn errors_never_quote_the_file() {
        let error = parse(br#"{"storage-definitions":{"a":{"encryption":"hunter2"}}}"#).err().unwrap();
        assert!(error.kind == ErrorKind::Key && !error.to_string().contains("hunter2"));
    }
}
