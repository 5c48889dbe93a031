//! The entries of one snapshot.

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::blocks::{Blocks, TRY_AN_EARLIER};
use super::contents::Contents;
use super::folders::Folders;
use super::item::{self, Item};
use crate::archive::{
    Algorithm, BackupEntries, Content, Digest, Entries, Entry, Integrity, Kind, Listed, Totals, keep_rows,
};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Finding, Result, counted};
use crate::tree::EntryPath;

/// The extra id of an entry that has no owner or mode.
const NO_EXTRA: u64 = 0;
/// 2015-06-06, when ebakup went from times of eight bytes to nine.
const NINE_BYTE_TIMES: i64 = 1_433_548_800;

#[derive(Default)]
pub struct SnapshotListing {
    rows: Vec<Row>,
    /// The names and content ids of the rows, end to end: two allocations a row would take most of the time.
    texts: Vec<u8>,
    folders: Folders,
    pairs: HashMap<u64, (Vec<u8>, Vec<u8>)>,
    /// The ids of each extra's pairs, until all pairs are known.
    unresolved: Vec<(u64, Vec<u64>)>,
    /// The resolved extras by id, except those whose mode is lost.
    extras: HashMap<u64, Extra>,
    contents: Option<(Arc<Contents>, Algorithm)>,

    pub findings: Vec<Finding>,
}

struct Row {
    kind: Kind,
    parent: u64,
    name: Range<usize>,
    content: Range<usize>,
    size: u64,
    time: [u8; 9],
    extra: u64,
}

#[derive(Clone, Copy, Default)]
struct Extra {
    mode: Option<u32>,
    /// The ids of the pairs that name the owner and the group.
    owner: Option<u64>,
    group: Option<u64>,
}

impl SnapshotListing {
    pub fn read(blocks: &Blocks, contents: Option<&Arc<Contents>>) -> Self {
        let mut files = Self::default();
        let about_blocks =
            blocks.each(|offset, block| item::each(offset, block, |span, item| files.add(span.start, item)));
        let mut files = files.finish(blocks, about_blocks);
        files.contents = contents.map(|contents| (contents.clone(), contents.algorithm(files.content_ids())));
        files
    }

    /// Puts the items together, once all are added.
    pub fn finish(mut self, blocks: &Blocks, about_blocks: Vec<Finding>) -> Self {
        self.findings.splice(..0, about_blocks);
        if let Some(settings) = &blocks.settings {
            let is_early = settings.time("start").is_some_and(|start| start.as_second() < NINE_BYTE_TIMES);
            if is_early && settings.get("edb-blocksize").is_none() && !self.findings.is_empty() {
                let message = "snapshots from before 2015-06-06 have eight-byte times, which fmtx does not read";
                self.findings.push(Finding::harmless(Code::Unsupported, message));
            }
            if settings.get("end").is_none() {
                self.findings
                    .push(Finding::harmless(Code::UnfinishedBackup, "the backup is unfinished: it has no end time"));
            } else if self.has_all_blocks() && self.has_unused_extras() {
                self.findings.push(cut_between_blocks());
            }
        }
        let extras = self.unresolved.iter().rev().filter_map(|(id, pairs)| Some((*id, self.resolve(pairs)?)));
        self.extras = extras.chain([(NO_EXTRA, Extra::default())]).collect();
        for row in self.rows.chunk_by(|one, next| one.parent == next.parent).filter_map(<[_]>::first) {
            self.folders.connect(row.parent, &mut self.findings);
        }
        self.note_lost_attributes();
        self
    }

    /// Whether no finding tells of lost entries.
    pub fn has_all_blocks(&self) -> bool {
        self.findings.iter().all(|finding| finding.effect != Effect::Incomplete)
    }

    /// Whether an extra is defined and never used. ebakup defines one only for an entry, so that entry is then cut off.
    fn has_unused_extras(&self) -> bool {
        let mut unused: HashSet<_> = self.unresolved.iter().map(|(id, _)| *id).collect();
        for row in self.rows.chunk_by(|one, next| one.extra == next.extra).filter_map(<[_]>::first) {
            unused.remove(&row.extra);
        }
        !unused.is_empty()
    }

    pub fn add(&mut self, offset: u64, item: Item) {
        match item {
            Item::Pair { id, key, value } => drop(self.pairs.insert(id, (key.into(), value.into()))),
            Item::Extra { id, pairs } => self.unresolved.push((id, pairs)),
            Item::Folder { id, parent, name, extra } => {
                if !self.folders.add(id, parent, name) {
                    let message = format!("two folders have the id {id}, so their entries are mixed");
                    self.findings.push(Finding::doubtful(Code::NamesLost, message).at(offset));
                }
                let name = self.keep(name);
                let time = item::UNKNOWN_TIME;
                self.rows.push(Row { kind: Kind::Folder, parent, name, content: 0..0, size: 0, time, extra });
            }
            Item::File { kind, parent, name, content, size, time, extra } => {
                let name = self.keep(name);
                let content = self.keep(content);
                self.rows.push(Row { kind, parent, name, content, size, time, extra });
            }
            Item::Content { .. } => {
                self.findings.push(Finding::doubtful(Code::Corrupt, "an entry that belongs in db/content").at(offset))
            }
        }
    }

    fn keep(&mut self, text: &[u8]) -> Range<usize> {
        self.texts.extend_from_slice(text);
        self.texts.len() - text.len()..self.texts.len()
    }

    fn text(&self, span: &Range<usize>) -> &[u8] {
        self.texts.get(span.clone()).unwrap_or_default()
    }

    pub fn totals(&self) -> Totals {
        Totals::of_sizes(self.rows.iter().filter(|row| row.kind == Kind::File).map(|row| row.size))
    }

    /// Builds an extra from its pairs. `None` if one that may have been the mode is lost.
    fn resolve(&self, pairs: &[u64]) -> Option<Extra> {
        let mut extra = Extra::default();
        let mut whole = true;
        for &id in pairs {
            match self.pairs.get(&id).map(|(key, value)| (&**key, value)) {
                Some((b"owner" | b"user", _)) => extra.owner = Some(id),
                Some((b"group", _)) => extra.group = Some(id),
                Some((b"unix-access", digits)) => extra.mode = Some(parse_mode(digits)?),
                Some(_) => {}
                None => whole = false,
            }
        }
        (whole || extra.mode.is_some()).then_some(extra)
    }

    fn note_lost_attributes(&mut self) {
        let private = self.rows.iter().filter(|row| !self.extras.contains_key(&row.extra)).count();
        if private > 0 {
            let entries = counted(private, "entry");
            self.findings.push(Finding::doubtful(
                Code::AttributesLost,
                format!("the permissions of {entries} are lost; they are made private"),
            ));
        }
        // Times are decoded later, so only those that can fail, past the year 9998, are tried here.
        let is_absurd =
            |row: &&Row| u16::from_le_bytes([row.time[0], row.time[1]]) > 9998 && item::decode_time(row.time).is_none();
        for row in self.rows.iter().filter(is_absurd) {
            let path = self.folders.path(row.parent, self.text(&row.name));
            self.findings.push(
                Finding::harmless(Code::AttributesLost, "its time is past the year 9999 and is not restored")
                    .of(path.as_bytes()),
            );
        }
    }

    pub fn content_ids(&self) -> impl Iterator<Item = &[u8]> {
        self.rows.iter().filter(|row| row.kind.has_content()).map(|row| self.text(&row.content))
    }

    fn with_content(&self, index: usize) -> Option<&Row> {
        self.rows.get(index).filter(|row| row.kind.has_content())
    }

    fn spare_ids(&self, index: usize) -> Vec<Vec<u8>> {
        match self.contents.as_ref().zip(self.with_content(index)) {
            Some(((contents, algorithm), row)) => contents.spares(*algorithm, self.text(&row.content)),
            None => Vec::new(),
        }
    }

    fn digest<'r>(&self, id: &'r [u8]) -> Digest<'r> {
        let algorithm = self.contents.as_ref().map(|(_, algorithm)| *algorithm);
        let is_sha256 = algorithm.map_or(id.len() == 32, |algorithm| algorithm == Algorithm::Sha256);
        id.first_chunk().filter(|_| is_sha256).map_or(Digest::Other(algorithm, id), Digest::Sha256)
    }

    pub fn into_listed(mut self) -> Listed {
        let findings = std::mem::take(&mut self.findings);
        Listed::new(self, findings)
    }

    fn contents(&self) -> Result<(&Contents, Algorithm)> {
        self.contents.as_ref().map(|(contents, algorithm)| (&**contents, *algorithm)).ok_or_else(|| {
            Error::new(ErrorKind::NoContents, "this snapshot is outside its storage, which holds the contents")
                .hint("name the storage's folder with --storage DIR")
        })
    }
}

/// The finding for a snapshot that ends between two blocks. Nothing counts the blocks, so only other signs show that.
pub fn cut_between_blocks() -> Finding {
    Finding::incomplete(Code::Truncated, "the snapshot is truncated").and("files are missing").hint(TRY_AN_EARLIER)
}

fn parse_mode(digits: &[u8]) -> Option<u32> {
    let digits = std::str::from_utf8(digits).ok().filter(|digits| digits.len() <= 4)?;
    u32::from_str_radix(digits, 8).ok()
}

impl Entries for SnapshotListing {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let row = self.rows.get(index)?;
        let private = Extra { mode: Some(if row.kind == Kind::Folder { 0o700 } else { 0o600 }), ..Extra::default() };
        let extra = self.extras.get(&row.extra).unwrap_or(&private);
        let value = |pair: Option<u64>| self.pairs.get(&pair?).map(|(_, value)| &**value);
        Some(Entry {
            path: self.path(index)?,
            kind: row.kind,
            size: (row.kind != Kind::Folder).then_some(row.size),
            modified: item::decode_time(row.time),
            mode: extra.mode,
            owner: value(extra.owner),
            group: value(extra.group),
            digest: row.kind.has_content().then(|| self.digest(self.text(&row.content))),
            ..Entry::default()
        })
    }

    fn keep_only(&mut self, kept: &[usize]) -> bool {
        keep_rows(&mut self.rows, kept);
        let all = std::mem::take(&mut self.texts);
        let mut rows = std::mem::take(&mut self.rows);
        for span in rows.iter_mut().flat_map(|row| [&mut row.name, &mut row.content]) {
            *span = self.keep(all.get(span.clone()).unwrap_or_default());
        }
        self.rows = rows;
        true
    }

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let Some(row) = self.with_content(index) else {
            return Ok(Content::Rendered(Box::new(|_| Ok(Integrity::INTACT))));
        };
        let (contents, algorithm) = self.contents()?;
        Ok(contents.content(algorithm, self.text(&row.content).into(), row.size))
    }

    fn known_loss(&self, index: usize) -> Option<Finding> {
        let (contents, _) = self.contents.as_ref()?;
        contents.absence(self.text(&self.with_content(index)?.content)).filter(|_| self.spare_ids(index).is_empty())
    }

    fn as_backup(&self) -> Option<&dyn BackupEntries> {
        Some(self)
    }
}

impl BackupEntries for SnapshotListing {
    fn prepare(&self) -> Result<()> {
        self.contents().map(drop)
    }

    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.rows.get(index).map(|row| self.folders.path(row.parent, self.text(&row.name)))
    }

    fn spare(&self, index: usize, number: usize) -> Result<Option<Content<'_>>> {
        let (contents, algorithm) = self.contents()?;
        let spare = self.with_content(index).zip(self.spare_ids(index).into_iter().nth(number));
        Ok(spare.map(|(row, id)| contents.content(algorithm, id, row.size)))
    }

    fn content_key(&self, index: usize) -> Option<Vec<u8>> {
        let row = self.with_content(index)?;
        Some([&row.size.to_le_bytes()[..], self.text(&row.content)].concat())
    }

    fn quick_check(&self, index: usize) -> Option<Finding> {
        let (contents, _) = self.contents.as_ref()?;
        let row = self.with_content(index)?;
        contents.quick_check(self.text(&row.content), row.size)
    }

    fn object(&self, index: usize) -> Option<Vec<u8>> {
        self.contents.as_ref()?.0.path(self.text(&self.with_content(index)?.content))
    }

    fn offset(&self, index: usize) -> Option<u64> {
        self.contents.as_ref()?.0.offset_in_stream(self.text(&self.with_content(index)?.content))
    }
}

/// The content id in a [`BackupEntries::content_key`].
pub fn id_in_key(key: &[u8]) -> &[u8] {
    key.get(size_of::<u64>()..).unwrap_or(key)
}
