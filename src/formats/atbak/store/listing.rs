//! The files of one backup, or of all objects where there is no history.

use std::io::Write;

use super::Store;
use super::objects::Objects;
use crate::archive::{Copies, Entry, EntryPath, Escaped, Finding, Integrity, Listing, Result, Shortcuts, counted};
use crate::formats::atbak::content::Expected;
use crate::formats::atbak::history::Row;
use crate::formats::atbak::preamble::Preamble;

/// Bounds the work on a content of which every copy is bad.
const MAX_SPARES: usize = 16;

pub struct Files<'a> {
    pub store: &'a Store<'a>,
    /// Its place in the chosen history.
    pub snapshot: usize,
    pub rows: Vec<Row>,
}

/// Where a row's content is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Location<'a> {
    Object(usize),
    Missing(&'a str),
    Unknown,
}

/// A row for every object. Of several with one path the latest keeps it, and the older ones get `~2`, `~3`.
pub fn rows_from_preambles(objects: &Objects, findings: &mut Vec<Finding>) -> Vec<Row> {
    let mut read = |object| {
        let name = objects.name(object);
        let preamble = objects.with_open(object, |object| object.preamble.clone()).unwrap_or_else(|error| {
            findings.push(
                Finding::damage(format!("nothing tells which file it held: {error}")).within(Escaped(name.as_bytes())),
            );
            Preamble::default()
        });
        Row { object: Some(name.into()), ..Row::from_preamble(&preamble, name.as_bytes()) }
    };
    let mut rows: Vec<_> = objects.of_files().map(&mut read).collect();
    let age = |row: &Row| row.modified.unwrap_or(f64::NEG_INFINITY);
    rows.sort_by(|one, other| one.path.cmp(&other.path).then(age(other).total_cmp(&age(one))));
    for versions in rows.chunk_by_mut(|one, other| one.path == other.path) {
        for (row, number) in versions.iter_mut().zip(1..).skip(1) {
            row.path = [&*row.path, format!("~{number}").as_bytes()].concat().into();
        }
    }
    rows
}

impl Files<'_> {
    fn location<'r>(&'r self, row: &'r Row) -> Location<'r> {
        let named = |name| self.store.objects.find(name).map_or(Location::Missing(name), Location::Object);
        match (&row.object, &row.digest) {
            (Some(name), _) => named(name),
            (None, Some(digest)) => {
                let catalogue = self.store.catalogue();
                let missing = || catalogue.missing(digest).map(Location::Missing);
                catalogue.holding(digest).next().map(Location::Object).or_else(missing).unwrap_or(Location::Unknown)
            }
            (None, None) => {
                self.store.versions().latest_before(&row.path, self.snapshot).map_or(Location::Unknown, named)
            }
        }
    }

    fn backed_up(&self, index: usize) -> Option<&Row> {
        self.rows.get(index).filter(|row| !row.failed)
    }

    fn spare_objects(&self, index: usize) -> impl Iterator<Item = usize> {
        let others = self.backed_up(index).and_then(|row| {
            let own = self.location(row);
            Some(
                self.store
                    .catalogue()
                    .holding(row.digest.as_ref()?)
                    .filter(move |&object| Location::Object(object) != own),
            )
        });
        others.into_iter().flatten().take(MAX_SPARES)
    }

    fn read(&self, row: &Row, location: Location, out: &mut dyn Write) -> Result<Integrity> {
        let object = match location {
            Location::Object(object) => object,
            Location::Missing(name) => {
                return Ok(Integrity::damaged(format!("its object is missing: {}", Escaped(name.as_bytes()))));
            }
            Location::Unknown => return Ok(Integrity::damaged("no object in the store holds its content")),
        };
        let (objects, expected) = (&self.store.objects, Expected { digest: row.digest.as_ref(), size: row.size });
        let read = objects.with_open(object, |object| object.extract(expected, out, self.store.options.threads));
        let within = |finding: Finding| finding.within(Escaped(objects.name(object).as_bytes()));
        Ok(match read.unwrap_or_else(|error| Ok(Integrity::damaged(error.message)))? {
            Integrity::Damaged(finding) => Integrity::Damaged(within(finding)),
            Integrity::Salvaged(finding) => Integrity::Salvaged(finding.map(within)),
            sound => sound,
        })
    }
}

impl Listing for Files<'_> {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.rows.get(index).map(Row::entry)
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn copies(&self) -> Option<&dyn Copies> {
        Some(self)
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        self.store.objects.check_key()?;
        let strays = self.store.catalogue().strays.len();
        let warning =
            Finding::warning(format!("the history lacks {}, perhaps of a later backup", counted(strays, "object")));
        Ok(Vec::from_iter((strays > 0).then(|| warning.hint("--no-history restores every stored file"))))
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        match self.backed_up(index) {
            Some(row) => self.read(row, self.location(row), out),
            None => {
                Ok(self.entry(index).and_then(|entry| entry.defect).map_or(Integrity::Unchecked, Integrity::Damaged))
            }
        }
    }
}

impl Shortcuts for Files<'_> {
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.rows.get(index).map(|row| EntryPath::new(&*row.path))
    }
}

impl Copies for Files<'_> {
    fn key(&self, index: usize) -> Option<Vec<u8>> {
        let row = self.backed_up(index)?;
        let Location::Object(object) = self.location(row) else { return None };
        let expected = row.digest.map_or_else(|| row.size.unwrap_or(u64::MAX).to_le_bytes().to_vec(), Vec::from);
        Some([&object.to_le_bytes()[..], &expected].concat())
    }

    fn absence(&self, index: usize) -> Option<Finding> {
        match self.location(self.backed_up(index)?) {
            Location::Object(_) => None,
            _ => Some(Finding::damage("its object is missing")),
        }
    }

    fn spares(&self, index: usize) -> usize {
        self.spare_objects(index).count()
    }

    fn extract_spare(&self, index: usize, spare: usize, out: &mut dyn Write) -> Result<Integrity> {
        match self.rows.get(index).zip(self.spare_objects(index).nth(spare)) {
            Some((row, object)) => self.read(row, Location::Object(object), out),
            None => self.extract(index, out),
        }
    }
}
