//! Finds out which names a target can hold, by trying them in a temporary folder.
//!
//! Error numbers would not tell: drivers differ in them, and some accept a name only to store another.

use std::io;

use super::Rules;
use super::names::{AWKWARD, Case, MAX_NAME, MAX_PORTABLE_NAME, Unit};
use super::pending::with_temporary_folder;
use crate::archive::spelling;
use crate::platform::{self, Folder};

pub fn rules_of(target: &Folder) -> io::Result<Rules> {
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
