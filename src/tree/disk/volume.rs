//! A file system as a [`Tree`]. Each folder is read once, when it is first asked for.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use jiff::Timestamp;
use parking_lot::Mutex;

use super::records::{Damage, damaged};
use crate::diagnostics::{Code, Error, ErrorKind, Finding, Result};
use crate::source::{Access, Context, Expense, Source};
use crate::tree::{Child, ChildKind, Metadata, Sniffed, Tree, split};

pub const FOLDER: &str = "the folder's list of files";
/// Only a crafted disk nests its folders deeper.
const MAX_DEPTH: usize = 1024;
/// No real file is this long. The limit keeps sums of offsets from overflowing.
pub const MAX_LENGTH: u64 = 1 << 60;

/// A reader fails with [`damaged`] if a record leaves it nothing to give, and notes all other damage.
pub trait FileSystem: Send + Sync {
    /// What an entry of a folder holds to lead to its file or folder.
    type Link: Copy + Send + Sync;

    fn root(&self) -> Self::Link;

    /// A number that no two folders share.
    fn identity(folder: Self::Link) -> u64;

    fn list(&self, folder: Self::Link, list: &mut List<Self::Link>) -> Result<()>;

    fn file(&self, file: Self::Link, damage: &mut Damage) -> Result<File>;
}

pub struct File {
    pub source: Source,
    pub modified: Option<Timestamp>,
}

/// A folder that is being read.
pub struct List<L> {
    entries: Vec<Entry<L>>,
    pub damage: Damage,
    bytes_left: u64,
}

struct Entry<L> {
    child: Child,
    link: L,
    /// A folder's entries by name, once they have been read.
    below: OnceLock<Box<Result<Vec<Entry<L>>>>>,
}

impl<L> List<L> {
    pub fn new(bytes_left: u64) -> Self {
        Self { entries: Vec::new(), damage: Damage::default(), bytes_left }
    }

    /// Counts the folder's bytes before they are read. Real folders do not overlap, so together they fit their disk.
    pub fn charge(&mut self, bytes: u64) -> Result<()> {
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(|| damaged(FOLDER))?;
        Ok(())
    }

    pub fn add(&mut self, name: Vec<u8>, kind: ChildKind, link: L) {
        match &*name {
            b"." | b".." => {}
            _ if name.is_empty() || name.contains(&b'/') || name.contains(&0) => self.has_lost_some(),
            _ => self.entries.push(Entry::new(name, kind, link)),
        }
    }

    pub fn has_lost_some(&mut self) {
        self.damage.lost = Some(FOLDER);
    }

    pub fn bytes_left(&self) -> u64 {
        self.bytes_left
    }

    pub fn into_links(self) -> impl Iterator<Item = (ChildKind, L)> {
        self.entries.into_iter().map(|entry| (entry.child.kind, entry.link))
    }
}

impl<L> Entry<L> {
    fn new(name: Vec<u8>, kind: ChildKind, link: L) -> Self {
        Self { child: Child { name: name.into(), kind }, link, below: OnceLock::new() }
    }
}

pub struct Volume<F: FileSystem> {
    file_system: F,
    root: Entry<F::Link>,
    length: u64,
    /// How many bytes the folders have that were read so far.
    folder_bytes: AtomicU64,
    /// The address of the entry that leads to each folder. A second entry would make a loop.
    entered: Mutex<HashMap<u64, usize>>,
    context: Context,
}

impl<F: FileSystem> Volume<F> {
    /// `length` is that of the partition.
    pub fn new(file_system: F, length: u64, context: Context) -> Self {
        let root = Entry::new(Vec::new(), ChildKind::Folder, file_system.root());
        Self { file_system, root, length, folder_bytes: 0.into(), entered: Mutex::default(), context }
    }

    /// The entries of the folder at `path`. `None` if no folder is there.
    fn folder(&self, path: &[u8]) -> Result<Option<&[Entry<F::Link>]>> {
        let mut entries = self.entries(&self.root, b"")?;
        let mut walked = 0;
        for name in path.split(|&byte| byte == b'/').filter(|_| !path.is_empty()) {
            let Some(folder) = find(entries, name, ChildKind::Folder)? else { return Ok(None) };
            entries = self.entries(folder, path.get(..walked + name.len()).unwrap_or(path))?;
            walked += name.len() + 1;
        }
        Ok(Some(entries))
    }

    fn entries<'a>(&self, folder: &'a Entry<F::Link>, path: &[u8]) -> Result<&'a [Entry<F::Link>]> {
        let entries = match folder.below.get() {
            Some(known) => known,
            None => {
                let allowed = self.length.saturating_sub(self.folder_bytes.load(Relaxed));
                let mut list = List::new(allowed);
                let listed = match self.read_folder(folder, path, &mut list) {
                    // The disk may come back while it is mounted.
                    Err(outage) if outage.is_unreadable() => return Err(outage),
                    listed => listed,
                };
                // Of threads that have read one folder at once, only the first counts.
                folder.below.get_or_init(|| {
                    self.folder_bytes.fetch_add(allowed - list.bytes_left, Relaxed);
                    list.damage.report(&self.context, path);
                    Box::new(self.noting_failure(listed).map(|()| list.entries))
                })
            }
        };
        entries.as_deref().map_err(Error::clone)
    }

    fn read_folder(&self, folder: &Entry<F::Link>, path: &[u8], list: &mut List<F::Link>) -> Result<()> {
        let address = std::ptr::from_ref(folder).addr();
        let first = *self.entered.lock().entry(F::identity(folder.link)).or_insert(address);
        if first != address || memchr::memchr_iter(b'/', path).count() >= MAX_DEPTH {
            return Err(damaged("the entry that leads to the folder"));
        }
        self.file_system.list(folder.link, list)?;
        let count = list.entries.len();
        list.entries.sort_by(|one, other| one.child.name.cmp(&other.child.name));
        list.entries.dedup_by(|one, other| one.child.name == other.child.name);
        list.entries.shrink_to_fit();
        if list.entries.len() < count {
            list.has_lost_some();
        }
        Ok(())
    }

    /// Reports a failure once for the partition, since a format may take the error for a missing file, or give its own advice.
    fn noting_failure<T>(&self, result: Result<T>) -> Result<T> {
        match &result {
            Err(error) if error.kind == ErrorKind::Corrupt => {
                Damage { lost: Some("the file system"), repaired: None }.report(&self.context, b"");
            }
            Err(error) if error.kind == ErrorKind::Unsupported => {
                let mut finding = Finding::harmless(Code::Unsupported, "some of its files are compressed or encrypted");
                finding.hint = error.hint.clone();
                self.context.report(finding);
            }
            _ => {}
        }
        result
    }

    fn file(&self, path: &[u8]) -> Result<Option<File>> {
        let (folder, name) = split(path);
        let Some(entries) = self.folder(folder)? else { return Ok(None) };
        let Some(entry) = find(entries, name, ChildKind::File)? else { return Ok(None) };
        let mut damage = Damage::default();
        let file = self.noting_failure(self.file_system.file(entry.link, &mut damage))?;
        damage.report(&self.context, b"");
        // Finding a file's clusters takes time, and any number of entries may lead to the same ones.
        self.context.join(path).charge(Expense::Content, file.source.len().min(self.length))?;
        Ok(Some(file))
    }
}

fn find<'a, L>(entries: &'a [Entry<L>], name: &[u8], kind: ChildKind) -> Result<Option<&'a Entry<L>>> {
    match entries.binary_search_by(|entry| (*entry.child.name).cmp(name)).ok().and_then(|place| entries.get(place)) {
        Some(entry) if entry.child.kind == ChildKind::Other => {
            Err(Error::io("cannot read: it is a symlink or a special file")
                .hint("mount the disk read-only to follow it"))
        }
        entry => Ok(entry.filter(|entry| entry.child.kind == kind)),
    }
}

impl<F: FileSystem> Tree for Volume<F> {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        Ok(self.folder(folder)?.map(|entries| entries.iter().map(|entry| entry.child.clone()).collect()))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let Some(File { source, .. }) = self.file(file)? else { return Ok(None) };
        // Only a sparse file is longer than its disk.
        if source.len() > self.length {
            self.context.join(file).charge(Expense::Content, source.len())?;
        }
        Ok(Some(source))
    }

    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        self.file(file)?.map(|file| Sniffed::at(&file.source)).transpose()
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        Ok(self.file(file)?.map(|File { source, modified }| Metadata { length: source.len(), modified }))
    }
}
