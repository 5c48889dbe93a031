//! Paths, times and digests as Python spells them, in preambles and histories alike.

use crate::archive::Timestamp;

pub type Sha256 = [u8; 32];

/// From 32 bytes, or from their hex.
pub fn digest(stored: &[u8]) -> Option<Sha256> {
    let mut decoded = [0; 32];
    stored.try_into().ok().or_else(|| hex::decode_to_slice(stored, &mut decoded).ok().map(|()| decoded))
}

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
    let (whole, fraction) = decimal.split_once('.').unwrap_or((&decimal, ""));
    let nanoseconds: i128 = format!("{whole}{fraction:0<9.9}").parse().ok()?;
    Timestamp::from_nanosecond(if seconds < 0.0 { -nanoseconds } else { nanoseconds }).ok()
}

fn with_slashes(path: &[u8]) -> Vec<u8> {
    path.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// A preamble's path. One without any `/` was written on Windows.
pub fn stored_path(path: &[u8]) -> Vec<u8> {
    if path.contains(&b'/') { path.to_vec() } else { with_slashes(path) }
}

/// A history's path, less its root, drive or network share, as the preamble has it.
pub fn unrooted_path(path: &[u8]) -> Vec<u8> {
    let roots = match path {
        [b'\\', b'\\', b'?' | b'.', b'\\', rest @ ..]
            if rest.get(..4).is_some_and(|unc| unc.eq_ignore_ascii_case(b"UNC\\")) =>
        {
            4
        }
        [b'\\', b'\\', ..] => 2,
        [drive, b':', b'\\' | b'/', ..] if drive.is_ascii_alphabetic() => 1,
        [b'\\', ..] => 0,
        [b'/', ..] => return path.iter().copied().skip_while(|&byte| byte == b'/').collect(),
        _ => return stored_path(path),
    };
    let path = with_slashes(path);
    let names: Vec<_> = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).skip(roots).collect();
    names.join(&b'/')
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
            assert_eq!(unrooted_path(path.as_bytes()), b"u/f", "{path}");
        }
        assert_eq!(unrooted_path(br"/back\slash"), br"back\slash");
    }

    #[test]
    fn times_keep_their_decimal_digits() {
        let shown = |seconds| time(seconds).map(|time| time.to_string());
        assert_eq!(shown(1_360_556_493.180_652_9).unwrap(), "2013-02-11T04:21:33.1806529Z");
        assert_eq!(shown(-0.25).unwrap(), "1969-12-31T23:59:59.75Z");
        assert_eq!(shown(1e-30).unwrap(), "1970-01-01T00:00:00Z");
        assert_eq!([1e300, f64::NAN, f64::NEG_INFINITY].map(shown), [None, None, None]);
    }
}
