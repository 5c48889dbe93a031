//! One entry: its path, kind, attributes and digest.

use std::borrow::Cow;
use std::fmt;

use jiff::Timestamp;

use super::Algorithm;
use crate::diagnostics::Location;
use crate::tree::{EntryPath, split_extension, tagged};

/// One file, folder or special file.
#[derive(Clone, Debug, Default)]
pub struct Entry<'a> {
    pub path: EntryPath<'a>,
    pub kind: Kind,
    /// `None` where only reading the content would tell.
    pub size: Option<u64>,
    pub modified: Option<Timestamp>,
    pub accessed: Option<Timestamp>,
    /// The twelve Unix permission bits.
    pub mode: Option<u32>,
    /// Set if the content is stored encrypted. Without a stored mode, the entry is then written for its owner alone.
    pub is_encrypted: bool,
    pub owner: Option<&'a [u8]>,
    pub group: Option<&'a [u8]>,
    /// The content's digest as the archive states it.
    pub digest: Option<Digest<'a>>,
    /// For a table, its number of rows.
    pub records: Option<u64>,
    pub program: Option<QlProgram>,
    /// Set if the index already shows that the content is lost. [`Item::known_loss`](super::Item::known_loss) says why.
    pub is_lost: bool,
    /// Set for a side file: a version from another backup than the chosen one. Formats leave it alone.
    pub tag: Option<Tag>,
    /// Set under `-r`. Formats leave it alone.
    pub nesting: Option<Nesting<'a>>,
}

impl Entry<'_> {
    /// A folder that only the paths of other entries show.
    pub fn implied_folder(is_encrypted: bool) -> Self {
        Self { kind: Kind::Folder, is_encrypted, ..Self::default() }
    }

    /// The path that messages and JSON give. A side file's has its tag, so that it cannot pass for the file itself.
    pub fn shown_path(&self) -> Cow<'_, [u8]> {
        self.tag.map_or(self.path.as_bytes().into(), |tag| tagged(self.path.as_bytes(), tag).into())
    }

    /// The mode to show for the entry, where one is needed: its own, or else a usual one.
    pub fn mode_or_usual(&self) -> u32 {
        self.mode.unwrap_or(match (self.kind, self.is_encrypted) {
            (Kind::Symlink, _) => 0o777,
            (Kind::Folder, false) => 0o755,
            (Kind::Folder, true) => 0o700,
            (_, false) => 0o644,
            (_, true) => 0o600,
        })
    }

    /// Whether two entries are the same version of a file. ATBU may leave out the digest of a file that it found
    /// unchanged.
    pub fn is_same_version(&self, other: &Entry) -> bool {
        (self.kind, self.size, self.mode, self.modified) == (other.kind, other.size, other.mode, other.modified)
            && self.digest.zip(other.digest).is_none_or(|(own, other)| own == other)
    }
}

/// Which backup a side file is from. It goes into the file's name, as in `thesis~snapshot-4.txt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// An earlier snapshot, by its place.
    Snapshot(usize),
    /// A later backup, whose history is lost.
    Later,
}

impl Tag {
    /// Splits a side file's name into the real name and the tag.
    pub fn take_from(name: &[u8]) -> Option<(Vec<u8>, Self)> {
        let (stem, extension) = split_extension(name);
        let (stem, tag) = stem.split_at(memchr::memrchr(b'~', stem)?);
        let tag = match std::str::from_utf8(tag).ok()? {
            "~later" => Self::Later,
            tag => Self::Snapshot(tag.strip_prefix("~snapshot-")?.parse::<usize>().ok()?.checked_sub(1)?),
        };
        Some(([stem, extension].concat(), tag))
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Snapshot(place) => write!(out, "snapshot-{}", place + 1),
            Self::Later => out.write_str("later"),
        }
    }
}

/// What a QL needs to run a program, and keeps in its directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QlProgram {
    /// 1 for an executable, and 2 for a relocatable.
    pub kind: u8,
    pub dataspace: u32,
}

impl QlProgram {
    /// `None` if `kind` is not a program's type.
    pub fn new(kind: u8, dataspace: u32) -> Option<Self> {
        matches!(kind, 1 | 2).then_some(Self { kind, dataspace })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Digest<'a> {
    Sha256(&'a [u8; 32]),
    /// A content's id, which starts with its digest. Without the algorithm, it can only be compared with other ids.
    Other(Option<Algorithm>, &'a [u8]),
}

impl<'a> Digest<'a> {
    /// The algorithm to hash a content with, and the bytes that must start with the result.
    pub fn of_content(self) -> Option<(Algorithm, &'a [u8])> {
        match self {
            Self::Sha256(digest) => Some((Algorithm::Sha256, digest)),
            Self::Other(algorithm, id) => Some((algorithm?, id)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Kind {
    #[default]
    File,
    Folder,
    Symlink,
    Fifo,
    Socket,
    Device,
    Unknown,
}

impl Kind {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Folder => "dir",
            Self::Symlink => "symlink",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::Device => "device",
            Self::Unknown => "unknown",
        }
    }

    pub fn has_content(self) -> bool {
        matches!(self, Self::File | Self::Symlink)
    }
}

pub struct OwnedEntry {
    path: EntryPath<'static>,
    kind: Kind,
    is_encrypted: bool,
    is_lost: bool,
    size: Option<u64>,
    /// The optional metadata. It is boxed, since the entries of the largest archives have none.
    more: Option<Box<More>>,
}

#[derive(Default, PartialEq)]
struct More {
    modified: Option<Timestamp>,
    accessed: Option<Timestamp>,
    mode: Option<u32>,
    owner: Option<Box<[u8]>>,
    group: Option<Box<[u8]>>,
    digest: Option<OwnedDigest>,
    records: Option<u64>,
    program: Option<QlProgram>,
    tag: Option<Tag>,
}

#[derive(PartialEq)]
enum OwnedDigest {
    Sha256([u8; 32]),
    Other(Option<Algorithm>, Box<[u8]>),
}

impl OwnedEntry {
    pub fn new(entry: Entry) -> Self {
        let Entry { path, kind, size, modified, accessed, mode, is_encrypted, records, program, is_lost, tag, .. } =
            entry;
        let digest = entry.digest.map(|digest| match digest {
            Digest::Sha256(bytes) => OwnedDigest::Sha256(*bytes),
            Digest::Other(algorithm, bytes) => OwnedDigest::Other(algorithm, bytes.into()),
        });
        let owner = entry.owner.map(Into::into);
        let group = entry.group.map(Into::into);
        let more = More { modified, accessed, mode, owner, group, digest, records, program, tag };
        Self {
            path: path.into_owned(),
            kind,
            is_encrypted,
            is_lost,
            size,
            more: (more != More::default()).then(|| more.into()),
        }
    }

    pub fn entry(&self) -> Entry<'_> {
        let entry = Entry {
            path: self.path.borrowed(),
            kind: self.kind,
            is_encrypted: self.is_encrypted,
            is_lost: self.is_lost,
            size: self.size,
            ..Entry::default()
        };
        let Some(more) = &self.more else { return entry };
        Entry {
            modified: more.modified,
            accessed: more.accessed,
            mode: more.mode,
            owner: more.owner.as_deref(),
            group: more.group.as_deref(),
            digest: more.digest.as_ref().map(|digest| match digest {
                OwnedDigest::Sha256(bytes) => Digest::Sha256(bytes),
                OwnedDigest::Other(algorithm, bytes) => Digest::Other(*algorithm, bytes),
            }),
            records: more.records,
            program: more.program,
            tag: more.tag,

            ..entry
        }
    }
}

/// Where `-r` has found an entry.
#[derive(Clone, Copy, Debug)]
pub struct Nesting<'a> {
    /// The archive that the entry is from.
    pub location: &'a Location,
    pub position: Position,
    pub is_backup: bool,
}

/// Where a content lies, as far as that matters for the order of reading. The default means that any order will do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// Contents of different batches need different files unpacked, so they are not read at the same time.
    pub batch: usize,
    /// Under `-r`, how many archives the search met before this content's.
    pub archive: usize,
    /// The content's offset in a package that is streamed from a bucket.
    pub offset: Option<u64>,
}

impl Position {
    pub fn at(offset: Option<u64>) -> Self {
        Self { offset, ..Self::default() }
    }
}
