//! The files of one backup, or of all objects where there is no history.

use std::sync::Arc;

use super::opened::Store;
use crate::archive::{BackupEntries, Content, Entries, Entry, MISSING, ReadResult, Stored, TRUNCATED, keep_rows};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Result};
use crate::formats::atbak::content::Expected;
use crate::formats::atbak::history::Row;
use crate::formats::atbak::mend;
use crate::formats::atbak::object::{Object, may_be_whole};
use crate::formats::atbak::rescue::{behind_hole, rescue};
use crate::tree::EntryPath;

/// If the keys open none of this many objects of a backup, it needs another key.
const OBJECTS_PROBED: usize = 8;
/// How many spares are tried for one content. It bounds the work when every copy is bad.
const MAX_SPARES: usize = 16;

pub struct BackupListing {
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
    fn object(self) -> Option<usize> {
        if let Self::Object(object) = self { Some(object) } else { None }
    }

    /// The finding that a file's object is missing from the store.
    fn loss(self) -> Finding {
        let missing = Finding::lost(Code::Missing, MISSING);
        if let Self::Missing(name) = self { missing.in_object(Escaped(name.as_bytes())) } else { missing }
    }
}

impl BackupListing {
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
                let is_named = self.store.snapshot_index().is_ok_and(|index| !index.backups.is_empty());
                let stored = object.into_stored(
                    Expected { digest: row.digest, size: row.size, is_named },
                    Some(self.store.options.budget.clone()),
                );
                let judge = stored.judge;
                let judge = Box::new(move |reading: ReadResult| judge(reading).map(|finding| finding.in_object(name)));
                Content::Stored(Stored { judge, ..stored })
            }
            Err(error) => Content::Lost(error.into_finding(Effect::Lost).in_object(name)),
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
        let stored = (0..self.count()).filter_map(|index| self.holder(self.backed_up(index)?).object());
        let mut probes = stored.take(OBJECTS_PROBED).map(|object| self.store.objects.open(object)).peekable();
        probes.peek().is_some() && probes.all(|probe| probe.is_err_and(|error| error.kind == ErrorKind::Key))
    }
}

impl Entries for BackupListing {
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

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let row = self.rows.get(index).ok_or_else(Error::no_such_entry)?;
        Ok(match (row.defect(), self.holder(row)) {
            (Some(defect), _) => Content::Lost(defect),
            (None, Holder::Object(object)) => self.content_in(object, row),
            (None, absent) => Content::Lost(absent.loss()),
        })
    }

    fn known_loss(&self, index: usize) -> Option<Finding> {
        let row = self.rows.get(index)?;
        row.defect().or_else(|| {
            let holder = self.holder(row);
            (holder.object().is_none() && self.spare_objects(index).is_empty()).then(|| holder.loss())
        })
    }

    fn as_backup(&self) -> Option<&dyn BackupEntries> {
        Some(self)
    }
}

impl BackupEntries for BackupListing {
    fn prepare(&self) -> Result<()> {
        self.store.objects.check_key()?;
        let index = self.store.snapshot_index()?;
        if self.store.objects.keys.expects_several() && !index.backups.is_empty() && self.is_under_another_key() {
            return Err(self.store.another_key_needed("this backup"));
        }
        Ok(())
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.rows.get(index).map(|row| EntryPath::new(&*row.path.rest))
    }

    fn spare(&self, index: usize, number: usize) -> Result<Option<Content<'_>>> {
        let object = self.spare_objects(index).get(number).copied();
        Ok(self.rows.get(index).zip(object).map(|(row, object)| self.content_in(object, row)))
    }

    fn content_key(&self, index: usize) -> Option<Vec<u8>> {
        let row = self.backed_up(index)?;
        let Holder::Object(object) = self.holder(row) else { return None };
        let expected = row.digest.map_or_else(|| row.size.unwrap_or(u64::MAX).to_le_bytes().to_vec(), Vec::from);
        Some([&object.to_le_bytes()[..], &expected].concat())
    }

    fn quick_check(&self, index: usize) -> Option<Finding> {
        let objects = &self.store.objects;
        let Some(row) = self.backed_up(index) else { return self.known_loss(index) };
        let holder = self.holder(row);
        let Some(object) = holder.object() else { return Some(holder.loss()) };
        let name = objects.name(object);
        let loss = match objects.metadata(object) {
            Ok(file) if objects.are_carved || may_be_whole(file.length, name.ends_with(".atbake")) => return None,
            Ok(_) => Finding::lost(Code::Truncated, TRUNCATED),
            Err(error) => error.into_finding(Effect::Lost),
        };
        Some(loss.in_object(Escaped(name.as_bytes())))
    }

    fn object(&self, index: usize) -> Option<Vec<u8>> {
        let mut row = self.backed_up(index)?.clone();
        self.store.complete(&mut row, self.snapshot, self.store.snapshot_index().ok()?);
        self.store.objects.path(self.holder(&row).object()?)
    }

    fn offset(&self, index: usize) -> Option<u64> {
        let objects = &self.store.objects;
        objects.offset(self.holder(self.backed_up(index).filter(|_| objects.are_streamed())?).object()?)
    }
}
