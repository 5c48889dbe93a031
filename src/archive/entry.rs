//! What a format says about an entry, before and after reading it.

use super::{Algorithm, Timestamp};
use crate::diagnostics::Finding;
use crate::input::EntryPath;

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
    /// Set if the content is stored encrypted, so that only its key's holder could read it.
    pub is_encrypted: bool,
    pub owner: Option<&'a [u8]>,
    pub group: Option<&'a [u8]>,
    /// The content's digest as the archive states it.
    pub digest: Option<Digest<'a>>,
    /// For a table, its number of rows.
    pub records: Option<u64>,
    pub program: Option<QlProgram>,
    /// Set if the index already shows that the content is lost.
    pub defect: Option<Finding>,
}

impl Entry<'_> {
    /// A folder that only the paths of other entries show.
    pub fn implied_folder(is_encrypted: bool) -> Self {
        Self { kind: Kind::Folder, is_encrypted, ..Self::default() }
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// How far the bytes that an extraction wrote can be trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Integrity {
    /// The bytes passed a checksum.
    Intact,
    /// The bytes passed a checksum, and there is a warning to go with them.
    IntactBut(Finding),
    /// Nothing looks wrong, but there is no checksum.
    Unchecked,
    /// The bytes may well be right, but nothing proves it. The warning says why.
    Doubtful(Finding),
    /// The bytes are worth keeping, though their container is damaged. `None` if the listing's findings describe that
    /// damage.
    Salvaged(Option<Finding>),
    /// The bytes are incomplete or wrong.
    Damaged(Finding),
}

impl Integrity {
    pub fn damaged(message: impl Into<String>) -> Self {
        Self::Damaged(Finding::damage(message))
    }

    pub fn is_damaged(&self) -> bool {
        matches!(self, Self::Damaged(_))
    }

    pub fn has_passed_a_checksum(&self) -> bool {
        matches!(self, Self::Intact | Self::IntactBut(_))
    }

    pub fn finding(&self) -> Option<&Finding> {
        match self {
            Self::Intact | Self::Unchecked => None,
            Self::Salvaged(finding) => finding.as_ref(),
            Self::IntactBut(finding) | Self::Doubtful(finding) | Self::Damaged(finding) => Some(finding),
        }
    }

    pub fn into_finding(self) -> Option<Finding> {
        self.finding().cloned()
    }

    #[must_use]
    pub fn map(self, change: impl FnOnce(Finding) -> Finding) -> Self {
        match self {
            Self::Intact | Self::Unchecked => self,
            Self::IntactBut(finding) => Self::IntactBut(change(finding)),
            Self::Doubtful(finding) => Self::Doubtful(change(finding)),
            Self::Salvaged(finding) => Self::Salvaged(finding.map(change)),
            Self::Damaged(finding) => Self::Damaged(change(finding)),
        }
    }
}
