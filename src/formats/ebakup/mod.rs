//! ebakup: deduplicating backup storages. See `docs/formats/ebakup.md`.

mod blocks;
mod carver;
mod contents;
mod folders;
mod index;
mod item;
mod layout;
mod listing;
mod locate;
mod names;
mod settings;
mod storage;
mod years;

use std::sync::Arc;

use crate::archive::{Archive, Layout, Listed, Snapshot};
use crate::diagnostics::{Error, Result};
use crate::formats::format::{BackupFormat, Mergeable, Searchable};
use crate::formats::{Carver, Confidence, Detection, Format, Options};
use crate::source::Source;
use crate::tree::drives::with_duplicates;
use crate::tree::{Body, Input, Node};
use blocks::Blocks;
use contents::Contents;
use listing::SnapshotListing;
use settings::{Magic, Settings};
use storage::Storage;

pub struct Ebakup;

impl Format for Ebakup {
    fn name(&self) -> &'static str {
        "ebakup"
    }

    fn detect(&self, input: &Input) -> Option<Detection> {
        let source = match &input.body {
            Body::File(source) => source,
            Body::Folder(folder) => return locate::db_folder(folder).and(Confidence::Certain.because("a storage")),
        };
        let head = source.head();
        let has_setting = |key: &[u8]| {
            memchr::memchr_iter(b'\n', head).any(|at| head.get(at..).is_some_and(|line| line.starts_with(key)))
        };
        match Magic::of(head) {
            Some(Magic::Snapshot) => Confidence::Certain.because("a snapshot file"),
            Some(Magic::Main) => Confidence::Certain.because("a storage's settings file"),
            Some(Magic::Index) => Confidence::Certain.because("a storage's index of contents"),
            None if (has_setting(b"\nedb-blocksum:") || has_setting(b"\nstart:2015-"))
                && blocks::guess_framing(source).is_some() =>
            {
                Confidence::Likely.because("checksummed blocks after a damaged magic line")
            }
            None => {
                input.place.as_ref().and_then(locate::around).and(Confidence::Named.because("it lies among snapshots"))
            }
        }
    }

    fn open(&self, input: &Input, options: &Arc<Options>) -> Result<Box<dyn Archive>> {
        let named_db = options.storage.as_ref().map(locate::named_by_user).transpose()?;
        Ok(match &input.body {
            Body::Folder(folder) => {
                let db = locate::db_folder(folder)
                    .ok_or_else(|| Error::unsupported("this folder holds no ebakup db folder"))?;
                let contents = Contents::new(named_db.as_ref().unwrap_or(&db));
                Box::new(Storage::open(with_duplicates(db), contents, options.is_verbose)?)
            }
            Body::File(source) => {
                let db = named_db.or_else(|| locate::around(input.place.as_ref()?));
                let contents = db.map(|db| Contents::new(&db).into());
                Box::new(OneFile { input: input.clone(), source: source.clone(), contents })
            }
        })
    }

    fn as_backup(&self) -> Option<&dyn BackupFormat> {
        Some(self)
    }

    fn as_searchable(&self) -> &dyn Searchable {
        self
    }

    fn as_mergeable(&self) -> &dyn Mergeable {
        self
    }
}

impl BackupFormat for Ebakup {
    fn parts(&self, input: &Input, options: &Options) -> Result<Vec<Node>> {
        let own = match &input.body {
            Body::Folder(folder) => locate::db_folder(folder),
            Body::File(_) => input.place.as_ref().and_then(locate::around),
        };
        let named = options.storage.as_ref().map(locate::named_by_user).transpose()?;
        Ok(own.iter().chain(&named).flat_map(locate::parts).collect())
    }
}

impl Searchable for Ebakup {
    fn carver(&self, options: &Arc<Options>) -> Result<Option<Box<dyn Carver>>> {
        Ok(Some(Box::new(carver::Storages::new(options.budget.clone()))))
    }
}

impl Mergeable for Ebakup {
    fn checked_sectors(&self, file: &Source) -> Result<Source> {
        Ok(blocks::with_bad_blocks_as_holes(file))
    }
}

/// A file of a storage, named by itself.
struct OneFile {
    input: Input,
    source: Source,
    contents: Option<Arc<Contents>>,
}

impl OneFile {
    fn require_snapshot(&self) -> Result<()> {
        let refusal = || {
            Error::unsupported("this file of an ebakup storage is no snapshot")
                .hint("name the storage's folder, or a snapshot in its db/YEAR/")
        };
        if self.is_snapshot() { Ok(()) } else { Err(refusal()) }
    }

    fn is_snapshot(&self) -> bool {
        !matches!(Magic::of(self.source.head()), Some(Magic::Main | Magic::Index))
    }
}

impl Archive for OneFile {
    fn list(&self, _: usize) -> Result<Listed> {
        self.require_snapshot()?;
        Ok(SnapshotListing::read(&Blocks::open(&self.source, &self.input.context.budget)?, self.contents.as_ref())
            .into_listed())
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        self.require_snapshot()?;
        let mut snapshot = names::identify(self.input.place.as_ref(), &Settings::peek(&self.source));
        if snapshot.id.is_empty() {
            snapshot.id = String::from_utf8_lossy(self.input.name().unwrap_or(b"-")).into();
        }
        Ok(vec![snapshot])
    }

    fn layout(&self) -> Result<Layout> {
        layout::describe(&self.source, &self.input.context.budget, self.is_snapshot())
    }
}
