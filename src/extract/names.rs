//! Turns any path component into a name that the target accepts, and that cannot lead out of its folder.

use std::borrow::Cow;
use std::fmt::Display;
use std::io;

use super::pending::with_temporary_folder;
use crate::archive::spelling;
use crate::platform::{self, Folder};
use crate::tree::{split_extension, tagged};

pub const MAX_NAME: usize = 255;
/// The longest name on a second try. It is short enough for the file systems that encrypt names, or count in other
/// units.
const MAX_PORTABLE_NAME: usize = 120;
/// The characters that Windows refuses, besides control characters.
const AWKWARD: &[u8] = br#""*:<>?\|"#;

/// What a target can hold. The default is what Unix can.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rules {
    /// The ASCII characters that the target refuses, one bit for each.
    pub refused: u128,
    /// The highest character that the target accepts.
    pub last_character: char,
    pub needs_utf8: bool,
    /// Whether the target refuses Windows' device names, such as `con` and `aux.c`.
    pub refuses_devices: bool,
    pub refuses_final_dot_or_space: bool,
    pub case: Case,
    pub ignores_unicode_form: bool,
    /// The length of the longest name, in `unit`.
    pub longest: usize,
    pub unit: Unit,
}

/// What a file system counts the length of a name in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Byte,
    /// A name's length counts in UTF-16 units, as on FAT, exFAT and NTFS.
    Utf16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Matters,
    Ignored,
    /// Case is ignored with full folding, so `ß` equals `ss` too.
    FullyIgnored,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            refused: 1 | 1 << b'/',
            last_character: char::MAX,
            needs_utf8: false,
            refuses_devices: false,
            refuses_final_dot_or_space: false,
            case: Case::Matters,
            ignores_unicode_form: false,
            longest: MAX_NAME,
            unit: Unit::Byte,
        }
    }
}

impl Rules {
    pub fn of_windows() -> Self {
        let mut rules = Self {
            needs_utf8: true,
            refuses_devices: true,
            refuses_final_dot_or_space: true,
            case: Case::Ignored,
            unit: Unit::Utf16,
            ..Self::default()
        };
        rules.refuse((0..b' ').chain(AWKWARD.iter().copied()));
        rules
    }

    /// The rules for a second try, after the target has refused a name that it seemed to accept.
    pub fn strictest() -> Self {
        Self { longest: MAX_PORTABLE_NAME, unit: Unit::Byte, ..Self::of_windows() }
    }

    pub fn refuse(&mut self, ascii: impl IntoIterator<Item = u8>) {
        for byte in ascii {
            self.refused |= 1 << (byte & 0x7f);
        }
    }

    fn refuses(&self, character: char) -> bool {
        character > self.last_character || character.is_ascii() && self.refused >> u32::from(character) & 1 == 1
    }

    /// The name that a component gets: what the target would refuse is percent-encoded.
    pub fn spell<'a>(&self, component: &'a [u8]) -> Cow<'a, [u8]> {
        match component {
            b"" => return b"unnamed".into(),
            b"." | b".." => return b"%2E".repeat(component.len()).into(),
            _ => {}
        }
        // Two more bytes may need encoding: the last letter of a device name, and a final dot or space.
        let device = device_length(component).filter(|_| self.refuses_devices).map(|length| length - 1);
        let last =
            (self.refuses_final_dot_or_space && matches!(component, [.., b'.' | b' '])).then(|| component.len() - 1);
        let is_plain = component.iter().all(|&byte| byte.is_ascii() && !self.refuses(byte.into()));
        if is_plain && device.is_none() && last.is_none() {
            return shortened(component, self.longest, self.unit);
        }
        let mut name = Vec::with_capacity(component.len() + 8);
        let mut at = 0;
        let mut push = |bytes: &[u8], is_refused: bool| {
            let span = at..at + bytes.len();
            at = span.end;
            if is_refused || [device, last].into_iter().flatten().any(|marked| span.contains(&marked)) {
                name.extend(bytes.iter().flat_map(|byte| format!("%{byte:02X}").into_bytes()));
            } else {
                name.extend_from_slice(bytes);
            }
        };
        for chunk in component.utf8_chunks() {
            for character in chunk.valid().chars() {
                push(character.encode_utf8(&mut [0; 4]).as_bytes(), self.refuses(character));
            }
            push(chunk.invalid(), self.needs_utf8);
        }
        shortened(&name, self.longest, self.unit).into_owned().into()
    }

    /// A key that is equal for names that the target takes for one.
    pub fn key<'a>(&self, name: &'a [u8]) -> Cow<'a, [u8]> {
        let name = if self.ignores_unicode_form { spelling::composed(name) } else { name.into() };
        match self.case {
            Case::Matters => name,
            Case::Ignored => spelling::folded(&name).into(),
            Case::FullyIgnored => spelling::fully_folded(&name).into(),
        }
    }

    pub fn with_suffix(&self, name: &[u8], suffix: &str) -> Vec<u8> {
        [&shortened(name, self.longest - suffix.len(), self.unit), suffix.as_bytes()].concat()
    }

    /// As [`tagged`], within the longest name.
    pub fn tagged(&self, name: &[u8], tag: impl Display) -> Vec<u8> {
        let room = self.longest - format!("~{tag}").len();
        tagged(&shortened(name, room, self.unit), tag)
    }
}

impl Unit {
    /// The length in bytes of the longest prefix of `name` that fits in `room` and ends with a whole character.
    fn bytes_within(self, name: &[u8], room: usize) -> usize {
        let (Self::Utf16, Ok(text)) = (self, std::str::from_utf8(name)) else {
            let starts_character = |&at: &usize| name.get(at).is_none_or(|byte| byte & 0xc0 != 0x80);
            return (room.saturating_sub(3)..=room).rev().find(starts_character).unwrap_or(room).min(name.len());
        };
        let mut units = 0;
        for (at, character) in text.char_indices() {
            units += character.len_utf16();
            if units > room {
                return at;
            }
        }
        name.len()
    }
}

/// The length of the Windows device name that `name` stands for, if any. Spaces and extensions after it do not count.
fn device_length(name: &[u8]) -> Option<usize> {
    let stem = name.split(|&byte| byte == b'.').next()?.trim_ascii_end();
    let (start, rest) = stem.split_at_checked(3)?;
    let starts = |names: &[&str]| names.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(start));
    let is_device = match rest {
        [] => starts(&["con", "prn", "aux", "nul"]),
        // A digit, or a superscript 1, 2 or 3.
        [b'0'..=b'9'] | [0xc2, 0xb9 | 0xb2 | 0xb3] => starts(&["com", "lpt"]),
        _ => stem.eq_ignore_ascii_case(b"conin$") || stem.eq_ignore_ascii_case(b"conout$"),
    };
    is_device.then_some(stem.len())
}

/// Keeps the start and the extension, with a hash of the whole between them so that long names stay apart.
fn shortened(name: &[u8], limit: usize, unit: Unit) -> Cow<'_, [u8]> {
    if name.len() <= limit || unit.bytes_within(name, limit) == name.len() {
        return name.into();
    }
    let tail = [format!("-{:08x}", crc32fast::hash(name)).as_bytes(), split_extension(name).1].concat();
    let kept = unit.bytes_within(name, limit - tail.len());
    [name.get(..kept).unwrap_or_default(), &tail].concat().into()
}

/// Finds out which names a target can hold, by trying them in a temporary folder. Error numbers would not tell: drivers
/// differ in them, and some accept a name only to store another.
pub fn probe_rules(target: &Folder) -> io::Result<Rules> {
    with_temporary_folder(target, |folder| Probe(folder).rules())
}

/// An empty folder in which names are tried.
struct Probe<'a>(&'a Folder);

impl Probe<'_> {
    fn rules(&self) -> io::Result<Rules> {
        // If a plain name fails, the others would too, and would show nothing about names.
        if !self.takes(b"plain")? {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let mut rules = Rules::default();
        let all_at_once = ["aux.\u{1}\u{7f}é日😀".as_bytes(), b"\xe9", AWKWARD, &[b'n'; MAX_NAME - 25], b"."].concat();
        if !self.takes(&all_at_once)? {
            self.try_one_by_one(&mut rules)?;
        }
        if rules.last_character >= '日' && self.takes("日".repeat(MAX_NAME).as_bytes())? {
            rules.unit = Unit::Utf16;
        }
        if rules.last_character > 'é' {
            rules.ignores_unicode_form = self.confuses("é", "e\u{301}")?;
        }
        if self.confuses("case", "CASE")? {
            let is_full = rules.last_character > 'ß' && self.confuses("ß", "ss")?;
            rules.case = if is_full { Case::FullyIgnored } else { Case::Ignored };
        }
        Ok(rules)
    }

    fn try_one_by_one(&self, rules: &mut Rules) -> io::Result<()> {
        for &byte in AWKWARD.iter().chain(b"\x01\x7f") {
            match byte {
                _ if self.takes(&[b'a', byte, b'b'])? => {}
                1 => rules.refuse(0..b' '),
                _ => rules.refuse([byte]),
            }
        }
        for (name, last_taken) in [("😀", '\u{ffff}'), ("日", '\u{ff}'), ("é", '\u{7f}')] {
            if !self.takes(name.as_bytes())? {
                rules.last_character = last_taken;
            }
        }
        rules.needs_utf8 = !self.takes(b"caf\xe9")?;
        rules.refuses_devices = !self.takes(b"aux.c")? || !self.takes(b"con")?;
        rules.refuses_final_dot_or_space = !self.takes(b"dot.")? || !self.takes(b"space ")?;
        if !self.takes(&[b'n'; MAX_NAME])? {
            rules.longest = MAX_PORTABLE_NAME;
        }
        Ok(())
    }

    /// Calls `look` while a file of this name exists. `None` if no such file can be made.
    fn with_file<T>(&self, name: &[u8], look: impl FnOnce() -> io::Result<T>) -> io::Result<Option<T>> {
        let seen = match self.0.make_file(name, 0o600).map(drop) {
            Ok(()) => look().map(Some),
            // An error is sure to be the disk's only if the name is plain.
            Err(error) if platform::is_fatal(&error) && name == b"plain" => Err(error),
            Err(_) => Ok(None),
        };
        // Remove the file by name first, in case listing the folder fails. Then remove whatever a driver has made
        // instead.
        let _ = self.0.remove(name);
        for made in self.0.names()? {
            self.0.remove(&made)?;
        }
        seen
    }

    fn takes(&self, name: &[u8]) -> io::Result<bool> {
        let is_same = |stored: &[u8]| spelling::folded(&spelling::composed(stored)) == name;
        let is_listed = || Ok(matches!(self.0.names()?.as_slice(), [stored] if is_same(stored)));
        Ok(self.with_file(name, is_listed)? == Some(true))
    }

    fn confuses(&self, name: &str, other: &str) -> io::Result<bool> {
        Ok(self.with_file(name.as_bytes(), || Ok(self.0.status(other.as_bytes())?.is_some()))? == Some(true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_file_system_cannot_take_is_encoded() {
        for (component, name) in [("..", "%2E%2E"), ("a/b\0", "a%2Fb%00"), ("...", "..."), ("50% \\ \n", "50% \\ \n")] {
            assert_eq!(Rules::default().spell(component.as_bytes()), name.as_bytes());
        }
    }

    #[test]
    fn long_names_keep_their_extension_their_characters_and_their_difference() {
        let rules = Rules::default();
        let [one, other] =
            ["1", "2"].map(|mark| rules.spell(format!("{}{mark}.txt", "日".repeat(100)).as_bytes()).into_owned());
        assert!(one.len() <= 255 && one != other);
        assert!(String::from_utf8(one).unwrap().ends_with(".txt"));
        assert_eq!(rules.with_suffix(&[b'n'; 255], ".partial").len(), 255);
        let second = rules.tagged(format!("{}.txt", "n".repeat(251)).as_bytes(), 2);
        assert!(second.len() == 255 && second.ends_with(b"~2.txt"));
    }

    #[test]
    fn windows_counts_a_name_in_utf16_units() {
        let units = |name: String| {
            let spelled = String::from_utf8(Rules::of_windows().spell(name.as_bytes()).into()).unwrap();
            (spelled == name, spelled.encode_utf16().count())
        };
        assert_eq!([90, 255, 256].map(|count| units("日".repeat(count))), [(true, 90), (true, 255), (false, 255)]);
        assert_eq!([127, 128].map(|count| units("😀".repeat(count))), [(true, 254), (false, 255)]);
        assert!(Rules::strictest().spell("日".repeat(90).as_bytes()).len() <= MAX_PORTABLE_NAME);
    }

    #[test]
    fn windows_gets_no_name_that_it_refuses_or_takes_for_a_device() {
        let rules = Rules::of_windows();
        assert_eq!(*rules.spell(b"12:45 caf\xe9?."), *b"12%3A45 caf%E9%3F%2E");
        for (component, name) in
            [("aux.c", "au%78.c"), ("COM1 .x", "COM%31 .x"), ("lpt²", "lpt%C2%B2"), ("auxé", "auxé")]
        {
            assert_eq!(rules.spell(component.as_bytes()), name.as_bytes());
        }
        assert_eq!(rules.key("Über".as_bytes()), rules.key("üBER".as_bytes()));
    }
}
