//! The history of releases up to 0.0.38, and of the stores that they began.

use std::borrow::Cow;
use std::fmt;
use std::io::BufReader;

use serde::Deserialize;
use serde::de::{Deserializer, Error as _, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::json_outline::{Backup, outline};
use super::rows::{History, Row, in_order};
use crate::archive::{Error, Escaped, Result, Snapshot};
use crate::formats::atbak::values::{self, WholePath};
use crate::input::Source;
use crate::input::text::BYTE_ORDER_MARK;

/// Only the place of each snapshot's list of files is kept, so that listing one builds no other.
pub struct Json {
    text: Source,
    snapshots: Vec<Snapshot>,
    backups: Vec<Backup>,
}

#[derive(Deserialize)]
struct File<'a> {
    /// As bytes, because Python writes a name that is not UTF-8 with lone surrogates.
    #[serde(borrow)]
    path: Cow<'a, [u8]>,
    lastmodified: Option<&'a RawValue>,
    lastaccessed: Option<&'a RawValue>,
    size_in_bytes: Option<u64>,
    digests: Option<Digests<'a>>,
    storage_object_name: Option<Box<str>>,
    is_successful: bool,
    #[serde(default)]
    is_unchanged_since_last: bool,
}

#[derive(Deserialize)]
struct Digests<'a> {
    sha256: Option<&'a str>,
}

fn malformed(error: serde_json::Error) -> Error {
    match error.io_error_kind() {
        Some(_) => Error::unreadable(error.into()),
        None => Error::input(format!("bad JSON: {}", Escaped(error.to_string().as_bytes()))),
    }
}

impl Json {
    /// Reads a whole history, or a file that holds one backup.
    pub fn parse(file: Source) -> Result<Self> {
        let start = if file.head().starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() as u64 } else { 0 };
        let text = file.part(start..file.len());
        let mut found = outline(text.reader(0..text.len())).map_err(malformed)?;
        let mut seen = foldhash::HashSet::default();
        found.retain(|backup| seen.insert(backup.id.clone()));
        let (snapshots, backups) =
            in_order(found.into_iter().map(|backup| (backup.id.clone(), backup.start.clone(), backup)).collect())?;
        Ok(Self { text, snapshots, backups })
    }

    fn each_row(&self, backups: &[Backup], visit: &mut dyn FnMut(Row)) -> Result<()> {
        for backup in backups {
            let list = BufReader::new(self.text.reader(backup.files_at..self.text.len()));
            serde_json::Deserializer::from_reader(list).deserialize_seq(EachRow(visit)).map_err(malformed)?;
        }
        Ok(())
    }

    fn one(&self, snapshot: usize) -> Result<&[Backup]> {
        self.backups.get(snapshot..=snapshot).ok_or_else(|| Error::usage("no such snapshot"))
    }
}

fn sources_of(backups: &[Backup]) -> Vec<WholePath> {
    backups.iter().flat_map(|backup| &backup.sources).map(|source| WholePath::parse(source)).collect()
}

impl History for Json {
    fn snapshots(&self) -> &[Snapshot] {
        &self.snapshots
    }

    fn rows(&self, snapshot: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.each_row(self.one(snapshot)?, &mut |row| rows.push(row))?;
        Ok(rows)
    }

    fn stored_rows(&self, visit: &mut dyn FnMut(Row)) -> Result<()> {
        self.each_row(&self.backups, &mut |row| {
            if row.object.is_some() {
                visit(row);
            }
        })
    }

    fn paths(&self, visit: &mut dyn FnMut(WholePath)) -> Result<()> {
        self.each_row(&self.backups, &mut |row| visit(row.path))
    }

    fn sources(&self, snapshot: usize) -> Result<Vec<WholePath>> {
        self.one(snapshot).map(sources_of)
    }

    fn all_sources(&self, _: Option<usize>) -> Result<Vec<WholePath>> {
        Ok(sources_of(&self.backups))
    }
}

struct EachRow<'a>(&'a mut dyn FnMut(Row));

impl<'de> Visitor<'de> for EachRow<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list of files")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut files: A) -> std::result::Result<(), A::Error> {
        let time = |number: Option<&RawValue>| Some(number?.get().parse().unwrap_or(values::GARBLED_TIME));
        while let Some(text) = files.next_element::<Box<RawValue>>()? {
            let file: File = serde_json::from_str(text.get()).map_err(A::Error::custom)?;
            let digest = match file.digests.and_then(|digests| digests.sha256).filter(|digits| !digits.is_empty()) {
                Some(digits) => {
                    Some(values::digest(digits.as_bytes()).ok_or_else(|| A::Error::custom("a digest is garbled"))?)
                }
                None => None,
            };
            (self.0)(Row {
                path: WholePath::parse(&file.path),
                modified: time(file.lastmodified),
                accessed: time(file.lastaccessed),
                size: file.size_in_bytes,
                digest,
                object: file.storage_object_name.filter(|name| !name.is_empty()),
                failed: !file.is_successful && !file.is_unchanged_since_last,
            });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_odd_name_or_time_costs_no_other_row() {
        let text = r#"{"backup_specific_name": "b-20240101-000000", "all": [
            {"path": "/caf\udce9", "lastmodified": 1e999, "is_successful": false},
            {"path": "C:\\a\\b", "lastmodified": 5, "is_successful": false, "is_unchanged_since_last": true}]}"#;
        let history = Json::parse(text.as_bytes().to_vec().into()).unwrap();
        let rows = history.rows(0).unwrap();
        assert_eq!(history.snapshots()[0].start.unwrap().to_string(), "2024-01-01T00:00:00Z");
        assert_eq!(
            (rows[0].failed, rows[1].failed, &*rows[1].path.rest, rows[1].modified),
            (true, false, &b"a/b"[..], Some(5.0))
        );
    }
}
