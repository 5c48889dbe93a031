//! The `content` folder, where each content lies under its digest.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::blocks::sound_settings;
use crate::archive::{Algorithm, Checksum, Content, MISSING, ReadResult, Stored, TRUNCATED};
use crate::budget::{Budget, Load};
use crate::diagnostics::{Code, Effect, Escaped, Finding, Result, counted};
use crate::source::Source;
use crate::tree::drives::{with_duplicates, without_duplicate_mark, without_stub};
use crate::tree::{Child, ChildKind, Node, join};

/// How many contents, of what size at most, are tried to tell the digest when `db/main` does not.
const SAMPLES: usize = 16;
const MAX_SAMPLE: u64 = 1 << 20;
/// The longest digest in hex, and room for what tells colliding contents apart.
const MAX_ID_DIGITS: usize = 160;
/// How many spares are tried for one content. It bounds the work when every copy is bad.
const MAX_SPARES: usize = 16;
/// ebakup names two levels of folders after an id's first two bytes.
const FOLDER_BYTES: usize = 2;

pub struct Contents {
    main: Node,
    /// The content folder. `None` if nothing lies above `db`.
    pub folder: Option<Node>,
    budget: Arc<Budget>,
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
    pub fn new(db: &Node) -> Self {
        let folder = db.parent().map(|storage| with_duplicates(storage.child("content")));
        Self {
            main: db.child("main"),
            folder,
            budget: db.context().budget,
            algorithm: OnceLock::new(),
            census: OnceLock::new(),
        }
    }

    /// The loss of a content that is nowhere in the folder.
    fn missing(&self, id: &[u8]) -> Finding {
        let finding = Finding::lost(Code::Missing, MISSING);
        let finding = match self.folder.as_ref().map_or(Ok(None), Node::children) {
            Ok(Some(_)) => return in_content(finding, id),
            Ok(None) => finding,
            Err(error) => error.about("content").into_finding(Effect::Lost),
        };
        in_content(finding, id).hint("the storage has no content folder to read; name a copy with --storage DIR")
    }

    /// The algorithm of the content ids: the one that `db/main` names, at the width that `ids` confirm.
    ///
    /// A failed read here loses nothing by itself. It leaves a guess, and under a wrong one every content fails its
    /// check.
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

    /// Calls `look` on a content's usual path, or else on wherever the census has it. Also returns that path.
    fn look_up<T>(&self, id: &[u8], look: impl Fn(&Node) -> Result<Option<T>>) -> Result<Option<(T, Vec<u8>)>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        let usual = usual_place(id);
        if let Some(found) = look(&folder.child(&usual))? {
            return Ok(Some((found, usual.into())));
        }
        let Some(path) = self.census().files.get(id) else { return Ok(None) };
        let file = folder.child(path);
        Ok(Some((look(&file)?.ok_or_else(|| file.why_absent())?, path.clone())))
    }

    fn open(&self, id: &[u8]) -> Result<Option<Source>> {
        Ok(self.look_up(id, Node::open)?.map(|(source, _)| source))
    }

    /// A content's path in the storage.
    pub fn path(&self, id: &[u8]) -> Option<Vec<u8>> {
        // A content that cannot be examined has no path to give, and reading it reports why.
        self.look_up(id, Node::metadata).ok()?.map(|(_, path)| [b"content/", &*path].concat())
    }

    /// What is wrong with a content, as far as that shows without opening it.
    pub fn quick_check(&self, id: &[u8], size: u64) -> Option<Finding> {
        match self.look_up(id, Node::metadata) {
            Ok(Some((file, _))) => wrong_length(id, file.length, size),
            Ok(None) => Some(self.missing(id)),
            Err(error) => Some(in_content(error.into_finding(Effect::Lost), id)),
        }
    }

    /// Lists the whole content folder, once. An id's hex digits may be split into folder names in any way.
    pub fn census(&self) -> &Census {
        self.census.get_or_init(|| self.folder.as_ref().map(|root| take_census(root, &self.budget)).unwrap_or_default())
    }

    /// The ids in the folder where ebakup puts `id`, if `id` is among them.
    fn usual_neighbours(&self, id: &[u8]) -> Option<Vec<Vec<u8>>> {
        let start = id.get(..FOLDER_BYTES)?;
        // If this folder cannot be listed, the caller turns to the census, which reports that.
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
        (!is_there).then(|| self.missing(id))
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
            Ok(None) => return Content::Lost(self.missing(&id)),
            Err(error) => return Content::Lost(in_content(error.into_finding(Effect::Lost), &id)),
        };
        let mut digest = id.clone();
        digest.resize(algorithm.width(), 0);
        let length = source.len();
        let judge = Box::new(move |reading: ReadResult| match wrong_length(&id, length, size) {
            Some(fault) if length > size => fault.into(),
            _ => reading.integrity.map(|finding| in_content(finding, &id)),
        });
        let checksum = Some(Checksum::Digest(algorithm, digest));
        Content::Stored(Stored {
            size: Some(size),
            checksum,
            budget: Some(self.budget.clone()),
            judge,
            ..Stored::new(source)
        })
    }
}

fn in_content(finding: Finding, id: &[u8]) -> Finding {
    finding.in_object(format!("content/{}", usual_place(id)))
}

fn wrong_length(id: &[u8], length: u64, size: u64) -> Option<Finding> {
    let finding = match length.cmp(&size) {
        Ordering::Equal => return None,
        Ordering::Less => Finding::lost(Code::Truncated, TRUNCATED).with_ranges(Some(length..size)),
        Ordering::Greater => {
            Finding::lost(Code::Corrupt, format!("the stored file is {} too long", counted(length - size, "byte")))
        }
    };
    Some(in_content(finding, id))
}

/// Lists the folders level by level, since there are about as many of them as contents.
fn take_census(root: &Node, budget: &Budget) -> Census {
    let mut census = Census::default();
    // Each folder's path, with the hex digits that it stands for.
    let mut level = vec![(Vec::new(), Vec::new())];
    while !level.is_empty() {
        let mut below = Vec::new();
        let list =
            |(folder, digits): &(Vec<u8>, Vec<u8>)| (folder.clone(), digits.clone(), root.child(folder).children());
        budget.map_in_order(Load::Busy, &level, list, |(folder, digits, listed)| match listed {
            Ok(children) => {
                for child in children.iter().flat_map(|children| children.iter()) {
                    below.extend(census.add(&folder, &digits, child));
                }
            }
            Err(error) => {
                let shown = Escaped(&join(b"content", &folder)).to_string();
                census.findings.push(error.about(shown).into_finding(Effect::Incomplete));
            }
        });
        level = below;
    }
    census
}

impl Census {
    /// Adds a child of `folder` if it is a content. Gives its path and its digits if it is a folder that may hold some.
    fn add(&mut self, folder: &[u8], above: &[u8], Child { name, kind }: &Child) -> Option<(Vec<u8>, Vec<u8>)> {
        let is_folder = *kind == ChildKind::Folder;
        let digits = [above, if is_folder { without_duplicate_mark(name) } else { without_stub(name) }].concat();
        if digits.len() == above.len() || digits.len() > MAX_ID_DIGITS || !digits.iter().all(u8::is_ascii_hexdigit) {
            return None;
        }
        if is_folder {
            return Some((join(folder, name), digits));
        }
        self.files.insert(hex::decode(digits).ok()?, join(folder, without_stub(name)));
        None
    }
}

/// The path where ebakup puts a content: `ab/cd/<the rest>`.
pub fn usual_place(id: &[u8]) -> String {
    let mut digits = hex::encode(id);
    if id.len() > FOLDER_BYTES {
        digits.insert(4, '/');
        digits.insert(2, '/');
    }
    digits
}
