//! Names and paths.

use std::ffi::OsString;
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::platform::wildcards::match_wildcards;

/// Windows' rules for names apply on every disk. It would make `con` or `dot.` if asked in the right form, but few
/// programs could then open it.
pub const HAS_WINDOWS_NAMES: bool = true;

/// Undoes [`OsString::into_encoded_bytes`], whose WTF-8 encodes a lone surrogate in three bytes. Any other invalid byte
/// becomes U+FFFD.
pub fn os_string(bytes: Vec<u8>) -> OsString {
    let mut units = Vec::with_capacity(bytes.len());
    let mut rest = bytes.as_slice();
    while let Some(chunk) = rest.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        rest = match rest.get(chunk.valid().len()..) {
            Some([0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, after @ ..]) => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                after
            }
            Some([_, after @ ..]) => {
                units.push(char::REPLACEMENT_CHARACTER as u16);
                after
            }
            _ => &[],
        };
    }
    OsString::from_wide(&units)
}

/// Joins `root` and `path`, which has `/` between its names. Unlike with [`Path::join`], a name such as `C:` cannot
/// replace the root.
pub fn below(root: &Path, path: &[u8]) -> PathBuf {
    let mut whole = root.join("").into_os_string();
    whole.push(os_string(path.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect()));
    whole.into()
}

/// What `*` and `?` in an argument match, as seen from `base`, since no shell here expands them. An argument that matches
/// nothing stays as it is.
pub fn expand_wildcards(base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    if !argument.to_string_lossy().trim_start_matches(r"\\?\").contains(['*', '?']) {
        return Ok(vec![argument.into()]);
    }
    let mut paths = match_wildcards(base, argument)?;
    paths.retain(
        |path| !matches!(base.join(path).symlink_metadata(), Err(error) if error.kind() == io::ErrorKind::NotFound),
    );
    Ok(if paths.is_empty() { vec![argument.into()] } else { paths })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_comes_back_from_its_bytes() {
        let name = OsString::from_wide(&[0xe9, 0xd800, 0x41, 0xd83d, 0xde00, 0xdfff]);
        assert_eq!(os_string(name.clone().into_encoded_bytes()), name);
    }

    #[test]
    fn no_name_leaves_its_root() {
        assert_eq!(below(Path::new(r"\\?\C:\"), b"D:x/y"), Path::new(r"\\?\C:\D:x\y"));
    }
}
