//! Which objects hold which content, for the rows that name none and for those whose own is bad.

use foldhash::HashMap;

use super::objects::Objects;
use crate::archive::Result;
use crate::formats::atbak::history::History;
use crate::formats::atbak::values::Sha256;

#[derive(Default)]
pub struct Catalogue {
    /// Sorted. Only objects that are present.
    by_digest: Vec<(Sha256, usize)>,
    /// An object that the history names for a content, but that is not there.
    missing: HashMap<Sha256, Box<str>>,
    /// The objects that the history lacks.
    pub strays: Vec<usize>,
}

impl Catalogue {
    /// Objects that the history does not describe are opened, so that they can serve as well.
    pub fn build(history: Option<&dyn History>, objects: &Objects) -> Self {
        let (mut catalogue, mut known) = (Self::default(), foldhash::HashSet::default());
        let read = history.map(|history| {
            history.stored_rows(&mut |_, row| {
                let Some(name) = row.object else { return };
                let object = objects.find(&name);
                known.extend(object);
                match (row.digest.filter(|_| !row.failed), object) {
                    (Some(digest), Some(object)) => catalogue.by_digest.push((digest, object)),
                    (Some(digest), None) => drop(catalogue.missing.insert(digest, name)),
                    (None, _) => {}
                }
            })
        });
        let unknown: Vec<_> = objects.of_files().filter(|object| !known.contains(object)).collect();
        let digest_of =
            |object| Some((objects.with_open(object, |object| object.preamble.whole_digest()).ok()??, object));
        catalogue.by_digest.extend(unknown.iter().copied().filter_map(digest_of));
        catalogue.by_digest.sort_unstable();
        catalogue.by_digest.dedup();
        if matches!(read, Some(Ok(()))) {
            catalogue.strays = unknown;
        }
        catalogue
    }

    pub fn holding(&self, digest: &Sha256) -> impl Iterator<Item = usize> {
        let first = self.by_digest.partition_point(|(held, _)| held < digest);
        let rest = self.by_digest.get(first..).unwrap_or_default();
        rest.iter().take_while(move |(held, _)| held == digest).map(|&(_, object)| object)
    }

    pub fn missing(&self, digest: &Sha256) -> Option<&str> {
        self.missing.get(digest).map(|name| &**name)
    }
}

/// The objects stored for each path, for the rows that have not even a digest.
#[derive(Default)]
pub struct Versions {
    /// By path, then by snapshot.
    stored: Vec<(Box<[u8]>, usize, Box<str>)>,
}

impl Versions {
    pub fn build(history: &dyn History) -> Result<Self> {
        let mut stored = Vec::new();
        history.stored_rows(&mut |snapshot, row| {
            stored.extend(row.object.filter(|_| !row.failed).map(|name| (row.path, snapshot, name)))
        })?;
        stored.sort_unstable();
        Ok(Self { stored })
    }

    pub fn latest_before(&self, path: &[u8], snapshot: usize) -> Option<&str> {
        let after = self.stored.partition_point(|(stored, when, _)| (&**stored, *when) < (path, snapshot));
        self.stored.get(after.checked_sub(1)?).filter(|(stored, ..)| **stored == *path).map(|(.., name)| &**name)
    }
}
