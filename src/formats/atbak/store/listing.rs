//! The files of one backup, or of all objects where there is no history.

use std::sync::Arc;

use super::opened::Store;
use crate::archive::{Content, Entry, Listing, Position, Reading, Stored, keep_rows};
use crate::diagnostics::{Error, ErrorKind, Escaped, Finding, Result, counted};
use crate::formats::atbak::content::Expected;
use crate::formats::atbak::history::Row;
use crate::formats::atbak::mend;
use crate::formats::atbak::object::{Object, may_be_whole};
use crate::formats::atbak::rescue::{behind_hole, rescue};
use crate::input::EntryPath;

/// If the keys open none of this many objects of a backup, it needs another key.
const OBJECTS_PROBED: usize = 8;
/// How many spares are tried for one content. It bounds the work when every copy is bad.
const MAX_SPARES: usize = 16;

pub struct Files {
    pub store: Arc<Store>,
    pub snapshot: usize,
    pub rows: Vec<Row>,
}

/// The object that holds a row's content.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder<'a> {
    Object(usize),
    Missing(&'a str),
    Unknown,
}

impl Holder<'_> {
    fn object(self) -> std::result::Result<usize, Finding> {
        match self {
            Self::Object(object) => Ok(object),
            Self::Missing(name) => Err(Finding::damage(format!("its object is missing: {}", Escaped(name.as_bytes())))),
            Self::Unknown => Err(Finding::damage("no object in the store holds its content")),
        }
    }
}

impl Files {
    fn holder<'r>(&'r self, row: &'r Row) -> Holder<'r> {
        let named = |name| self.store.objects.find(name).map_or(Holder::Missing(name), Holder::Object);
        match (row.object.as_ref().filter(|_| !self.store.objects.are_carved), &row.digest) {
            (Some(name), _) => named(name),
            (None, Some(digest)) => {
                let content_index = self.store.content_index();
                let missing = || content_index.missing(digest).map(Holder::Missing);
                content_index.holding(digest).next().map(Holder::Object).or_else(missing).unwrap_or(Holder::Unknown)
            }
            (None, None) => row.object.as_deref().map_or(Holder::Unknown, named),
        }
    }

    fn backed_up(&self, index: usize) -> Option<&Row> {
        self.rows.get(index).filter(|row| !row.failed)
    }

    fn spare_objects(&self, index: usize) -> Vec<usize> {
        let Some(row @ Row { digest: Some(digest), .. }) = self.backed_up(index) else { return Vec::new() };
        let own = self.holder(row);
        let holders = self.store.content_index().holding(digest);
        holders.filter(|&object| Holder::Object(object) != own).take(MAX_SPARES).collect()
    }

    fn content_in(&self, object: usize, row: &Row) -> Content<'_> {
        let name = Escaped(self.store.objects.name(object).as_bytes());
        match self.open(object, row) {
            Ok(object) => {
                let stored =
                    object.into_stored(Expected { digest: row.digest, size: row.size }, self.store.options.threads);
                let judge = stored.judge;
                let judge = Box::new(move |reading: Reading| judge(reading).map(|finding| finding.within(name)));
                Content::Stored(Stored { judge, ..stored })
            }
            Err(error) => Content::Lost(Finding::damage(error.message).within(name)),
        }
    }

    /// Opens an object by its own preamble, or else by what the history knows of it.
    fn open(&self, object: usize, row: &Row) -> Result<Object> {
        let objects = &self.store.objects;
        let source = objects.source(object)?;
        let opened = mend::open(&source, &objects.keys);
        match row.digest.as_ref().zip(row.size) {
            Some((digest, size)) if !opened.as_ref().is_ok_and(|object| object.is_as_expected(digest, size)) => {
                let is_unreadable = opened.as_ref().is_err_and(Error::is_unreadable);
                let is_plain = objects.name(object).ends_with(".atbak");
                let behind_hole =
                    || is_unreadable.then(|| behind_hole(&source, &objects.keys, is_plain, digest, size))?;
                rescue(&source, &objects.keys, digest, size).or_else(behind_hole).map_or(opened, Ok)
            }
            _ => opened,
        }
    }

    /// Whether this backup needs a key that was not given. A store may use several.
    fn is_under_another_key(&self) -> bool {
        let stored = (0..self.count()).filter_map(|index| self.holder(self.backed_up(index)?).object().ok());
        let mut probes = stored.take(OBJECTS_PROBED).map(|object| self.store.objects.open(object)).peekable();
        probes.peek().is_some() && probes.all(|probe| probe.is_err_and(|error| error.kind == ErrorKind::Key))
    }
}

impl Listing for Files {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.rows.get(index).map(|row| Entry { is_encrypted: self.store.objects.are_encrypted(), ..row.entry() })
    }

    fn keep_only(&mut self, kept: &[usize]) -> bool {
        keep_rows(&mut self.rows, kept);
        true
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        self.store.objects.check_key()?;
        let index = self.store.snapshot_index()?;
        if self.store.objects.keys.expects_several() && !index.backups.is_empty() && self.is_under_another_key() {
            return Err(self.store.another_key_needed("this backup"));
        }
        // A lost backup, which has been reported already, explains any objects that the history lacks.
        let strays = if index.gaps.is_empty() { self.store.later_objects() } else { 0 };
        let warning =
            Finding::warning(format!("the history lacks {}, perhaps of a later backup", counted(strays, "object")));
        Ok(Vec::from_iter((strays > 0).then(|| warning.hint("--no-history restores every stored file"))))
    }

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let row = self.rows.get(index).ok_or_else(|| Error::usage("no such entry"))?;
        let object = row.defect().map_or_else(|| self.holder(row).object(), Err);
        Ok(object.map_or_else(Content::Lost, |object| self.content_in(object, row)))
    }

    fn spare(&self, index: usize, number: usize) -> Result<Option<Content<'_>>> {
        let object = self.spare_objects(index).get(number).copied();
        Ok(self.rows.get(index).zip(object).map(|(row, object)| self.content_in(object, row)))
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.rows.get(index).map(|row| EntryPath::new(&*row.path.rest))
    }

    fn position(&self, index: usize) -> Position {
        let objects = &self.store.objects;
        match self.backed_up(index).filter(|_| objects.are_streamed()).map(|row| self.holder(row)) {
            Some(Holder::Object(object)) => Position::at(objects.offset(object)),
            _ => Position::default(),
        }
    }

    fn content_key(&self, index: usize) -> Option<Vec<u8>> {
        let row = self.backed_up(index)?;
        let Holder::Object(object) = self.holder(row) else { return None };
        let expected = row.digest.map_or_else(|| row.size.unwrap_or(u64::MAX).to_le_bytes().to_vec(), Vec::from);
        Some([&object.to_le_bytes()[..], &expected].concat())
    }

    fn quick_check(&self, index: usize) -> Option<Finding> {
        let objects = &self.store.objects;
        let object = match self.holder(self.backed_up(index)?).object() {
            Ok(object) => object,
            Err(loss) => return Some(loss),
        };
        let name = objects.name(object);
        let message = match objects.metadata(object) {
            Ok(file) if objects.are_carved || may_be_whole(file.length, name.ends_with(".atbake")) => return None,
            Ok(file) => format!("it has {}, which no whole object has", counted(file.length, "byte")),
            Err(error) => error.message,
        };
        Some(Finding::damage(message).within(Escaped(name.as_bytes())))
    }

    fn object(&self, index: usize) -> Option<Vec<u8>> {
        let mut row = self.backed_up(index)?.clone();
        self.store.complete(&mut row, self.snapshot, self.store.snapshot_index().ok()?);
        self.store.objects.path(self.holder(&row).object().ok()?)
    }

    fn absence(&self, index: usize) -> Option<Finding> {
        self.holder(self.backed_up(index)?).object().err().filter(|_| self.spare_objects(index).is_empty())
    }
}
