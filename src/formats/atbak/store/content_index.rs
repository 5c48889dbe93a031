//! Which objects hold which content, for the rows that name none and for those whose own is bad.

use foldhash::{HashMap, HashSet};

use super::objects::Objects;
use crate::formats::atbak::history::{History, Row};
use crate::formats::atbak::values::Sha256;

/// Ranks objects as spares. One that no history names comes last, since a killed backup may have left it half written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Recorded,
    Stray,
}

#[derive(Default)]
pub struct ContentIndex {
    /// The objects that are present, sorted by digest.
    by_digest: Vec<(Sha256, Standing, usize)>,
    /// An object that the history names for a content, but that is not there.
    missing: HashMap<Sha256, Box<str>>,
    /// The objects that the history lacks.
    pub strays: Vec<usize>,
}

impl ContentIndex {
    /// Builds the index. Objects that no history describes are opened to learn their digests, which also makes up for a
    /// history that fails halfway. An object that cannot be opened is left out, and any row that needed it reports
    /// that.
    pub fn build(histories: &[&dyn History], objects: &Objects) -> Self {
        let mut content_index = Self::default();
        let mut known = HashSet::default();
        let mut is_complete = !histories.is_empty();
        for history in histories {
            is_complete &= history.stored_rows(&mut |row| known.extend(content_index.record(row, objects))).is_ok();
        }
        if objects.are_carved {
            known = content_index.record_by_digest(objects);
        }
        let unknown: Vec<_> = objects.of_files().filter(|object| !known.contains(object)).collect();
        objects.each_preamble(&unknown, |object, preamble| {
            if let Ok(Some(digest)) = preamble.map(|preamble| preamble.whole_digest()) {
                content_index.by_digest.push((digest, Standing::Stray, object));
            }
        });
        content_index.by_digest.sort_unstable();
        content_index.by_digest.dedup();
        if is_complete {
            content_index.strays = unknown;
        }
        content_index
    }

    /// Matches carved objects to the missing ones by digest, and returns those that matched. History objects are tried
    /// too, since a user may have backed one up.
    fn record_by_digest(&mut self, objects: &Objects) -> HashSet<usize> {
        // The first digits of a digest may be lost with the IV.
        const SURE_DIGITS: usize = 60;
        let sure = |digits: &str| digits.get(digits.len().saturating_sub(SURE_DIGITS)..).map(String::from);
        let missing = std::mem::take(&mut self.missing);
        let wanted: HashMap<_, _> = missing.into_keys().map(|digest| (sure(&hex::encode(digest)), digest)).collect();
        let mut known = HashSet::default();
        for object in 0..objects.count() {
            if let Some(&digest) = objects.preamble(object).and_then(|preamble| wanted.get(&sure(&preamble.digest?))) {
                self.by_digest.push((digest, Standing::Recorded, object));
                known.insert(object);
            }
        }
        known
    }

    /// Indexes a row, and gives its object if that is present, with any copies of it.
    fn record(&mut self, row: Row, objects: &Objects) -> Vec<usize> {
        let Some(name) = row.object else { return Vec::new() };
        let present: Vec<_> = objects.find(&name).into_iter().flat_map(|object| objects.with_copies(object)).collect();
        match row.digest.filter(|_| !row.failed) {
            Some(digest) if present.is_empty() => drop(self.missing.insert(digest, name)),
            Some(digest) => self.by_digest.extend(present.iter().map(|&object| (digest, Standing::Recorded, object))),
            None => {}
        }
        present
    }

    /// Whether a backup has stored this content.
    pub fn is_recorded(&self, digest: &Sha256) -> bool {
        let first = self.by_digest.get(self.by_digest.partition_point(|(held, ..)| held < digest));
        first.is_some_and(|(held, standing, _)| held == digest && *standing == Standing::Recorded)
    }

    pub fn holding(&self, digest: &Sha256) -> impl Iterator<Item = usize> {
        let first = self.by_digest.partition_point(|(held, ..)| held < digest);
        let rest = self.by_digest.get(first..).unwrap_or_default();
        rest.iter().take_while(move |(held, ..)| held == digest).map(|&(.., object)| object)
    }

    pub fn missing(&self, digest: &Sha256) -> Option<&str> {
        self.missing.get(digest).map(|name| &**name)
    }
}

/// What each path held from some snapshot on, for the rows that have not even a digest.
#[derive(Default)]
pub struct Versions {
    /// The versions by their paths without a root, which is how ATBU finds a file unchanged.
    by_path: HashMap<Box<[u8]>, Vec<Version>>,
    /// The snapshots whose rows are lost, in order. Any file may have changed in one of those.
    lost_snapshots: Vec<usize>,
}

struct Version {
    snapshot: usize,
    volume: Option<Box<[u8]>>,
    modified: Option<f64>,
    digest: Option<Sha256>,
    object: Option<Box<str>>,
}

impl Versions {
    /// Adds a snapshot's rows. The snapshots must come in order.
    pub fn add(&mut self, snapshot: usize, rows: Option<Vec<Row>>) {
        let Some(rows) = rows else { return self.lost_snapshots.push(snapshot) };
        for Row { path, modified, digest, object, .. } in rows.into_iter().filter(|row| !row.failed) {
            let versions = self.by_path.entry(path.rest).or_default();
            let is_new = object.is_some()
                || digest.is_some()
                    && versions.last().is_none_or(|last| last.digest != digest || last.volume != path.volume);
            if is_new {
                versions.push(Version { snapshot, volume: path.volume, modified, digest, object });
            }
        }
    }

    /// Gives a row of `snapshot` the digest and object that its path had last. `has_gaps` says that whole backups are
    /// lost.
    pub fn complete(&self, row: &mut Row, snapshot: usize, has_gaps: bool) {
        let Some(versions) = self.by_path.get(&row.path.rest) else { return };
        let earlier = || versions.iter().rev().filter(|version| version.snapshot < snapshot);
        let own = earlier().find(|version| version.volume == row.path.volume);
        // The disk may have had another letter when the file was last stored.
        let moved = earlier().next().filter(|last| last.modified == row.modified);
        let Some(last) = own.filter(|own| own.modified == row.modified).or(moved).or(own) else { return };
        let may_be_stale = has_gaps || self.lost_snapshots.iter().any(|lost| (last.snapshot..snapshot).contains(lost));
        if !may_be_stale || last.modified == row.modified {
            (row.digest, row.object) = (last.digest, last.object.clone());
        }
    }
}
