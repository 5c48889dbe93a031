//! The `content` folder: finding a content by its id, and reading it against that id.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use foldhash::HashMap;

use super::blocks::sound_settings;
use super::digest::Algorithm;
use crate::archive::{Escaped, Integrity, Result, describe_io};
use crate::input::{Access, Source, Stages, copy_hashing};

/// How many contents, of what size at most, are tried to tell the digest when `db/main` does not.
const SAMPLES: usize = 16;
const MAX_SAMPLE: u64 = 1 << 20;
/// The longest digest in hex, and room for what tells colliding contents apart.
const MAX_ID_DIGITS: usize = 160;

pub struct Contents {
    db: PathBuf,
    folder: PathBuf,
    access: Access,
    stages: Stages,
    algorithm: OnceLock<Algorithm>,
    /// Every file present, by its id in hex. Built only if the usual place fails, or to audit.
    present: OnceLock<HashMap<Vec<u8>, PathBuf>>,
}

impl Contents {
    pub fn new(db: PathBuf, access: Access, threads: usize) -> Self {
        let storage = if db.ends_with("db") { db.parent().map(Path::to_owned) } else { None };
        let folder = storage.unwrap_or_else(|| db.join("..")).join("content");
        Self {
            db,
            folder,
            access,
            stages: Stages::for_stream(threads, false),
            algorithm: OnceLock::new(),
            present: OnceLock::new(),
        }
    }

    pub fn exist(&self) -> bool {
        self.folder.is_dir()
    }

    /// The digest of the content ids: the one that `db/main` names, at the width that `ids` bear out.
    pub fn algorithm<'a>(&self, ids: impl Iterator<Item = &'a [u8]>) -> Algorithm {
        *self.algorithm.get_or_init(|| {
            let main = Source::open(&self.db.join("main"), self.access).ok().and_then(|main| sound_settings(&main));
            let stated =
                main.map(|(settings, _)| Algorithm::named(settings.get("checksum").unwrap_or(b"sha256")).collect());
            let candidates: Vec<_> = stated.filter(|named: &Vec<_>| !named.is_empty()).unwrap_or(Algorithm::ALL.into());
            if let [only] = *candidates {
                return only;
            }
            let ids: Vec<_> = ids.take(SAMPLES).collect();
            let by_content = ids.iter().find_map(|id| {
                let source = self.open(id).ok().filter(|source| source.len() <= MAX_SAMPLE)?;
                let bytes = source.read(0..source.len()).ok()?;
                candidates.iter().find(|algorithm| algorithm.matches(&bytes, id))
            });
            let by_width = || candidates.iter().find(|algorithm| ids.iter().any(|id| id.len() == algorithm.width()));
            by_content.or_else(by_width).copied().unwrap_or(Algorithm::Sha256)
        })
    }

    fn open(&self, id: &[u8]) -> io::Result<Source> {
        match Source::open(&self.folder.join(usual_place(id)), self.access) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                Source::open(
                    self.present().get(hex::encode(id).as_bytes()).ok_or(io::ErrorKind::NotFound)?,
                    self.access,
                )
            }
            opened => opened,
        }
    }

    /// Any split of the hex digits into folder names is legal.
    pub fn present(&self) -> &HashMap<Vec<u8>, PathBuf> {
        self.present.get_or_init(|| {
            let mut present = HashMap::default();
            let mut pending = vec![(self.folder.clone(), Vec::new())];
            while let Some((folder, prefix)) = pending.pop() {
                for child in folder.read_dir().into_iter().flatten().flatten() {
                    let digits = [&prefix, child.file_name().as_encoded_bytes()].concat().to_ascii_lowercase();
                    if digits.len() > MAX_ID_DIGITS || !digits.iter().all(u8::is_ascii_hexdigit) {
                        continue;
                    }
                    if child.file_type().is_ok_and(|kind| kind.is_dir()) {
                        pending.push((child.path(), digits));
                    } else {
                        present.insert(digits, child.path());
                    }
                }
            }
            present
        })
    }

    pub fn extract(&self, algorithm: Algorithm, id: &[u8], size: u64, out: &mut dyn Write) -> Result<Integrity> {
        let damaged = |fault: String| {
            Ok(Integrity::damaged(format!("its content {fault}: content/{}", Escaped::path(&usual_place(id)))))
        };
        let source = match self.open(id) {
            Ok(source) => source,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return damaged("is missing".into()),
            Err(error) => return damaged(format!("cannot be opened ({})", describe_io(&error))),
        };
        let (mut hasher, length) = (algorithm.hasher(), size.min(source.len()));
        let copied =
            copy_hashing(&mut source.reader(0..length), length, &mut |chunk| hasher.update(chunk), out, self.stages)?;
        match copied.failure {
            Some(error) => damaged(format!("cannot be read at byte {} ({})", copied.length, describe_io(&error))),
            None if source.len() != size => damaged(format!("has {} bytes, not {size}", source.len())),
            None if !algorithm.confirms(hasher, id) => damaged(format!("fails its {} digest", algorithm.name())),
            None => Ok(Integrity::Intact),
        }
    }
}

/// `ab/cd/<the rest>`
fn usual_place(id: &[u8]) -> PathBuf {
    let mut digits = hex::encode(id);
    if digits.len() > 4 {
        digits.insert(4, '/');
        digits.insert(2, '/');
    }
    digits.into()
}
