//! Makes any component into a name that a file system takes and that leads nowhere else.

use std::borrow::Cow;

const MAX_NAME: usize = 255;
/// Short enough for the file systems that encrypt names, or count in other units.
const MAX_PORTABLE_NAME: usize = 120;

fn percent_encoded(name: &[u8], is_unsafe: impl Fn(usize, u8) -> bool) -> Vec<u8> {
    let encode =
        |(at, &byte): (usize, &u8)| if is_unsafe(at, byte) { format!("%{byte:02X}").into_bytes() } else { vec![byte] };
    name.iter().enumerate().flat_map(encode).collect()
}

pub fn safe(component: &[u8]) -> Cow<'_, [u8]> {
    match component {
        b"" => b"unnamed".into(),
        b"." | b".." => percent_encoded(component, |_, _| true).into(),
        _ if memchr::memchr2(b'/', 0, component).is_some() => {
            shortened(&percent_encoded(component, |_, byte| byte == b'/' || byte == 0), MAX_NAME).into_owned().into()
        }
        _ => shortened(component, MAX_NAME),
    }
}

/// For a file system that turned a [`safe`] name down, as FAT does with a colon.
pub fn portable(name: &[u8]) -> Vec<u8> {
    let is_utf8 = std::str::from_utf8(name).is_ok();
    let is_unsafe = |at: usize, byte: u8| {
        byte < b' '
            || br#""*:<>?\|"#.contains(&byte)
            || !is_utf8 && !byte.is_ascii()
            || at + 1 == name.len() && b". ".contains(&byte)
    };
    shortened(&percent_encoded(name, is_unsafe), MAX_PORTABLE_NAME).into_owned()
}

pub fn with_suffix(name: &[u8], suffix: &str) -> Vec<u8> {
    [&shortened(name, MAX_NAME - suffix.len()), suffix.as_bytes()].concat()
}

/// Keeps the start and the extension, with a hash of the whole between them so that long names stay apart.
fn shortened(name: &[u8], limit: usize) -> Cow<'_, [u8]> {
    const MAX_EXTENSION: usize = 16;
    if name.len() <= limit {
        return name.into();
    }
    let extension = memchr::memrchr(b'.', name)
        .and_then(|dot| name.get(dot..))
        .filter(|extension| extension.len() <= MAX_EXTENSION);
    let tail = [format!("-{:08x}", crc32fast::hash(name)).as_bytes(), extension.unwrap_or_default()].concat();
    let room = limit - tail.len();
    let starts_character = |&at: &usize| name.get(at).is_some_and(|byte| byte & 0xc0 != 0x80);
    let kept = (room - 3..=room).rev().find(starts_character).unwrap_or(room);
    [name.get(..kept).unwrap_or_default(), &tail].concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_file_system_cannot_take_is_encoded() {
        for (component, name) in [("..", "%2E%2E"), ("a/b\0", "a%2Fb%00"), ("...", "..."), ("50% \\ \n", "50% \\ \n")] {
            assert_eq!(safe(component.as_bytes()), name.as_bytes());
        }
    }

    #[test]
    fn long_names_keep_their_extension_their_characters_and_their_difference() {
        let [one, other] =
            ["1", "2"].map(|mark| safe(format!("{}{mark}.txt", "日".repeat(100)).as_bytes()).into_owned());
        assert!(one.len() <= 255 && one != other);
        assert!(String::from_utf8(one).unwrap().ends_with(".txt"));
        assert_eq!(with_suffix(&[b'n'; 255], "~2").len(), 255);
    }

    #[test]
    fn portable_names_suit_fat() {
        assert_eq!(portable(b"12:45 caf\xe9?."), b"12%3A45 caf%E9%3F%2E");
    }
}
