//! The history of releases up to 0.0.38, and of the stores that they began.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::Deserialize;
use serde::de::{Error as _, IgnoredAny};
use serde_json::value::RawValue;

use super::json_window::{Window, first_value};
use super::rows::{History, Row, in_order};
use crate::archive::Snapshot;
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::atbak::values::{self, WholePath};
use crate::source::Source;
use crate::source::text::BYTE_ORDER_MARK;

/// A JSON history. Only the offset of each snapshot's list of files is kept, so that listing one builds no other.
pub struct Json {
    text: Source,
    snapshots: Vec<Snapshot>,
    backups: Vec<Backup>,
}

#[derive(Default)]
struct Backup {
    id: Option<String>,
    start: Option<String>,
    /// The offset of the backup's list of files.
    files_at: Option<u64>,
    /// The folders that the backup was told to save.
    sources: BTreeSet<Vec<u8>>,
    files: u64,
    objects: u64,
}

/// The fields of a file's record that the first pass needs.
#[derive(Deserialize)]
struct Skimmed<'a> {
    #[serde(rename = "_discovery_path", borrow)]
    source: Option<Text<'a>>,
    storage_object_name: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, [u8]>);

#[derive(Deserialize)]
struct File<'a> {
    /// The path as bytes, because Python writes a name that is not UTF-8 with lone surrogates.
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
        None => Error::corrupt(format!("bad JSON: {}", Escaped(error.to_string().as_bytes()))),
    }
}

/// Adds to `found` the backup whose object comes next. Without an `id` that is the whole text, which is either one backup or
/// `{"backups": {NAME: {ID: BACKUP}}}`.
fn find_backups(window: &mut Window, id: Option<String>, found: &mut Vec<Backup>) -> serde_json::Result<()> {
    let is_top = id.is_none();
    let mut backup = Backup { id, ..Backup::default() };
    window.each_key(|window, key| match key.as_str() {
        "backups" if is_top => {
            window.each_key(|window, _| window.each_key(|window, id| find_backups(window, Some(id), found)))
        }
        "backup_specific_name" if is_top => window.value().map(|id| backup.id = id),
        "backup_start_time_utc" => window.value().map(|start| backup.start = start),
        "all" => {
            backup.files_at = Some(window.offset());
            window.each(b"[]", |window| window.parse(|bytes| backup.skim(bytes)))
        }
        _ => window.value::<IgnoredAny>().map(drop),
    })?;
    match backup {
        Backup { id: Some(_), files_at: Some(_), .. } => found.push(backup),
        _ if !is_top => return Err(serde_json::Error::missing_field("all")),
        _ => {}
    }
    Ok(())
}

impl Backup {
    fn skim(&mut self, bytes: &[u8]) -> serde_json::Result<((), usize)> {
        let (Skimmed { source, storage_object_name }, length) = first_value(bytes)?;
        self.files += 1;
        self.objects += u64::from(storage_object_name.is_some());
        if let Some(Text(source)) = source.filter(|Text(source)| !self.sources.contains(&**source)) {
            self.sources.insert(source.into());
        }
        Ok(((), length))
    }
}

impl Json {
    /// Reads a whole history, or a file that holds one backup.
    pub fn parse(file: Source) -> Result<Self> {
        let start = if file.head().starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() as u64 } else { 0 };
        let text = file.part(start..file.len());
        let mut window = Window::new(text.reader(0..text.len()));
        let mut found = Vec::new();
        find_backups(&mut window, None, &mut found).and_then(|()| window.expect(None)).map_err(malformed)?;
        let mut seen = foldhash::HashSet::default();
        found.retain(|backup| seen.insert(backup.id.clone()));
        let dated = found.into_iter().filter_map(|backup| Some((backup.id.clone()?, backup.start.clone(), backup)));
        let (snapshots, backups) = in_order(dated.collect())?;
        Ok(Self { text, snapshots, backups })
    }

    fn each_row(&self, backups: &[Backup], visit: &mut dyn FnMut(Row)) -> Result<()> {
        for files_at in backups.iter().filter_map(|backup| backup.files_at) {
            let mut window = Window::new(self.text.reader(files_at..self.text.len()));
            window.each(b"[]", |window| window.parse(parse_row).map(&mut *visit)).map_err(malformed)?;
        }
        Ok(())
    }

    fn one(&self, snapshot: usize) -> Result<&[Backup]> {
        self.backups.get(snapshot..=snapshot).ok_or_else(|| Error::internal("no such snapshot"))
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

    fn count_files(&self, snapshot: usize) -> Result<u64> {
        Ok(self.one(snapshot)?.iter().map(|backup| backup.files).sum())
    }

    fn count_objects(&self, snapshot: usize) -> Option<u64> {
        self.backups.get(snapshot).map(|backup| backup.objects)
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

/// The row that `bytes` start with, and its length.
fn parse_row(bytes: &[u8]) -> serde_json::Result<(Row, usize)> {
    let (file, length): (File, _) = first_value(bytes)?;
    // Python writes only UTF-8, so anything else is damage. serde_json does not check a path that it reads as bytes.
    std::str::from_utf8(bytes.get(..length).unwrap_or(bytes)).map_err(serde_json::Error::custom)?;
    let time = |number: Option<&RawValue>| Some(number?.get().parse().unwrap_or(values::GARBLED_TIME));
    let digits = file.digests.and_then(|digests| digests.sha256).filter(|digits| !digits.is_empty());
    let garbled = || serde_json::Error::custom("a digest is garbled");
    let row = Row {
        path: WholePath::parse(&file.path),
        modified: time(file.lastmodified),
        accessed: time(file.lastaccessed),
        size: file.size_in_bytes,
        digest: digits.map(|digits| values::digest(digits.as_bytes()).ok_or_else(garbled)).transpose()?,
        object: file.storage_object_name.filter(|name| !name.is_empty()),
        failed: !file.is_successful && !file.is_unchanged_since_last,
    };
    Ok((row, length))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::CHUNK;

    /// Has every kind of JSON token, both among the values that are parsed and among those that are skipped.
    fn row(random: &mut fastrand::Rng) -> String {
        let time = random.u32(..);
        let digest = hex::encode([random.u8(..); 32]);
        format!(
            r#"{{"path": "/é\ud83d\ude00\\\"{time}", "_discovery_path": "/\udce9", "lastmodified": {time}.25,
            "lastaccessed": -1.5E+3, "size_in_bytes": {time}, "digests": {{"sha256": "{digest}"}},
            "skipped": [-0.5, 1e-7, true, false, null, "\u00e9😀", {{}}], "storage_object_name": null,
            "is_successful": true}}"#
        )
    }

    #[test]
    fn a_history_may_lie_across_the_edge_of_a_window_at_any_byte() {
        let random = &mut fastrand::Rng::with_seed(1);
        let list = format!("{}, {}]", row(random), row(random));
        let read = |padding: usize| {
            let rest = r#", "took": 1.5e1, "backup_start_time_utc": "2024-02-29T08:00:00+00:00"}"#;
            let text = format!(r#"{{"backup_specific_name": "b", "all": [{}{list}{rest}"#, " ".repeat(padding));
            let history = Json::parse(text.into_bytes().into()).unwrap_or_else(|error| panic!("{padding}: {error}"));
            let rows = history.rows(0).unwrap_or_else(|error| panic!("{padding}: {error}"));
            let facts = |row: Row| (row.path.rest, row.modified, row.accessed, row.size, row.digest);
            (history.snapshots, rows.into_iter().map(facts).collect::<Vec<_>>())
        };
        let unshifted = read(0);
        assert_eq!(unshifted.1.len(), 2);
        // The first pass's windows count from the start of the file, and those for the rows from the start of the list.
        for padding in CHUNK - list.len() - 150..=CHUNK {
            assert_eq!(read(padding), unshifted, "{padding}");
        }
    }

    #[test]
    fn a_list_has_commas_between_its_elements_and_an_end() {
        let is_sound = |rest: &str| {
            Json::parse(format!(r#"{{"backup_specific_name": "b", "all": [{rest}"#).into_bytes().into()).is_ok()
        };
        assert_eq!(
            [" ]}", "{} , {}]} ", "", "{}", "{},]}", "{} {}]}", "]}}"].map(is_sound),
            [true, true, false, false, false, false, false]
        );
    }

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
