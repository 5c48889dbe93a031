//! An entry, or a change to one, as a line of text or of JSON.

use std::borrow::Cow;

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::json::{JsonPath, base64_unless_utf8};
use super::report::Reporter;
use super::stdout::Stdout;
use crate::archive::{Digest, Entry, Kind, Listing, TimeStyle};
use crate::diagnostics::{ErrorKind, Escaped, Result};
use crate::extract::Change;

/// Reads what only the content tells: a table's size, and a symlink's target, which is returned.
pub fn fill_in(entry: &mut Entry, listing: &dyn Listing, index: usize, reporter: &Reporter) -> Result<Option<Vec<u8>>> {
    if entry.records.is_some() {
        entry.size = Some(listing.item(index).check()?.copied.length);
    }
    if entry.kind != Kind::Symlink {
        return Ok(None);
    }
    match listing.item(index).link_target() {
        Ok((target, integrity)) => {
            reporter.report_all(integrity.into_finding().map(|finding| listing.about_entry(index, finding)));
            Ok(target)
        }
        // A snapshot outside its storage is listed without its targets.
        Err(error) if error.kind == ErrorKind::NoContents => Ok(None),
        Err(error) => Err(error),
    }
}

/// The size, the time and the path, in columns.
pub fn columns(entry: &Entry, target: Option<&[u8]>, times: TimeStyle) -> String {
    let size = entry.size.map_or("-".into(), |size| size.to_string());
    let time = entry.modified.map_or("-".into(), |time| times.show(time));
    let end = match target {
        Some(target) => format!(" -> {}", Escaped(target)),
        None if entry.kind == Kind::Folder => "/".into(),
        None => String::new(),
    };
    format!("{size:>11} {time:<20} {}{end}", Escaped(entry.path.as_bytes()))
}

/// The entry's type and mode as `ls -l` prints them, with `?` for a mode that is not stored.
pub fn type_and_mode(entry: &Entry) -> String {
    let letter = match entry.kind {
        Kind::File => '-',
        Kind::Folder => 'd',
        Kind::Symlink => 'l',
        Kind::Fifo => 'p',
        Kind::Socket => 's',
        Kind::Device => 'c',
        Kind::Unknown => '?',
    };
    let permissions = entry.mode.map_or("?????????".into(), |mode| unix_mode::to_string(mode).split_off(1));
    format!("{letter}{permissions}")
}

#[skip_serializing_none]
#[derive(Serialize)]
pub struct EntryLine<'a> {
    #[serde(flatten)]
    path: JsonPath<'a>,
    r#type: &'static str,
    size: Option<u64>,
    mtime: Option<String>,
    mode: Option<String>,
    owner: Option<Cow<'a, str>>,
    group: Option<Cow<'a, str>>,
    target: Option<Cow<'a, str>>,
    target_base64: Option<String>,
    sha256: Option<String>,
    records: Option<u64>,
    ql_type: Option<u8>,
    dataspace: Option<u32>,
    object: Option<Cow<'a, str>>,
}

impl<'a> EntryLine<'a> {
    pub fn new(entry: &'a Entry, target: Option<&'a [u8]>, object: Option<&'a [u8]>) -> Self {
        Self {
            path: JsonPath::new(entry.path.as_bytes()),
            r#type: entry.kind.name(),
            size: entry.size,
            mtime: entry.modified.map(|time| time.to_string()),
            mode: entry.mode.map(|mode| format!("{mode:04o}")),
            owner: entry.owner.map(String::from_utf8_lossy),
            group: entry.group.map(String::from_utf8_lossy),
            target: target.map(String::from_utf8_lossy),
            target_base64: target.and_then(base64_unless_utf8),
            sha256: match entry.digest {
                Some(Digest::Sha256(digest)) if entry.kind == Kind::File => Some(hex::encode(digest)),
                _ => None,
            },
            records: entry.records,
            ql_type: entry.program.map(|program| program.kind),
            dataspace: entry.program.map(|program| program.dataspace),
            object: object.map(String::from_utf8_lossy),
        }
    }
}

#[derive(Serialize)]
struct ChangeLine<'a> {
    change: &'static str,
    #[serde(flatten)]
    path: JsonPath<'a>,
}

pub fn print_change(change: Change, path: &[u8], as_json: bool, out: &mut Stdout) -> Result<()> {
    let (letter, change) = match change {
        Change::Added => ('A', "added"),
        Change::Deleted => ('D', "deleted"),
        Change::Modified => ('M', "modified"),
    };
    if as_json {
        return out.json(&ChangeLine { change, path: JsonPath::new(path) });
    }
    out.line(format_args!("{letter}\t{}", Escaped(path)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_read_as_in_ls() {
        let shown = |kind, mode| type_and_mode(&Entry { kind, mode, ..Entry::default() });
        assert_eq!(
            [shown(Kind::File, Some(0o6744)), shown(Kind::Folder, Some(0o1777)), shown(Kind::File, None)],
            ["-rwsr-Sr--", "drwxrwxrwt", "-?????????"]
        );
    }
}
