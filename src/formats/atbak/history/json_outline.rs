//! One pass over a JSON history that finds its backups, and where each one's list of files starts.
//!
//! Every backup lists all its files, so a history can be gigabytes. It is streamed, and the lists are only skimmed.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Read};

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

pub struct Backup {
    pub id: String,
    pub start: Option<String>,
    /// How far into the stream its list of files starts.
    pub files_at: u64,
    /// The folders that it was told to save.
    pub sources: BTreeSet<Vec<u8>>,
}

/// Reads a whole history, or a file of one backup.
pub fn outline(stream: impl Read) -> serde_json::Result<Vec<Backup>> {
    let (position, mut backups) = (Cell::new(0), Vec::new());
    let mut json = serde_json::Deserializer::from_reader(Counted {
        bytes: io::BufReader::new(stream).bytes(),
        position: &position,
    });
    Object { level: Level::Top, id: None, position: &position, backups: &mut backups }.deserialize(&mut json)?;
    json.end().map(|()| backups)
}

/// serde_json takes one byte at a time and none past a key's colon, so this tells where a value starts.
struct Counted<'a, R> {
    bytes: io::Bytes<R>,
    position: &'a Cell<u64>,
}

impl<R: Read> Read for Counted<'_, R> {
    #[inline]
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(place) = out.first_mut() else { return Ok(0) };
        let Some(byte) = self.bytes.next() else { return Ok(0) };
        *place = byte?;
        self.position.set(self.position.get() + 1);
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
    position: &'a Cell<u64>,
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
            let inner = |level, id, backups| Object { level, id, position: self.position, backups };
            match (self.level, key.as_str()) {
                (Level::Top, "backups") => object.next_value_seed(inner(Level::Names, None, self.backups))?,
                (Level::Names, _) => object.next_value_seed(inner(Level::Ids, None, self.backups))?,
                (Level::Ids, _) => object.next_value_seed(inner(Level::Backup, Some(key), self.backups))?,
                (Level::Top, "backup_specific_name") => id = object.next_value()?,
                (_, "backup_start_time_utc") => start = object.next_value()?,
                (_, "all") => files = Some(object.next_value_seed(Skimmed(self.position))?),
                _ => {
                    object.next_value::<IgnoredAny>()?;
                }
            }
        }
        if matches!(self.level, Level::Backup) && files.is_none() {
            return Err(serde::de::Error::missing_field("all"));
        }
        self.backups.extend(id.zip(files).map(|(id, (files_at, sources))| Backup { id, start, files_at, sources }));
        Ok(())
    }
}

/// Goes through a list of files, and gives its position and their sources.
struct Skimmed<'a>(&'a Cell<u64>);

#[derive(serde::Deserialize)]
struct File {
    #[serde(rename = "_discovery_path")]
    source: Option<Text>,
}

/// A string that may hold lone surrogates.
struct Text(Vec<u8>);

impl<'de> DeserializeSeed<'de> for Skimmed<'_> {
    type Value = (u64, BTreeSet<Vec<u8>>);

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        Ok((self.0.get(), json.deserialize_seq(self)?))
    }
}

impl<'de> Visitor<'de> for Skimmed<'_> {
    type Value = BTreeSet<Vec<u8>>;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list of files")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut files: A) -> Result<Self::Value, A::Error> {
        let mut sources = BTreeSet::new();
        while let Some(File { source }) = files.next_element()? {
            sources.extend(source.map(|Text(bytes)| bytes));
        }
        Ok(sources)
    }
}

impl<'de> serde::Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_bytes(Text(Vec::new()))
    }
}

impl Visitor<'_> for Text {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a path")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Self, E> {
        Ok(Self(bytes.into()))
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
            .map(|backup| (&*backup.id, &text[backup.files_at as usize..].trim_start()[..4], backup.sources.len()))
            .collect();
        assert_eq!(found, [("one", r#"[{"_"#, 1), ("two", r#"[{"a"#, 0)]);
    }
}
