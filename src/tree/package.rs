//! zip, tar and disks, each as a [`Tree`](super::Tree). They are packaging: fmtx reads what they hold, and does not unpack them.

use std::sync::Arc;

use super::disk::DiskKind;
use super::tar::{Tar, is_header, next_header};
use super::zip::{END_SIGNATURE, EndRecord, Zip, first_offset, has_whole_directory, next_local_header};
use super::{Input, Node, Sniffed, Tree, without_ending, wrapper_by_name};
use crate::diagnostics::Result;
use crate::source::{Context, ReadPattern, Source};

/// How far a file that has lost its start is searched for a tar header, unless its name says that it is a tar.
const MAX_SEARCHED: u64 = 1 << 30;
/// On a QL, `_` stands for the dot.
const ZIP_ENDINGS: &[&str] = &[".zip", "_zip"];
const TAR_ENDINGS: &[&str] = &[".tar", "_tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tzst"];
/// How a program for DOS or Windows starts. A signed one has its certificate after any zip in it.
const PROGRAM: &[u8] = b"MZ";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Package {
    Zip,
    Tar,
    Disk(DiskKind),
}

/// Whether the name is that of a spanned zip's part: `NAME.z01`, `NAME.z02` and so on. Only the last is `NAME.zip`.
pub fn is_named_as_zip_part(name: &[u8]) -> bool {
    matches!(name, [.., b'.', b'z' | b'Z', b'0'..=b'9', b'0'..=b'9'])
}

/// Whether the name is that of a zip, a tar or a compressed file.
pub fn is_named_as_packed(name: &[u8]) -> bool {
    wrapper_by_name(name).is_some()
        || ZIP_ENDINGS.iter().chain(TAR_ENDINGS).any(|ending| without_ending(name, ending).is_some())
}

/// Whether a file that ends as a zip is the last part of a spanned one.
pub fn is_last_zip_part(input: &Input) -> bool {
    let Some(source) = input.source() else { return false };
    let has_first_part = || {
        let folder = input.place.as_ref().and_then(Node::parent);
        let first = folder.zip(input.name_without(".zip")).map(|(folder, stem)| folder.child([stem, b".z01"].concat()));
        first.is_some_and(|first| !matches!(first.sniff(), Ok(None)))
    };
    // One wrong bit makes a whole zip claim to be a later part, so a file that starts as a zip needs more evidence.
    EndRecord::of(source).is_some_and(|end| end.is_later_part && end.ends_the_file)
        && (first_offset(source.head()).is_none() || has_first_part())
}

impl Package {
    /// Tells a zip or a tar by its first bytes.
    pub fn by_start(head: &[u8]) -> Option<Self> {
        if first_offset(head).is_some() || head.starts_with(END_SIGNATURE) {
            return Some(Self::Zip);
        }
        (is_header(head) || head.get(257..262) == Some(b"ustar")).then_some(Self::Tar)
    }

    /// The package that the file's name says it is.
    pub fn by_name(input: &Input) -> Option<Self> {
        let kinds = [(Self::Zip, ZIP_ENDINGS), (Self::Tar, TAR_ENDINGS)];
        kinds.into_iter().find(|(_, endings)| input.has_ending(endings)).map(|(package, _)| package)
    }

    /// Whether a file could be a zip with other bytes in front, such as a self-extracting one.
    pub fn may_lie_behind(sniffed: &Sniffed) -> bool {
        sniffed.start.starts_with(PROGRAM) || memchr::memmem::find(&sniffed.end, END_SIGNATURE).is_some()
    }

    /// Recognises a package whose start is damaged: a zip by its end, a disk by the copies of its first records, and a
    /// tar by a later header. If reading fails here, the caller reports the file as unknown.
    pub fn by_later_records(input: &Input) -> Option<Self> {
        let source = input.source()?;
        let named = Self::by_name(input);
        let has_tar_header = |within: u64| matches!(next_header(&source.part(0..within), 0), Ok((Some(_), _)));
        let is_zip = |end: EndRecord| {
            end.ends_the_file || source.head().starts_with(PROGRAM) && has_whole_directory(source, &end)
        };
        match named {
            Some(Self::Tar) if has_tar_header(u64::MAX) => named,
            Some(Self::Zip) if matches!(next_local_header(source, 0), Ok(Some(_))) => named,
            None if let Some(kind) = DiskKind::by_spare_records(source) => Some(Self::Disk(kind)),
            _ if EndRecord::of(source).is_some_and(is_zip) => Some(Self::Zip),

            None if source.has_lost_its_head() && has_tar_header(MAX_SEARCHED) => Some(Self::Tar),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Zip => "zip",
            Self::Tar => "tar",
            Self::Disk(_) => "disk",
        }
    }

    /// Reads the package's records, reports damage to them, and gives its root.
    pub fn open(self, source: &Source, context: &Context) -> Result<Node> {
        let context = context.enter()?;
        source.expect_reads(if let Self::Disk(_) = self { ReadPattern::Scattered } else { ReadPattern::Twice });
        let tree: Arc<dyn Tree> = match self {
            Self::Zip => Arc::new(Zip::read(source, context.clone())?),
            Self::Tar => Arc::new(Tar::read(source, context.clone())?),
            Self::Disk(kind) => kind.open(source, &context)?,
        };
        Ok(Node::new(tree, Vec::new(), context))
    }
}
