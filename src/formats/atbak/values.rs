//! Paths, times and digests as Python spells them, in preambles and histories alike.

use jiff::Timestamp;

pub type Sha256 = [u8; 32];

/// Parses a digest from 32 bytes, or from their hex.
pub fn digest(stored: &[u8]) -> Option<Sha256> {
    let mut decoded = [0; 32];
    stored.try_into().ok().or_else(|| hex::decode_to_slice(stored, &mut decoded).ok().map(|()| decoded))
}

/// A placeholder for a time that is present but not a number. It gets the same warning as any time out of range.
pub const GARBLED_TIME: f64 = f64::INFINITY;

/// Whether a Unix time lies in the years 1 to 9999.
pub fn is_time(seconds: f64) -> bool {
    (-62_135_596_800.0..253_402_207_200.0).contains(&seconds)
}

pub fn time(seconds: f64) -> Option<Timestamp> {
    if !is_time(seconds) {
        return None;
    }
    // The shortest decimal form is the time that was meant; the float's further digits are noise.
    let decimal = seconds.abs().to_string();
    let fraction = decimal.split_once('.').map_or("", |(_, fraction)| fraction);
    let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
    let nanoseconds = digits.fold(0, |number, digit| 10 * number + i32::from(digit - b'0'));
    Timestamp::new(seconds.trunc() as i64, if seconds < 0.0 { -nanoseconds } else { nanoseconds }).ok()
}

fn with_slashes(path: &[u8]) -> Vec<u8> {
    path.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// A preamble's path. One without any `/` was written on Windows.
pub fn stored_path(path: &[u8]) -> Vec<u8> {
    if path.contains(&b'/') { path.to_vec() } else { with_slashes(path) }
}

/// A path as a history has it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WholePath {
    /// The drive's letter, or `server-share`. `None` unless the path is from Windows.
    pub volume: Option<Box<[u8]>>,
    /// The path without its root, with `/` between components.
    pub rest: Box<[u8]>,
}

impl WholePath {
    pub fn parse(path: &[u8]) -> Self {
        // How many components come before the volume's name, and how many that has.
        let (prefix, volume) = match path {
            [b'\\', b'\\', b'?' | b'.', b'\\', rest @ ..]
                if rest.get(..4).is_some_and(|unc| unc.eq_ignore_ascii_case(b"UNC\\")) =>
            {
                (2, 2)
            }
            [b'\\', b'\\', b'?' | b'.', b'\\', ..] => (1, 1),
            [b'\\', b'\\', ..] => (0, 2),
            [drive, b':', b'\\' | b'/', ..] if drive.is_ascii_alphabetic() => (0, 1),
            [b'\\', ..] => (0, 0),
            [b'/', ..] => {
                let root = path.iter().take_while(|&&byte| byte == b'/').count();
                return Self { volume: None, rest: original_bytes(path.get(root..).unwrap_or_default()).into() };
            }
            _ => return Self { volume: None, rest: stored_path(path).into() },
        };
        let path = with_slashes(path);
        let mut names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).skip(prefix);
        let volume = match names.by_ref().take(volume).collect::<Vec<_>>().as_slice() {
            [] => None,
            [[drive, b':']] => Some([drive.to_ascii_uppercase()].into()),
            share => Some(share.join(&b'-').into()),
        };
        Self { volume, rest: names.collect::<Vec<_>>().join(&b'/').into() }
    }

    /// The first component.
    pub fn top(&self) -> &[u8] {
        self.rest.split(|&byte| byte == b'/').next().unwrap_or(&self.rest)
    }
}

/// Restores the bytes of a path that is not UTF-8. Python keeps each such byte as a lone surrogate, U+DC80 to U+DCFF.
fn original_bytes(mut path: &[u8]) -> Vec<u8> {
    if memchr::memchr(0xed, path).is_none() {
        return path.into();
    }
    let mut bytes = Vec::with_capacity(path.len());
    loop {
        let (byte, rest) = match path {
            [0xed, high @ (0xb2 | 0xb3), low @ 0x80..=0xbf, rest @ ..] => ((high & 3) << 6 | low & 0x3f, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return bytes,
        };
        bytes.push(byte);
        path = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_root_is_dropped() {
        for path in [
            r"/u/f",
            r"C:\u\f",
            r"c:/u\f",
            r"\\nas\share\u\f",
            r"\\?\C:\u\f",
            r"\\?\UNC\nas\share\u\f",
            r"\u\f",
            r"u\f",
        ] {
            assert_eq!(*WholePath::parse(path.as_bytes()).rest, *b"u/f", "{path}");
        }
        assert_eq!(*WholePath::parse(br"/back\slash").rest, *br"back\slash");
    }

    #[test]
    fn a_volume_has_one_name_however_it_is_spelled() {
        let volume = |path: &str| WholePath::parse(path.as_bytes()).volume.map(Vec::from);
        assert_eq!([r"d:\u", r"\\?\D:\u"].map(volume), [Some(b"D".to_vec()), Some(b"D".to_vec())]);
        assert_eq!(volume(r"\\?\UNC\nas\share\u"), Some(b"nas-share".to_vec()));
        assert_eq!(volume("/u"), None);
    }

    #[test]
    fn surrogates_become_bytes_unless_the_path_is_from_windows() {
        assert_eq!(*WholePath::parse(b"/caf\xed\xb3\xa9\xed\xb2\x80\xed\x95\x9c").rest, *b"caf\xe9\x80\xed\x95\x9c");
        assert_eq!(*WholePath::parse(b"C:\\caf\xed\xb3\xa9").rest, *b"caf\xed\xb3\xa9");
    }

    #[test]
    fn times_keep_their_decimal_digits() {
        let shown = |seconds| time(seconds).map(|time| time.to_string());
        assert_eq!(shown(1_360_556_493.180_652_9).unwrap(), "2013-02-11T04:21:33.1806529Z");
        assert_eq!(shown(-0.25).unwrap(), "1969-12-31T23:59:59.75Z");
        assert_eq!(shown(-86_400.000_001).unwrap(), "1969-12-30T23:59:59.999999Z");
        assert_eq!(shown(0.999_999_999_9).unwrap(), "1970-01-01T00:00:00.999999999Z");
        assert_eq!(shown(-62_135_596_800.0).unwrap(), "0001-01-01T00:00:00Z");
        assert_eq!(shown(1e-30).unwrap(), "1970-01-01T00:00:00Z");
        assert_eq!([1e300, f64::NAN, f64::NEG_INFINITY].map(shown), [None, None, None]);
    }
}
