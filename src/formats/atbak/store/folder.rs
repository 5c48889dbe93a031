//! Recognises a store's folder, and reads its configuration.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::objects::{HISTORY_ENDING, is_carved, is_hash, object_folders, object_names};
use crate::diagnostics::Result;
use crate::formats::Confidence;
use crate::formats::atbak::header;
use crate::source::text;
use crate::tree::drives::without_duplicate_mark;
use crate::tree::{Child, Node};

pub const OWN_FOLDER: &str = ".atbu";
pub const CLEAR_FOLDER: &str = ".atbu/atbu-backup-info";
const CONFIGURATION: &str = ".atbu/atbu-config.json";
const MAX_CONFIGURATION: u64 = 1 << 20;

/// How sure it is that `folder` is a store. What cannot be read is no evidence, and is reported when the store is opened.
pub fn evidence(folder: &Node) -> Option<Confidence> {
    let children = folder.list().ok()?;
    let has_own_folder = children.iter().any(|child| *child.name == *OWN_FOLDER.as_bytes());
    if has_own_folder && !matches!(folder.child(CLEAR_FOLDER).children(), Ok(None)) {
        return Some(Confidence::Likely);
    }
    let mut best = holds_objects(folder, &children, b"");
    for name in object_folders(&children) {
        if best == Some(Confidence::Likely) {
            break;
        }
        let inner = folder.child(name);
        best =
            best.max(inner.list().ok().and_then(|inside| holds_objects(&inner, &inside, without_duplicate_mark(name))));
    }
    best
}

/// How sure it is that these files are a store's objects. Renamed or moved ones are read if asked for, but do not prove
/// a store.
fn holds_objects(folder: &Node, children: &[Child], prefix: &[u8]) -> Option<Confidence> {
    // Other programs name files by hashes too, so only this many are opened.
    const BARE_HASHES_TRIED: usize = 16;
    let is_as_written = |name: &str| {
        let (stem, _) = name.split_once('.').unwrap_or((name, ""));
        name.as_bytes().starts_with(prefix)
            && (is_hash(stem) || is_carved(name) || name.starts_with("zz-") && name.ends_with(HISTORY_ENDING))
    };
    let judge = |name: &&str| {
        let file = folder.child(name).read().ok().filter(|file| matches!(file.head(), [1, 0 | 1, ..]))?;
        let is_sure = header::detect(&file, Confidence::Possible)
            .is_some_and(|detection| detection.confidence >= Confidence::Likely);
        Some(if is_sure && name.as_bytes().starts_with(prefix) { Confidence::Likely } else { Confidence::Named })
    };
    let (bare, named): (Vec<_>, Vec<_>) = object_names(children).partition(|name| is_hash(name));
    if named.iter().copied().any(is_as_written) {
        return Some(Confidence::Likely);
    }
    bare.iter().take(BARE_HASHES_TRIED).find_map(judge).or((!named.is_empty()).then_some(Confidence::Named))
}

pub fn parts(store: &Node) -> Result<Vec<Node>> {
    let children = store.list()?;
    let mut parts: Vec<_> = object_names(&children).chain([OWN_FOLDER]).map(|name| store.child(name)).collect();
    for name in object_folders(&children) {
        let folder = store.child(name);
        // A folder that cannot be listed may hold objects.
        if folder.list().map_or(true, |inside| object_names(&inside).next().is_some()) {
            parts.push(folder);
        }
    }
    Ok(parts)
}

#[derive(Deserialize)]
struct Configuration {
    #[serde(rename = "storage-definitions")]
    definitions: BTreeMap<String, IgnoredAny>,
}

/// The names that the store was set up under. If they cannot be read, `--keyring` asks for a name, and an object that
/// the key does not open counts as damaged.
pub fn definitions(store: &Node) -> Vec<String> {
    let read = || {
        let text = text::decode(&store.child(CONFIGURATION).read().ok()?.read(0..MAX_CONFIGURATION).ok()?);
        serde_json::from_str::<Configuration>(&text).ok()
    };
    read().map_or(Vec::new(), |configuration| configuration.definitions.into_keys().collect())
}
