//! ebakup: deduplicating backup storages. See `docs/formats/ebakup.md`.

mod audit;
mod blocks;
mod contents;
mod digest;
mod folders;
mod item;
mod layout;
mod listing;
mod settings;
mod storage;
mod time;

use super::{Bid, Confidence, Format, Options};
use crate::archive::{Archive, Error, Escaped, Finding, Layout, Listed, Result, Snapshot};
use crate::input::{Body, Input, Source};
use contents::Contents;
use listing::Files;
use settings::{Magic, Settings};
use storage::Storage;

pub struct Ebakup;

impl Format for Ebakup {
    fn name(&self) -> &'static str {
        "ebakup"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        let source = match &input.body {
            Body::File(source) => source,
            Body::Folder(folder) => return storage::db_folder(folder).and(Confidence::Certain.because("a storage")),
        };
        match Magic::of(&source.head()) {
            Some(Magic::Snapshot) => Confidence::Certain.because("a snapshot file"),
            Some(Magic::Main) => Confidence::Certain.because("a storage's settings file"),
            Some(Magic::Index) => Confidence::Certain.because("a storage's index of contents"),
            None if memchr::memmem::find(&source.head(), b"\nedb-blocksum:").is_some()
                && blocks::guess_framing(source).is_some() =>
            {
                Confidence::Likely.because("checksummed blocks after a damaged magic line")
            }
            None => input
                .path
                .as_deref()
                .and_then(storage::around)
                .and(Confidence::Named.because("it lies among snapshots")),
        }
    }

    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        let named_db = options.storage.as_deref().map(storage::named_by_user).transpose()?;
        let contents = |db| Contents::new(db, input.access, options.threads);
        Ok(match &input.body {
            Body::Folder(folder) => {
                let db =
                    storage::db_folder(folder).ok_or_else(|| Error::input("this folder holds no ebakup db folder"))?;
                Box::new(Storage::open(db.clone(), contents(named_db.unwrap_or(db)), input.access)?)
            }
            Body::File(source) => {
                let db = named_db.or_else(|| storage::around(input.path.as_deref()?));
                Box::new(OneFile { input, source, contents: db.map(contents) })
            }
        })
    }
}

/// A file of a storage, named by itself.
struct OneFile<'a> {
    input: &'a Input,
    source: &'a Source,
    contents: Option<Contents>,
}

impl Archive for OneFile<'_> {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        if matches!(Magic::of(&self.source.head()), Some(Magic::Main | Magic::Index)) {
            return Err(Error::input("this file of an ebakup storage lists no files")
                .hint("name the storage's folder, or a snapshot in its db/YEAR/"));
        }
        Ok(Files::read(self.source, self.contents.as_ref())?.into_listed())
    }

    fn snapshots(&self) -> Result<Vec<Snapshot>> {
        let snapshot = storage::identify(self.input.path.as_deref(), &Settings::peek(self.source));
        let name = || Escaped(self.input.name().unwrap_or(b"-")).to_string();
        Ok(vec![if snapshot.id.is_empty() { Snapshot { id: name(), ..snapshot } } else { snapshot }])
    }

    fn layout(&self) -> Result<Layout> {
        let mut layout = layout::describe(self.source)?;
        if let Ok(files) = self.list(0) {
            let seen: foldhash::HashSet<_> = layout.findings.iter().map(|finding| finding.message.clone()).collect();
            let is_new = |finding: &&Finding| !seen.contains(&finding.message);
            layout.findings.extend(files.findings.iter().filter(is_new).cloned());
        }
        Ok(layout)
    }
}
