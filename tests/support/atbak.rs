//! Objects, and stores with a history in either form.

use std::path::{Path, PathBuf};

use aes::cipher::{BlockModeEncrypt, KeyIvInit, block_padding::Pkcs7};
use rusqlite::{Connection, params};
use serde_json::json;

use super::{gzip, sha256, write};

pub const KEY: [u8; 32] = *b"a key that protects nothing else";
pub const IV: [u8; 16] = *b"\x10any sixteen do.";
pub const HISTORY: &str = ".atbu/atbu-backup-info/demo.atbuinf";

#[derive(Clone, Copy, Debug, Default)]
pub struct Form {
    pub gzipped: bool,
    pub encrypted: bool,
    pub without_iv: bool,
    /// Without the IV's length and the preamble's padding.
    pub published: bool,
}

impl Form {
    pub const ENCRYPTED: Self = Self { gzipped: false, encrypted: true, without_iv: false, published: false };

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        let forms = (0..16).map(|bits: u8| {
            let [gzipped, encrypted, without_iv, published] = std::array::from_fn(|bit| bits >> bit & 1 == 1);
            Self { gzipped, encrypted, without_iv, published }
        });
        forms.filter(|form| !form.without_iv || form.encrypted && !form.published)
    }
}

pub fn encrypt(mut bytes: Vec<u8>, key: &[u8; 32]) -> Vec<u8> {
    let length = bytes.len();
    bytes.resize(length / 16 * 16 + 16, 0);
    cbc::Encryptor::<aes::Aes256>::new(key.into(), &IV.into()).encrypt_padded::<Pkcs7>(&mut bytes, length).unwrap();
    bytes
}

/// An object around `stored`, whatever the preamble says of it.
pub fn seal(preamble: &str, stored: &[u8], form: Form) -> Vec<u8> {
    let mut payload = [&(preamble.len() as u16).to_le_bytes(), preamble.as_bytes()].concat();
    payload.resize(if form.published { payload.len() } else { payload.len() / 16 * 16 + 16 }, 0);
    payload.extend(stored);
    let header = match form {
        Form { encrypted: false, .. } => return [&[1, 0], &payload[..]].concat(),
        Form { without_iv: true, .. } => vec![1, 0],
        Form { published: true, .. } => [&[1, 1], &IV[..]].concat(),
        _ => [&[1, 1, 16], &IV[..]].concat(),
    };
    [header, encrypt(payload, &KEY)].concat()
}

pub fn preamble(path: &str, digest: [u8; 32], size: u64, gzipped: bool) -> String {
    let packing = if gzipped { "gzip" } else { "none" };
    format!(
        "v=1,z={packing},sha256={},size={size},modified=1600000000.25,accessed=1600000001.5,path={path}",
        hex::encode(digest)
    )
}

pub fn object(path: &str, content: &[u8], form: Form) -> Vec<u8> {
    let preamble = preamble(path, sha256(content), content.len() as u64, form.gzipped);
    if form.gzipped { seal(&preamble, &gzip(content), form) } else { seal(&preamble, content, form) }
}

#[derive(Clone, Default)]
pub struct Row {
    /// With its root.
    pub path: String,
    pub size: usize,
    pub digest: Option<[u8; 32]>,
    pub object: Option<String>,
    pub unchanged: bool,
}

impl Row {
    pub fn unchanged(path: &str, content: &[u8]) -> Self {
        Self { path: path.into(), size: content.len(), digest: Some(sha256(content)), object: None, unchanged: true }
    }

    /// Also puts its object into `store`, under a name that `salt` sets apart from other copies.
    pub fn stored(store: &Path, salt: u8, path: &str, content: &[u8], form: Form) -> Self {
        let name = format!(
            "{}.atbak{}",
            hex::encode(sha256(&[&[salt], path.as_bytes()].concat())),
            if form.encrypted { "e" } else { "" }
        );
        let row = Self { object: Some(name), unchanged: false, ..Self::unchanged(path, content) };
        write(row.location(store), object(path.trim_start_matches('/'), content, form));
        row
    }

    pub fn location(&self, store: &Path) -> PathBuf {
        let name = self.object.as_ref().unwrap();
        store.join(&name[..2]).join(name)
    }
}

/// The id and the start of backup `place`, counted from 0: one a minute.
pub fn backup_name(place: usize) -> (String, String) {
    (format!("demo-20240101-00{place:02}00"), format!("2024-01-01T00:{place:02}:00+00:00"))
}

pub fn json_history(backups: &[&[Row]]) -> Vec<u8> {
    let file = |row: &Row| {
        json!({"path": row.path, "lastmodified": 1_700_000_000.5, "lastaccessed": 1_700_000_001, "size_in_bytes": row.size,
            "digests": {"sha256": row.digest.map(hex::encode)}, "storage_object_name": row.object,
            "is_successful": row.object.is_some(), "is_unchanged_since_last": row.unchanged})
    };
    let backup = |(place, rows): (usize, &&[Row])| {
        let (id, start) = backup_name(place);
        (id, json!({"backup_start_time_utc": start, "all": rows.iter().map(file).collect::<Vec<_>>()}))
    };
    serde_json::to_vec(
        &json!({"backups": {"demo": backups.iter().enumerate().map(backup).collect::<serde_json::Map<_, _>>()}}),
    )
    .unwrap()
}

/// Only the columns and the index that restoring needs. All files come from the source `/`.
pub fn sqlite_history(path: &Path, backups: &[&[Row]]) -> Connection {
    write(path, "");
    let database = Connection::open(path).unwrap();
    let schema = "
        PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -500000; BEGIN;
        CREATE TABLE specific_backups (id INTEGER PRIMARY KEY, name, backup_start_time_utc);
        CREATE TABLE path_values (id INTEGER PRIMARY KEY, path);
        CREATE TABLE digest_values (id INTEGER PRIMARY KEY, digest);
        CREATE TABLE backup_file_digests (backup_file_info_id INTEGER, digest_value_id, PRIMARY KEY (backup_file_info_id, digest_value_id));
        CREATE TABLE backup_file_info (id INTEGER PRIMARY KEY, specific_backup_id INTEGER, path_value_id, last_modified, last_accessed,
            size_in_bytes, storage_object_name, is_successful, is_unchanged_since_last, discovery_path_value_id);
        INSERT INTO path_values VALUES (0, '/');
        CREATE INDEX by_backup ON backup_file_info (specific_backup_id, path_value_id);";
    database.execute_batch(schema).unwrap();
    let inserts = [
        "specific_backups VALUES (?, ?, ?)",
        "path_values VALUES (NULL, ?)",
        "digest_values VALUES (NULL, ?)",
        "backup_file_digests VALUES (?, ?)",
        "backup_file_info VALUES (NULL, ?, ?, 1700000000.5, 1700000001, ?, ?, ?, ?, 0)",
    ];
    {
        let [mut backup, mut path, mut digest, mut link, mut file] =
            inserts.map(|insert| database.prepare(&format!("INSERT INTO {insert}")).unwrap());
        let (mut paths, mut digests) = (foldhash::HashMap::default(), foldhash::HashMap::default());
        for (place, rows) in backups.iter().enumerate() {
            let (id, start) = backup_name(place);
            backup.execute(params![place as i64, id, start]).unwrap();
            for row in *rows {
                let path = *paths.entry(&row.path).or_insert_with(|| path.insert([&row.path]).unwrap());
                let file = file
                    .insert(params![
                        place as i64,
                        path,
                        row.size as i64,
                        row.object,
                        row.object.is_some(),
                        row.unchanged
                    ])
                    .unwrap();
                let digest =
                    row.digest.map(|bytes| *digests.entry(bytes).or_insert_with(|| digest.insert([bytes]).unwrap()));
                digest.map(|digest| link.execute([file, digest]).unwrap());
            }
        }
    }
    database.execute_batch("COMMIT").unwrap();
    database
}
