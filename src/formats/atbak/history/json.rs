//! The history of releases up to 0.0.33.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use serde::Deserialize;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{History, Row, in_order};
use crate::archive::{Error, Escaped, Result, Snapshot};
use crate::formats::atbak::values;
use crate::input::Source;

/// Only the place of each snapshot's list of files is kept, so that listing one builds no other.
pub struct Json {
    files: Vec<Source>,
    snapshots: Vec<Snapshot>,
    /// For each snapshot, which of `files` and where in it.
    places: Vec<(usize, Range<u64>)>,
}

/// A whole history, or one backup on its own.
#[derive(Deserialize)]
struct Document<'a> {
    #[serde(default, borrow)]
    backups: BTreeMap<String, BTreeMap<String, Backup<'a>>>,
    backup_specific_name: Option<String>,
    backup_start_time_utc: Option<String>,
    all: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Backup<'a> {
    backup_start_time_utc: Option<String>,
    #[serde(borrow)]
    all: &'a RawValue,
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
    Error::input(format!("bad JSON: {}", Escaped(error.to_string().as_bytes())))
}

impl Json {
    /// Reads one whole history, or merges several that each hold one backup.
    pub fn parse(files: Vec<Source>) -> Result<Self> {
        let mut backups = Vec::new();
        for (number, file) in files.iter().enumerate() {
            let bytes = file.read(0..file.len()).map_err(Error::unreadable)?;
            let unmarked = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
            let document: Document = serde_json::from_slice(unmarked).map_err(malformed)?;
            let backup_start_time_utc = document.backup_start_time_utc;
            let alone =
                document.backup_specific_name.zip(document.all.map(|all| Backup { backup_start_time_utc, all }));
            backups.extend(document.backups.into_values().flatten().chain(alone).map(|(id, backup)| {
                let (list, start) =
                    (backup.all.get(), (backup.all.get().as_ptr().addr() - bytes.as_ptr().addr()) as u64);
                (id, backup.backup_start_time_utc, (number, start..start + list.len() as u64))
            }));
        }
        let mut seen = foldhash::HashSet::default();
        backups.retain(|(id, ..)| seen.insert(id.clone()));
        let (snapshots, places) = in_order(backups)?;
        Ok(Self { files, snapshots, places })
    }

    fn each_row(&self, snapshot: usize, visit: &mut dyn FnMut(Row)) -> Result<()> {
        let Some((file, span)) =
            self.places.get(snapshot).and_then(|(file, span)| Some((self.files.get(*file)?, span)))
        else {
            return Ok(());
        };
        let list = file.read(span.clone()).map_err(Error::unreadable)?;
        serde_json::Deserializer::from_slice(&list).deserialize_seq(EachRow(visit)).map_err(malformed)
    }
}

impl History for Json {
    fn snapshots(&self) -> &[Snapshot] {
        &self.snapshots
    }

    fn rows(&self, snapshot: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.each_row(snapshot, &mut |row| rows.push(row)).map(|()| rows)
    }

    fn stored_rows(&self, visit: &mut dyn FnMut(usize, Row)) -> Result<()> {
        (0..self.snapshots.len()).try_for_each(|snapshot| {
            self.each_row(snapshot, &mut |row| {
                if row.object.is_some() {
                    visit(snapshot, row);
                }
            })
        })
    }
}

struct EachRow<'a>(&'a mut dyn FnMut(Row));

impl<'de> Visitor<'de> for EachRow<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list of files")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut files: A) -> std::result::Result<(), A::Error> {
        let time = |number: Option<&RawValue>| number?.get().parse().ok();
        while let Some(file) = files.next_element::<File>()? {
            (self.0)(Row {
                path: values::unrooted_path(&file.path).into(),
                modified: time(file.lastmodified),
                accessed: time(file.lastaccessed),
                size: file.size_in_bytes,
                digest: file.digests.and_then(|digests| values::digest(digests.sha256?.as_bytes())),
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
        let history = Json::parse(vec![text.as_bytes().to_vec().into()]).unwrap();
        let rows = history.rows(0).unwrap();
        assert_eq!(history.snapshots()[0].start.unwrap().to_string(), "2024-01-01T00:00:00Z");
        assert_eq!(
            (rows[0].failed, rows[1].failed, &*rows[1].path, rows[1].modified),
            (true, false, &b"a/b"[..], Some(5.0))
        );
    }
}
