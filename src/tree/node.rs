//! The `Tree` trait, and a place in a tree. This is all that a format knows of the world beyond one file's bytes.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;

use crate::diagnostics::{Error, Escaped, Location, Result};
use crate::source::{Access, Context, Source, is_all_zeros};

/// How much of a file is read to tell whether it may be of any use.
pub const SNIFF_BYTES: usize = 512;
/// How much is read of a file that starts with zeros, as ext4 does. Its superblock ends here.
pub const BLANK_SNIFF_BYTES: u64 = 2048;

/// The first and last bytes of a file. None of it is checked.
#[derive(Default)]
pub struct Sniffed {
    /// The first [`SNIFF_BYTES`] bytes, or more if those are blank.
    pub start: Vec<u8>,
    /// The last [`SNIFF_BYTES`] bytes. Empty for a text, and where they are costly to reach.
    pub end: Vec<u8>,
    /// The length of the whole file, if that is known.
    pub length: Option<u64>,
    /// Set if the file is known to have holes.
    pub has_holes: bool,
}

impl Sniffed {
    /// Reads the bytes for [`Sniffed::start`].
    pub fn start_of(source: &Source) -> Result<Vec<u8>> {
        let start = source.read(0..SNIFF_BYTES as u64)?;
        Ok(if is_all_zeros(&start) { source.peek(0..BLANK_SNIFF_BYTES) } else { start.into_owned() })
    }

    pub fn at(source: &Source) -> Result<Self> {
        let start = Self::start_of(source)?;
        // The end is read to find a zip behind other bytes. Of texts, only a script has one, and skipping the others
        // saves a search a fifth of its calls.
        let is_text = start.iter().fold(true, |is_text, &byte| is_text & (byte >= b'\t')) && !start.starts_with(b"#!");
        let end = match source.len().checked_sub(SNIFF_BYTES as u64) {
            _ if is_text => Vec::new(),
            None | Some(0) => start.clone(),
            Some(from) => source.read(from..u64::MAX)?.into_owned(),
        };
        Ok(Self { start, end, length: Some(source.len()), has_holes: source.known_holes().lost_bytes() > 0 })
    }
}

/// What a tree's own records say of a file.
#[derive(Clone, Copy)]
pub struct Metadata {
    pub length: u64,
    /// When the file was written to this tree, if that is known. Copying may have made this later, but hardly earlier.
    pub modified: Option<Timestamp>,
}

impl Metadata {
    pub fn of_length(length: u64) -> Self {
        Self { length, modified: None }
    }
}

/// Paths are names joined by `/`, and the root's is empty. `Ok(None)` means that nothing of the kind is there, and `Err`
/// that something may be, but could not be read.
pub trait Tree: Send + Sync {
    /// Lists a folder, in any order.
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>>;

    /// Opens a file. Damage that has no offset, such as a failed CRC, goes to the tree's diagnostics.
    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>>;

    /// Reads the start of a file. Worth overriding where opening the whole file costs much more.
    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        self.open(file, Access::Plain)?.map(|source| Sniffed::at(&source)).transpose()
    }

    /// A file's length and time. Worth overriding where opening a file reads some of it.
    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        Ok(self.open(file, Access::Plain)?.map(|source| Metadata::of_length(source.len())))
    }

    /// Checks a file against the tree's own checksum, for a search that will not open it. `Err` says what is wrong.
    fn check(&self, _file: &[u8]) -> Result<()> {
        Ok(())
    }

    /// In a package, where a file starts, or the first file below a folder.
    fn offset(&self, _path: &[u8]) -> Option<u64> {
        None
    }

    /// Whether this is a package in a bucket, whose files are cheap to read only one after another, by their offsets.
    fn is_streamed(&self) -> bool {
        false
    }

    /// How many files and folders the tree keeps in memory.
    fn count(&self) -> usize {
        0
    }

    /// Where a path lies on this machine's disks, if it lies there as it is. An overlay has a place in each layer.
    fn on_disk(&self, _path: &[u8]) -> Vec<PathBuf> {
        Vec::new()
    }

    /// In an overlay, the path's node in each layer, whether or not anything is there.
    fn layers(&self, _path: &[u8]) -> Vec<Node> {
        Vec::new()
    }

    /// Whether this is an archive whose entries the commands can name, unlike a zip or a tar.
    fn has_entries(&self) -> bool {
        false
    }
}

/// A listing of a folder. It is shared, as every format looks at the same folder, and it may hold a million.
pub type Children = Arc<Vec<Child>>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Child {
    pub name: Box<[u8]>,
    pub kind: ChildKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChildKind {
    File,
    Folder,
    /// A symlink or a special file. Only trying tells whether it can be opened or listed.
    Other,
}

/// A place in a [`Tree`], whether or not anything is there.
#[derive(Clone)]
pub struct Node {
    tree: Arc<dyn Tree>,
    path: Vec<u8>,
    /// The context of the first `context_length` bytes of `path`. Most nodes never need their own.
    context: Arc<Context>,
    context_length: usize,
    /// The folder's children, if they have been listed already.
    known: Option<Children>,
}

impl Node {
    /// The node at `path` in `tree`. `context` is that of `path`.
    pub fn new(tree: Arc<dyn Tree>, path: Vec<u8>, context: Context) -> Self {
        Self { tree, context_length: path.len(), path, context: context.into(), known: None }
    }

    fn at(&self, path: Vec<u8>) -> Self {
        let context_length = self.context_length.min(path.len());
        Self { tree: self.tree.clone(), context_length, path, context: self.context.clone(), known: None }
    }

    /// The node of `name`, which may be a path, below this one.
    #[must_use]
    pub fn child(&self, name: impl AsRef<[u8]>) -> Self {
        self.at(join(&self.path, name.as_ref()))
    }

    /// The folder above. `None` at the root of the tree.
    pub fn parent(&self) -> Option<Self> {
        (!self.path.is_empty()).then(|| self.at(folder_of(&self.path).into()))
    }

    /// The path's last component. Empty at the root of the tree.
    pub fn name(&self) -> &[u8] {
        split(&self.path).1
    }

    /// The path from the root of the tree.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// Caches the folder's listing, since every format's `detect` asks for it.
    #[must_use]
    pub fn with_children(self, children: Children) -> Self {
        Self { known: Some(children), ..self }
    }

    pub fn context(&self) -> Context {
        let rest = self.path.get(self.context_length..).unwrap_or_default();
        self.context.join(rest.strip_prefix(b"/").unwrap_or(rest))
    }

    /// The archive and the path in it, if this is an entry that the commands can name.
    pub fn as_entry(&self) -> Option<(&Location, Escaped<'_>)> {
        self.tree.has_entries().then(|| (&self.context.location, Escaped(&self.path)))
    }

    pub fn on_disk(&self) -> Vec<PathBuf> {
        self.tree.on_disk(&self.path)
    }

    pub fn layers(&self) -> Vec<Self> {
        self.tree.layers(&self.path)
    }

    /// Lists the folder, sorted by name.
    pub fn children(&self) -> Result<Option<Children>> {
        if let Some(known) = &self.known {
            return Ok(Some(known.clone()));
        }
        let Some(mut children) = self.tree.children(&self.path)? else { return Ok(None) };
        children.sort_unstable();
        Ok(Some(children.into()))
    }

    /// As [`Node::children`], for a folder that has to be there.
    pub fn list(&self) -> Result<Children> {
        self.children()?.ok_or_else(|| Error::io("cannot read: no folder is there"))
    }

    pub fn open(&self) -> Result<Option<Source>> {
        self.open_with(self.context.access)
    }

    pub fn open_with(&self, access: Access) -> Result<Option<Source>> {
        self.tree.open(&self.path, access)
    }

    /// As [`Node::open`], for a file that has to be there.
    pub fn read(&self) -> Result<Source> {
        self.read_with(self.context.access)
    }

    pub fn read_with(&self, access: Access) -> Result<Source> {
        self.open_with(access)?.ok_or_else(|| self.why_absent())
    }

    pub fn metadata(&self) -> Result<Option<Metadata>> {
        self.tree.metadata(&self.path)
    }

    /// The error for a file that has to be there, and is not.
    pub fn why_absent(&self) -> Error {
        let stub = self.parent().map(|folder| folder.child([b".", self.name(), b".icloud"].concat()));
        match stub.map(|stub| stub.metadata()) {
            Some(Ok(Some(_))) => Error::io("cannot read: iCloud has taken it off this disk; download it first"),
            _ => absent(),
        }
    }

    pub fn sniff(&self) -> Result<Option<Sniffed>> {
        self.tree.sniff(&self.path)
    }

    pub fn check(&self) -> Result<()> {
        self.tree.check(&self.path)
    }

    pub fn offset(&self) -> Option<u64> {
        self.tree.offset(&self.path)
    }

    pub fn is_streamed(&self) -> bool {
        self.tree.is_streamed()
    }

    /// How many files and folders this node's tree keeps in memory.
    pub fn tree_size(&self) -> usize {
        self.tree.count()
    }
}

pub fn absent() -> Error {
    Error::io("cannot read: No such file or directory")
}

pub fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() || name.is_empty() { [folder, name].concat() } else { [folder, b"/", name].concat() }
}

/// A path's folder and name. The folder is empty at the root.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    memchr::memrchr(b'/', path).and_then(|slash| path.get(..slash).zip(path.get(slash + 1..))).unwrap_or((&[], path))
}

pub fn folder_of(path: &[u8]) -> &[u8] {
    split(path).0
}
