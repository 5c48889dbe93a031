//! The `content` folder, where each content lies under its digest.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::blocks::sound_settings;
use crate::archive::{Algorithm, Check, Checksum, Content, Integrity, Reading, Stored};
use crate::diagnostics::{Finding, Result};
use crate::input::{Child, ChildKind, Node, Source};

/// How many contents, of what size at most, are tried to tell the digest when `db/main` does not.
const SAMPLES: usize = 16;
const MAX_SAMPLE: u64 = 1 << 20;
/// The longest digest in hex, and room for what tells colliding contents apart.
const MAX_ID_DIGITS: usize = 160;
/// Bounds the work on a content of which every copy is bad.
const MAX_SPARES: usize = 16;
/// ebakup names two levels of folders after an id's first two bytes.
const FOLDER_BYTES: usize = 2;

pub struct Contents {
    main: Node,
    /// The content folder. `None` if nothing lies above `db`.
    pub folder: Option<Node>,
    threads: usize,
    algorithm: OnceLock<Algorithm>,
    /// A listing of the whole folder. It is made only if a content is not in its usual place, or for an audit.
    census: OnceLock<Census>,
}

#[derive(Default)]
pub struct Census {
    /// The path of every file, by its id.
    pub files: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The folders that could not be listed.
    pub findings: Vec<Finding>,
}

impl Contents {
    pub fn new(db: &Node, threads: usize) -> Self {
        let folder = db.parent().map(|storage| storage.child("content"));
        Self { main: db.child("main"), folder, threads, algorithm: OnceLock::new(), census: OnceLock::new() }
    }

    /// The finding if the content folder is absent or cannot be listed.
    pub fn folder_fault(&self) -> Option<Finding> {
        let message = match self.folder.as_ref().map_or(Ok(None), Node::children) {
            Ok(Some(_)) => return None,
            Ok(None) => "the storage has no content folder".into(),
            Err(error) => format!("content: {error}"),
        };
        Some(Finding::damage(message).hint("name a copy of the storage with --storage DIR"))
    }

    /// The digest of the content ids: the one that `db/main` names, at the width that `ids` bear out.
    ///
    /// What cannot be read here is no loss. It only leaves a guess, and under a wrong one every content fails its check.
    pub fn algorithm<'a>(&self, ids: impl Iterator<Item = &'a [u8]>) -> Algorithm {
        *self.algorithm.get_or_init(|| {
            let main = self.main.read().ok().and_then(|main| sound_settings(&main));
            let stated =
                main.map(|(settings, _)| Algorithm::named(settings.get("checksum").unwrap_or(b"sha256")).collect());
            let candidates: Vec<_> = stated.filter(|named: &Vec<_>| !named.is_empty()).unwrap_or(Algorithm::ALL.into());
            if let [only] = *candidates {
                return only;
            }
            let ids: Vec<_> = ids.take(SAMPLES).collect();
            let by_content = ids.iter().find_map(|id| {
                let source = self.open(id).ok()?.filter(|source| source.len() <= MAX_SAMPLE)?;
                let bytes = source.read(0..source.len()).ok()?;
                candidates.iter().find(|algorithm| algorithm.matches(&bytes, id))
            });
            let by_width = || candidates.iter().find(|algorithm| ids.iter().any(|id| id.len() == algorithm.width()));
            by_content.or_else(by_width).copied().unwrap_or(Algorithm::Sha256)
        })
    }

    fn open(&self, id: &[u8]) -> Result<Option<Source>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        if let Some(source) = folder.child(usual_place(id)).open()? {
            return Ok(Some(source));
        }
        self.census().files.get(id).map_or(Ok(None), |path| folder.child(path).open())
    }

    /// Lists the whole content folder, once. An id's hex digits may be split into folder names in any way.
    pub fn census(&self) -> &Census {
        self.census.get_or_init(|| self.folder.as_ref().map(take_census).unwrap_or_default())
    }

    /// The ids in the folder where ebakup puts `id`, if `id` is among them.
    fn usual_neighbours(&self, id: &[u8]) -> Option<Vec<Vec<u8>>> {
        let start = id.get(..FOLDER_BYTES)?;
        // Should this folder fail, the census is asked, and reports it.
        let children = self.folder.as_ref()?.child(usual_place(id)).parent()?.list().ok()?;
        let rests = children.iter().filter_map(|child| hex::decode(&child.name).ok());
        let ids: Vec<_> = rests.map(|rest| [start, &rest].concat()).collect();
        ids.iter().any(|present| present == id).then_some(ids)
    }

    /// Where a content lies, if the storage is in a package that is streamed.
    pub fn offset_in_stream(&self, id: &[u8]) -> Option<u64> {
        self.folder.as_ref().filter(|folder| folder.is_streamed())?.child(usual_place(id)).offset()
    }

    pub fn absence(&self, id: &[u8]) -> Option<Finding> {
        let is_there = self.usual_neighbours(id).is_some() || self.census().files.contains_key(id);
        (!is_there).then(|| fault(id, "is missing"))
    }

    /// The ids of a content's spares. When one rots, ebakup stores a good copy under its digest and one more byte.
    pub fn spares(&self, algorithm: Algorithm, id: &[u8]) -> Vec<Vec<u8>> {
        let digest = id.get(..algorithm.width()).unwrap_or(id);
        let near = self.usual_neighbours(id).unwrap_or_else(|| {
            let from_digest = self.census().files.range(digest.to_vec()..);
            from_digest.take(MAX_SPARES + 1).map(|(other, _)| other.clone()).collect()
        });
        near.into_iter().filter(|other| other != id && other.starts_with(digest)).take(MAX_SPARES).collect()
    }

    pub fn content(&self, algorithm: Algorithm, id: Vec<u8>, size: u64) -> Content<'static> {
        let source = match self.open(&id) {
            Ok(Some(source)) => source,
            Ok(None) => return Content::Lost(fault(&id, "is missing")),
            Err(error) => return Content::Lost(fault(&id, &format!("is out of reach ({error})"))),
        };
        let mut digest = id.clone();
        digest.resize(algorithm.width(), 0);
        let length = source.len();
        let judge = Box::new(move |reading: Reading| match reading.check {
            _ if length != size => Integrity::Damaged(fault(&id, &format!("has {length} bytes, not {size}"))),
            Check::Broken => {
                reading.integrity.map(|found| Finding { ranges: found.ranges, ..fault(&id, &found.message) })
            }
            Check::Failed(_) => Integrity::Damaged(fault(&id, &format!("fails its {} digest", algorithm.name()))),
            _ => reading.integrity,
        });
        let checksum = Some(Checksum::Digest(algorithm, digest));
        Content::Stored(Stored { size: Some(size), checksum, threads: self.threads, judge, ..Stored::new(source) })
    }
}

fn fault(id: &[u8], what: &str) -> Finding {
    Finding::damage(format!("its content {what}: content/{}", usual_place(id)))
}

fn take_census(root: &Node) -> Census {
    let (mut census, mut pending) = (Census::default(), vec![String::new()]);
    while let Some(folder) = pending.pop() {
        let children = match root.child(folder.trim_end_matches('/')).children() {
            Ok(Some(children)) => children,
            Ok(None) => continue,
            Err(error) => {
                census.findings.push(Finding::damage(format!("content/{folder}: {error}")));
                continue;
            }
        };
        for Child { name, kind } in children.iter() {
            let path = format!("{folder}{}", String::from_utf8_lossy(name));
            let digits = path.replace('/', "");
            if digits.len() > MAX_ID_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                continue;
            }
            if *kind == ChildKind::Folder {
                pending.push(path + "/");
            } else if let Ok(id) = hex::decode(digits) {
                census.files.insert(id, path.into());
            }
        }
    }
    census
}

/// The path where ebakup puts a content: `ab/cd/<the rest>`.
fn usual_place(id: &[u8]) -> String {
    let mut digits = hex::encode(id);
    if id.len() > FOLDER_BYTES {
        digits.insert(4, '/');
        digits.insert(2, '/');
    }
    digits
}
