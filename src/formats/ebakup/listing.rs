//! The entries of one snapshot.

use std::io::Write;

use foldhash::HashMap;

use super::blocks::Blocks;
use super::contents::Contents;
use super::digest::Algorithm;
use super::folders::Folders;
use super::item::{self, Item};
use super::time;
use crate::archive::{
    Copies, Digest, Entry, EntryPath, Error, ErrorKind, Finding, Integrity, Kind, Listed, Listing, Result, Shortcuts,
    counted,
};
use crate::input::Source;

/// The extra of an entry that has none.
const NO_EXTRA: u64 = 0;

pub struct Files<'a> {
    rows: Vec<Row>,
    folders: Folders,
    pairs: HashMap<u64, (Vec<u8>, Vec<u8>)>,
    /// Only those whose mode, if they have one, is known.
    extras: HashMap<u64, Extra>,
    contents: Option<(&'a Contents, Algorithm)>,
    pub findings: Vec<Finding>,
}

struct Row {
    kind: Kind,
    parent: u64,
    name: Box<[u8]>,
    content: Box<[u8]>,
    size: u64,
    time: [u8; 9],
    extra: u64,
}

#[derive(Clone, Copy, Default)]
struct Extra {
    mode: Option<u32>,
    /// Ids of pairs.
    owner: Option<u64>,
    group: Option<u64>,
}

impl<'a> Files<'a> {
    pub fn read(source: &Source, contents: Option<&'a Contents>) -> Result<Self> {
        let blocks = Blocks::open(source)?;
        let (rows, folders, pairs, extras, findings) = Default::default();
        let mut files = Self { rows, folders, pairs, extras, contents: None, findings };
        let mut extras = vec![(NO_EXTRA, Vec::new())];
        let about_blocks = blocks
            .each(|offset, block| item::each(offset, block, |span, item| files.add(span.start, item, &mut extras)));
        files.findings.splice(..0, about_blocks);
        if blocks.settings.is_some_and(|settings| settings.get("end").is_none()) {
            files.findings.push(Finding::warning("this snapshot has no end time: the backup was never finished"));
        }
        files.extras = extras.iter().rev().filter_map(|(id, pairs)| Some((*id, files.resolve(pairs)?))).collect();
        for row in &files.rows {
            files.folders.connect(row.parent, &mut files.findings);
        }
        files.note_lost_attributes();
        files.contents = contents.map(|contents| (contents, contents.algorithm(files.content_ids())));
        Ok(files)
    }

    fn add(&mut self, offset: u64, item: Item, extras: &mut Vec<(u64, Vec<u64>)>) {
        match item {
            Item::Pair { id, key, value } => drop(self.pairs.insert(id, (key.into(), value.into()))),
            Item::Extra { id, pairs } => extras.push((id, pairs)),
            Item::Folder { id, parent, name, extra } => {
                if !self.folders.add(id, parent, name) {
                    let message = format!("folder id {id} is taken already, so this folder's entries are in the other");
                    self.findings.push(Finding::damage(message).at(offset));
                }
                let (content, time) = (Box::default(), time::UNKNOWN);
                self.rows.push(Row { kind: Kind::Folder, parent, name: name.into(), content, size: 0, time, extra });
            }
            Item::File { kind, parent, name, content, size, time, extra } => {
                self.rows.push(Row { kind, parent, name: name.into(), content: content.into(), size, time, extra });
            }
            Item::Content { .. } => {
                self.findings.push(Finding::damage("an entry that belongs in db/content").at(offset))
            }
        }
    }

    /// `None` if a pair that may have been the mode is lost.
    fn resolve(&self, pairs: &[u64]) -> Option<Extra> {
        let (mut extra, mut whole) = (Extra::default(), true);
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
            self.findings
                .push(Finding::damage(format!("the permissions of {entries} are lost; they are made private")));
        }
        // Decoding is left for later, and only years past 9998 can fail.
        let is_absurd =
            |row: &&Row| u16::from_le_bytes([row.time[0], row.time[1]]) > 9998 && time::decode(row.time).is_none();
        for row in self.rows.iter().filter(is_absurd) {
            let path = self.folders.path(row.parent, &row.name);
            self.findings
                .push(Finding::warning("its time is past the year 9999 and is not restored").of(path.as_bytes()));
        }
    }

    pub fn content_ids(&self) -> impl Iterator<Item = &[u8]> {
        self.rows.iter().filter(|row| row.kind.has_content()).map(|row| &*row.content)
    }

    fn digest<'r>(&self, id: &'r [u8]) -> Digest<'r> {
        let is_sha256 = self.contents.map_or(id.len() == 32, |(_, algorithm)| algorithm == Algorithm::Sha256);
        id.first_chunk().filter(|_| is_sha256).map_or(Digest::Other(id), Digest::Sha256)
    }

    pub fn into_listed(mut self) -> Listed<'a> {
        let findings = std::mem::take(&mut self.findings);
        Listed::new(self, findings)
    }

    fn contents(&self) -> Result<(&'a Contents, Algorithm)> {
        self.contents.ok_or_else(|| {
            Error::new(ErrorKind::NoContents, "this snapshot is outside its storage, which holds the contents")
                .hint("name the storage's folder with --storage DIR")
        })
    }
}

fn parse_mode(digits: &[u8]) -> Option<u32> {
    let digits = std::str::from_utf8(digits).ok().filter(|digits| digits.len() <= 4)?;
    u32::from_str_radix(digits, 8).ok()
}

impl Listing for Files<'_> {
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
            modified: time::decode(row.time),
            mode: extra.mode,
            owner: value(extra.owner),
            group: value(extra.group),
            digest: row.kind.has_content().then(|| self.digest(&row.content)),
            ..Entry::default()
        })
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn copies(&self) -> Option<&dyn Copies> {
        Some(self)
    }

    fn prepare(&self) -> Result<Vec<Finding>> {
        let lost =
            Finding::damage("the storage has no content folder").hint("name a copy of the storage with --storage DIR");
        Ok(Vec::from_iter((!self.contents()?.0.exist() && self.content_ids().next().is_some()).then_some(lost)))
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        let Some(row) = self.rows.get(index).filter(|row| row.kind.has_content()) else { return Ok(Integrity::Intact) };
        let (contents, algorithm) = self.contents()?;
        contents.extract(algorithm, &row.content, row.size, out)
    }
}

impl Shortcuts for Files<'_> {
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        self.rows.get(index).map(|row| self.folders.path(row.parent, &row.name))
    }
}

impl Copies for Files<'_> {
    fn key(&self, index: usize) -> Option<Vec<u8>> {
        let row = self.rows.get(index).filter(|row| row.kind.has_content())?;
        Some([&row.size.to_le_bytes()[..], &row.content].concat())
    }

    fn absence(&self, _: usize) -> Option<Finding> {
        None
    }

    fn spares(&self, _: usize) -> usize {
        0
    }

    fn extract_spare(&self, index: usize, _: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.extract(index, out)
    }
}
