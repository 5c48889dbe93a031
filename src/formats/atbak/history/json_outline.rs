//! One pass over a JSON history that finds its backups, and where each one's list of files starts.
//!
//! Every backup lists all its files, so a history can be gigabytes. It is streamed, and the lists are only skimmed.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Read};

use serde::de::{DeserializeSeed, Deserializer, Error as _, IgnoredAny, MapAccess, Visitor};

use super::json_list::{Window, first_value};

pub struct Backup {
    pub id: String,
    pub start: Option<String>,
    /// How far into the stream its list of files starts, after the `[`.
    pub files_at: u64,
    /// The folders that it was told to save.
    pub sources: Sources,
}

type Sources = BTreeSet<Vec<u8>>;

/// What the parser and the stream under it tell each other.
#[derive(Default)]
enum List {
    #[default]
    None,
    Expected,
    Skimmed(u64, Sources),
    Broken(serde_json::Error),
}

/// Reads a whole history, or a file of one backup.
pub fn outline(stream: impl Read) -> serde_json::Result<Vec<Backup>> {
    let (list, mut backups) = (Cell::default(), Vec::new());
    let mut json =
        serde_json::Deserializer::from_reader(Skimming { window: Window::new(stream), list: &list, owes_end: false });
    let parsed = Object { level: Level::Top, id: None, list: &list, backups: &mut backups }.deserialize(&mut json);
    if let List::Broken(error) = list.take() {
        return Err(error);
    }
    parsed.and_then(|()| json.end()).map(|()| backups)
}

/// serde_json takes one byte at a time, and none past a key until its value is asked for. So this can skim a list of files by
/// itself, and show the parser an empty one.
struct Skimming<'a, R> {
    window: Window<R>,
    list: &'a Cell<List>,
    owes_end: bool,
}

#[derive(serde::Deserialize)]
struct File<'a> {
    /// As bytes, since it may hold lone surrogates.
    #[serde(rename = "_discovery_path", borrow)]
    source: Option<Text<'a>>,
}

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, [u8]>);

impl<R: Read> Skimming<'_, R> {
    fn skim(&mut self) -> List {
        let (start, mut sources) = (self.window.position(), Sources::new());
        let mut note_source = |bytes: &[u8]| {
            let (File { source }, length) = first_value(bytes)?;
            if let Some(Text(source)) = source.filter(|Text(source)| !sources.contains(&**source)) {
                sources.insert(source.into());
            }
            Ok(length)
        };
        self.window.each_element(&mut note_source).map_or_else(List::Broken, |()| List::Skimmed(start, sources))
    }
}

impl<R: Read> Read for Skimming<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(place) = out.first_mut() else { return Ok(0) };
        let byte = if std::mem::take(&mut self.owes_end) { Some(b']') } else { self.window.next_byte()? };
        let Some(byte) = byte else { return Ok(0) };
        *place = byte;
        if byte == b'[' {
            let list = self.list.take();
            self.owes_end = matches!(list, List::Expected);
            self.list.set(if self.owes_end { self.skim() } else { list });
        }
        Ok(1)
    }
}

/// The levels of `{"backups": {NAME: {ID: {"all": [...]}}}}`.
#[derive(Clone, Copy)]
enum Level {
    Top,
    Names,
    Ids,
    Backup,
}

struct Object<'a> {
    level: Level,
    /// The key that it is the value of.
    id: Option<String>,
    list: &'a Cell<List>,
    backups: &'a mut Vec<Backup>,
}

impl<'de> DeserializeSeed<'de> for Object<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Object<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        let (mut id, mut start, mut files) = (self.id, None, None);
        while let Some(key) = object.next_key::<String>()? {
            let inner = |level, id, backups| Object { level, id, list: self.list, backups };
            match (self.level, key.as_str()) {
                (Level::Top, "backups") => object.next_value_seed(inner(Level::Names, None, self.backups))?,
                (Level::Names, _) => object.next_value_seed(inner(Level::Ids, None, self.backups))?,
                (Level::Ids, _) => object.next_value_seed(inner(Level::Backup, Some(key), self.backups))?,
                (Level::Top, "backup_specific_name") => id = object.next_value()?,
                (_, "backup_start_time_utc") => start = object.next_value()?,
                (_, "all") => {
                    self.list.set(List::Expected);
                    object.next_value::<Vec<IgnoredAny>>()?;
                    match self.list.take() {
                        List::Skimmed(start, sources) => files = Some((start, sources)),
                        broken => {
                            self.list.set(broken);
                            return Err(A::Error::custom("a list of files is broken"));
                        }
                    }
                }
                _ => {
                    object.next_value::<IgnoredAny>()?;
                }
            }
        }
        if matches!(self.level, Level::Backup) && files.is_none() {
            return Err(A::Error::missing_field("all"));
        }
        self.backups.extend(id.zip(files).map(|(id, (files_at, sources))| Backup { id, start, files_at, sources }));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_list_is_found_where_it_starts_with_its_sources() {
        let text = r#"{"backups": {"n": {"one": {"all":[{"_discovery_path": "/\udce9"}], "x": {"all": 0}},
            "two": {"all" : [{"a": 2}]}}}}"#;
        let found = outline(text.as_bytes()).unwrap();
        let found: Vec<_> = found
            .iter()
            .map(|backup| (&*backup.id, &text[backup.files_at as usize..][..3], backup.sources.len()))
            .collect();
        assert_eq!(found, [("one", r#"{"_"#, 1), ("two", r#"{"a"#, 0)]);
    }
}
