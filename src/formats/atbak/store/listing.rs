//! The files of one backup, or of all objects where there is no history.

use std::io::Write;

use super::objects::Objects;
use super::opened::Store;
use crate::archive::{
    Copies, Entry, EntryPath, ErrorKind, Escaped, Finding, Integrity, Listing, Result, Shortcuts, counted, keep_rows,
};
use crate::formats::atbak::content::Expected;
use crate::formats::atbak::history::Row;
use crate::formats::atbak::object::Object;
use crate::formats::atbak::preamble::Preamble;
use crate::formats::atbak::rescue::rescue;
use crate::input::Source;

/// If the keys open none of this many objects of a backup, it is under another.
const OBJECTS_PROBED: usize = 8;
/// Bounds the work on a content of which every copy is bad.
const MAX_SPARES: usize = 16;

pub struct Files<'a> {
    pub store: &'a Store<'a>,
    pub rows: Vec<Row>,
}

/// Where a row's content is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Location<'a> {
    Object(usize),
    Missing(&'a str),
    Unknown,
}

impl Location<'_> {
    fn object(self) -> std::result::Result<usize, Finding> {
        match self {
            Self::Object(object) => Ok(object),
            Self::Missing(name) => Err(Finding::damage(format!("its object is missing: {}", Escaped(name.as_bytes())))),
            Self::Unknown => Err(Finding::damage("no object in the store holds its content")),
        }
    }
}

/// A row for every object. Of several with one path the latest keeps it, and the older ones get `~2`, `~3`.
pub fn rows_from_preambles(objects: &Objects, findings: &mut Vec<Finding>) -> Vec<Row> {
    let mut rows = Vec::new();
    objects.each_preamble(&Vec::from_iter(objects.of_files()), |object, preamble| {
        let name = objects.name(object);
        let preamble = preamble.unwrap_or_else(|error| {
            findings.push(
                Finding::damage(format!("nothing tells which file it held: {error}")).within(Escaped(name.as_bytes())),
            );
            Preamble::default()
        });
        rows.push(Row { object: Some(name.into()), ..Row::from_preamble(&preamble, name.as_bytes()) });
    });
    let age = |row: &Row| row.modified.unwrap_or(f64::NEG_INFINITY);
    rows.sort_by(|one, other| one.path.cmp(&other.path).then(age(other).total_cmp(&age(one))));
    for versions in rows.chunk_by_mut(|one, other| one.path == other.path) {
        for (row, number) in versions.iter_mut().zip(1..).skip(1) {
            row.path.rest = [&*row.path.rest, format!("~{number}").as_bytes()].concat().into();
        }
    }
    rows
}

impl Files<'_> {
    fn location<'r>(&'r self, row: &'r Row) -> Location<'r> {
        let named = |name| self.store.objects.find(name).map_or(Location::Missing(name), Location::Object);
        match (row.object.as_ref().filter(|_| !self.store.objects.are_carved), &row.digest) {
            (Some(name), _) => named(name),
            (None, Some(digest)) => {
                let catalogue = self.store.catalogue();
                let missing = || catalogue.missing(digest).map(Location::Missing);
                catalogue.holding(digest).next().map(Location::Object).or_else(missing).unwrap_or(Location::Unknown)
            }
            (None, None) => row.object.as_deref().map_or(Location::Unknown, named),
        }
    }

    fn backed_up(&self, index: usize) -> Option<&Row> {
        self.rows.get(index).filter(|row| !row.failed)
    }

    fn spare_objects(&self, index: usize) -> Vec<usize> {
        let Some(row @ Row { digest: Some(digest), .. }) = self.backed_up(index) else { return Vec::new() };
        let own = self.location(row);
        self.store
            .catalogue()
            .holding(digest)
            .filter(|&object| Location::Object(object) != own)
            .take(MAX_SPARES)
            .collect()
    }

    fn read(&self, row: &Row, location: Location, out: &mut dyn Write) -> Result<Integrity> {
        let object = match location.object() {
            Ok(object) => object,
            Err(finding) => return Ok(Integrity::Damaged(finding)),
        };
        let objects = &self.store.objects;
        let integrity = match objects.source(object) {
            Ok(source) => self.read_from(&source, row, out)?,
            Err(error) => Integrity::damaged(error.message),
        };
        Ok(integrity.map(|finding| finding.within(Escaped(objects.name(object).as_bytes()))))
    }

    fn read_from(&self, source: &Source, row: &Row, out: &mut dyn Write) -> Result<Integrity> {
        let keys = &self.store.objects.keys;
        let mut opened = Object::open(source, keys);
        if let Some((digest, size)) = row.digest.as_ref().zip(row.size)
            && !opened.as_ref().is_ok_and(|object| object.is_as_expected(digest, size))
            && let Some(rescued) = rescue(source, keys, digest, size)
        {
            opened = Ok(rescued);
        }
        match opened {
            Ok(object) => object.extract(
                Expected { digest: row.digest.as_ref(), size: row.size },
                out,
                self.store.options.threads,
            ),
            Err(error) => Ok(Integrity::damaged(error.message)),
        }
    }

    /// In a store under several keys, one that opens something need not open this backup.
    fn is_under_another_key(&self) -> bool {
        let stored = (0..self.count()).filter_map(|index| self.location(self.backed_up(index)?).object().ok());
        let mut probes =
            stored.take(OBJECTS_PROBED).map(|object| self.store.objects.with_open(object, |_| ())).peekable();
        probes.peek().is_some() && probes.all(|probe| probe.is_err_and(|error| error.kind == ErrorKind::Key))
    }
}

impl Listing for Files<'_> {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.rows.get(index).map(Row::entry)
    }

    fn keep_only(&mut self, kept: &[usize]) -> bool {
        keep_rows(&mut self.rows, kept);
        true
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn copies(&self) -> Option<&dyn Copies> {
        Some(self)
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        self.store.objects.check_key()?;
        let ledger = self.store.ledger()?;
        if self.store.objects.keys.expects_several() && !ledger.backups.is_empty() && self.is_under_another_key() {
            return Err(self.store.another_key_needed("this backup"));
        }
        // A gap has been named already, and explains them.
        let strays = if ledger.gaps.is_empty() { self.store.catalogue().strays.len() } else { 0 };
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
        self.rows.get(index).map(|row| EntryPath::new(&*row.path.rest))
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
        self.location(self.backed_up(index)?).object().err()
    }

    fn spares(&self, index: usize) -> usize {
        self.spare_objects(index).len()
    }

    fn extract_spare(&self, index: usize, spare: usize, out: &mut dyn Write) -> Result<Integrity> {
        match self.rows.get(index).zip(self.spare_objects(index).get(spare).copied()) {
            Some((row, object)) => self.read(row, Location::Object(object), out),
            None => self.extract(index, out),
        }
    }
}
