//! The line of text that describes an object's file.

use super::cipher::BLOCK;
use super::header::from_newer_atbu;
use super::values::{self, GARBLED_TIME, Sha256};
use crate::archive::{Algorithm, Checksum};
use crate::diagnostics::{Escaped, Result};

const DIGEST_DIGITS: usize = 64;
/// What the first cipher block of an old release, `v=1,sha256=`, holds of the digest.
const DIGITS_LOST_WITH_IV: usize = 3;

/// A parsed preamble. A field that does not parse is `None`, so that one garbled field does not cost the others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Preamble {
    /// Whether the content is gzipped. `None` if that field was lost with the IV.
    pub gzipped: Option<bool>,
    /// The content's SHA-256 in lower-case hex. Its first digits may have been lost with the IV.
    pub digest: Option<String>,
    pub size: Option<u64>,
    pub modified: Option<f64>,
    pub accessed: Option<f64>,
    /// The file's path, with `/` between components.
    pub path: Option<Vec<u8>>,
    pub is_garbled: bool,
}

impl Preamble {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let (fields, path) = split_off_path(text);
        match value(fields, "v=") {
            Some(b"1") => {}
            other => {
                return Err(from_newer_atbu(&format!("preamble version v={}", Escaped(other.unwrap_or_default()))));
            }
        }
        let gzipped = match value(fields, "z=") {
            Some(b"gzip") => true,
            Some(b"none") | None => false,
            Some(other) => return Err(from_newer_atbu(&format!("compression z={}", Escaped(other)))),
        };
        let digest = value(fields, "sha256=").and_then(|digits| hex_digits(digits, DIGEST_DIGITS));
        Ok(Self { gzipped: Some(gzipped), digest, ..Self::rest(text, fields, path) })
    }

    /// Reads a preamble from its 15th byte on, which is all that can be decrypted without the IV.
    pub fn parse_headless(text: &[u8]) -> Option<Self> {
        let (fields, path) = split_off_path(text);
        let first = fields.split(|&byte| byte == b',').next()?;
        // One block of hex proves the key, even if the object is cut or garbled after it.
        let block = text.get(..BLOCK)?;
        let (gzipped, digest) = match first.strip_prefix(b"256=") {
            Some(digits) => (None, hex_digits(digits, DIGEST_DIGITS)),
            None => (Some(false), hex_digits(first, DIGEST_DIGITS - DIGITS_LOST_WITH_IV)),
        };
        let is_proven = block.strip_prefix(b"256=").unwrap_or(block).iter().all(u8::is_ascii_hexdigit);
        is_proven.then(|| Self { gzipped, digest, ..Self::rest(text, fields, path) })
    }

    fn rest(text: &[u8], fields: &[u8], path: Option<&[u8]>) -> Self {
        let text_of = |key| std::str::from_utf8(value(fields, key)?).ok();
        let time =
            |key| value(fields, key).map(|_| text_of(key).and_then(|text| text.parse().ok()).unwrap_or(GARBLED_TIME));
        Self {
            size: text_of("size=").and_then(|digits| digits.parse().ok()),
            modified: time("modified="),
            accessed: time("accessed="),
            path: path.map(values::stored_path),
            is_garbled: path.is_none() || std::str::from_utf8(text).is_err(),
            ..Self::default()
        }
    }

    pub fn has_all_fields(&self) -> bool {
        self.digest.is_some() && self.size.is_some() && self.modified.and(self.accessed).is_some() && !self.is_garbled
    }

    pub fn whole_digest(&self) -> Option<Sha256> {
        values::digest(self.digest.as_ref()?.as_bytes())
    }

    pub fn checksum(&self) -> Option<Checksum> {
        let digits = self.digest.as_ref()?;
        Some(Checksum::Digest(Algorithm::Sha256, hex::decode(digits.get(digits.len() % 2..)?).ok()?))
    }

    pub fn agrees_with(&self, digest: &Sha256) -> bool {
        self.digest.as_ref().is_some_and(|stated| hex::encode(digest).ends_with(stated))
    }
}

/// The path is last and runs to the end, commas included.
fn split_off_path(text: &[u8]) -> (&[u8], Option<&[u8]>) {
    const KEY: &[u8] = b",path=";
    let split = memchr::memmem::find(text, KEY).and_then(|at| text.split_at_checked(at));
    split.map_or((text, None), |(fields, path)| (fields, path.strip_prefix(KEY)))
}

fn value<'a>(fields: &'a [u8], key: &str) -> Option<&'a [u8]> {
    fields.split(|&byte| byte == b',').find_map(|field| field.strip_prefix(key.as_bytes()))
}

fn hex_digits(digits: &[u8], count: usize) -> Option<String> {
    let digits = std::str::from_utf8(digits).ok()?;
    (digits.len() == count && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then(|| digits.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(start: &str) -> String {
        format!(
            "{start}sha256={},new=1,size=200,modified=-1.5e3,accessed=nonsense,path=a/x,size=9,path=z",
            "aB".repeat(32)
        )
    }

    #[test]
    fn the_path_runs_to_the_end_and_unknown_keys_are_skipped() {
        let preamble = Preamble::parse(text("v=1,z=gzip,").as_bytes()).unwrap();
        assert_eq!(preamble.path.as_deref(), Some(&b"a/x,size=9,path=z"[..]));
        assert_eq!(
            (preamble.gzipped, preamble.size, preamble.modified, preamble.accessed),
            (Some(true), Some(200), Some(-1500.0), Some(GARBLED_TIME))
        );
        assert_eq!(preamble.whole_digest(), Some([0xab; 32]));
    }

    #[test]
    fn newer_versions_are_refused_by_name() {
        assert!(Preamble::parse(text("v=2,").as_bytes()).unwrap_err().to_string().contains("v=2"));
        assert!(Preamble::parse(text("v=1,z=zstd,").as_bytes()).unwrap_err().to_string().contains("z=zstd"));
    }

    #[test]
    fn without_its_first_block_a_preamble_still_checks_its_file() {
        for (start, gzipped) in [("v=1,z=gzip,", None), ("v=1,", Some(false))] {
            let preamble = Preamble::parse_headless(&text(start).as_bytes()[14..]).unwrap();
            assert_eq!(preamble.gzipped, gzipped);
            assert!(preamble.agrees_with(&[0xab; 32]) && !preamble.agrees_with(&[0xac; 32]));
        }
    }
}
