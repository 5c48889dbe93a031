//! Storages, entry by entry.

use std::path::{Path, PathBuf};

use super::{sha256, write};

/// 2015-01-01T00:00:01.000000002Z
pub const TIME: [u8; 9] = [0xdf, 0x07, 1, 0, 0, 2, 0, 0, 0];
pub const SNAPSHOT: &str = "db/2015/04-01T12:45";

pub fn number(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len() as u64), bytes].concat()
}

/// A whole file: `first_lines` and the framing in block 0, then each group of entries from a new block on.
pub fn blocks(first_lines: &str, size: usize, groups: &[&[Vec<u8>]]) -> Vec<u8> {
    let mut blocks = vec![format!("{first_lines}\nedb-blocksize:{size}\nedb-blocksum:sha256\n").into_bytes()];
    for group in groups {
        for (place, entry) in group.iter().enumerate() {
            match blocks.last_mut().filter(|block| place > 0 && block.len() + entry.len() <= size - 32) {
                Some(block) => block.extend(entry),
                None => blocks.push(entry.clone()),
            }
        }
    }
    let seal = |mut block: Vec<u8>| {
        block.resize(size - 32, 0);
        let digest = sha256(&block);
        [&block[..], &digest].concat()
    };
    blocks.into_iter().map(seal).collect::<Vec<_>>().concat()
}

pub fn content_path(storage: &Path, content: &[u8]) -> PathBuf {
    let id = hex::encode(sha256(content));
    storage.join("content").join(&id[..2]).join(&id[2..4]).join(&id[4..])
}

pub struct Storage {
    pub folder: PathBuf,
    pub block_size: usize,
    /// When the contents added next were stored, in seconds since 1970.
    pub first_seen: u32,
    pub definitions: Vec<Vec<u8>>,
    pub entries: Vec<Vec<u8>>,
    /// The extra of the entries added next.
    extra: u64,
    index: Vec<Vec<u8>>,
}

impl Storage {
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            block_size: 4096,
            first_seen: 0,
            definitions: Vec::new(),
            entries: Vec::new(),
            extra: 0,
            index: Vec::new(),
        }
    }

    /// Gives the entries added next these `key:value` pairs.
    pub fn with(&mut self, pairs: &[&str]) -> &mut Self {
        self.extra = 8 + self.definitions.len() as u64;
        let mut extra = number(self.extra);
        for pair in pairs {
            let id = number(self.definitions.len() as u64);
            self.definitions.push([&[0x21], &counted(&[&id, pair.as_bytes()].concat())[..]].concat());
            extra.extend(id);
        }
        self.definitions.push([&[0x22], &counted(&extra)[..]].concat());
        self
    }

    pub fn folder(&mut self, id: u64, parent: u64, name: impl AsRef<[u8]>) -> &mut Self {
        self.entries
            .push([vec![0x92], number(id), number(parent), counted(name.as_ref()), number(self.extra)].concat());
        self
    }

    pub fn file(&mut self, parent: u64, name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> &mut Self {
        self.entry(parent, name.as_ref(), None, Some(content.as_ref()))
    }

    pub fn symlink(&mut self, parent: u64, name: impl AsRef<[u8]>, target: impl AsRef<[u8]>) -> &mut Self {
        self.entry(parent, name.as_ref(), Some(b'L'), Some(target.as_ref()))
    }

    pub fn special(&mut self, parent: u64, name: &str, letter: u8) -> &mut Self {
        self.entry(parent, name.as_bytes(), Some(letter), None)
    }

    fn entry(&mut self, parent: u64, name: &[u8], letter: Option<u8>, content: Option<&[u8]>) -> &mut Self {
        let id = content.map_or(Vec::new(), |content| sha256(content).into());
        if let Some(content) = content.filter(|content| !content_path(&self.folder, content).exists()) {
            write(content_path(&self.folder, content), content);
            self.index.push([&[0xdd, 32, 32], &id[..], &self.first_seen.to_le_bytes(), &[0; 4]].concat());
        }
        let (tag, size) = (if letter.is_some() { 0x94 } else { 0x93 }, content.map_or(0, <[u8]>::len) as u64);
        let parts = [
            vec![tag],
            number(parent),
            counted(name),
            counted(&id),
            number(size),
            TIME.into(),
            letter.into_iter().collect(),
            number(self.extra),
        ];
        self.entries.push(parts.concat());
        self
    }

    /// Writes the entries so far as the backup of one more day, counted from 2016-01-01.
    pub fn snapshot_of_day(&self, day: u64) {
        let start = "2016-01-01T03:00:00Z".parse::<jiff::Timestamp>().unwrap();
        let start = start.checked_add(jiff::SignedDuration::from_hours(24 * day as i64)).unwrap();
        let settings = format!("ebakup backup data\nstart:{0}\nend:{0}", start.strftime("%Y-%m-%dT%H:%M:%S"));
        let file = self.folder.join(start.strftime("db/%Y/%m-%dT%H:%M").to_string());
        write(file, blocks(&settings, self.block_size, &[&self.definitions, &self.entries]));
    }

    /// Writes the entries so far as [`SNAPSHOT`], and the storage around it.
    pub fn finish(&mut self) {
        let settings = "ebakup backup data\nstart:2015-04-01T12:45:53\nend:2015-04-01T13:12:50";
        write(self.folder.join(SNAPSHOT), blocks(settings, self.block_size, &[&self.definitions, &self.entries]));
        write(self.folder.join("db/main"), blocks("ebakup database v1\nchecksum:sha256", 4096, &[]));
        write(self.folder.join("db/content"), blocks("ebakup content data", 4096, &[&self.index]));
    }
}
