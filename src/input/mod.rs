//! Where bytes come from: files, pipes, compressed wrappers and the folders of stores.

mod cursor;
mod gzip;
mod hashing;
mod read_ahead;
mod source;
mod spool;
pub mod text;
pub mod tree;
mod wrapper;
mod xz;

use std::fs::{File, Metadata};
use std::io::{IsTerminal, Seek};
use std::path::{Path, PathBuf};

pub use cursor::Cursor;
pub use gzip::Gunzip;
pub use hashing::{Stages, copy_hashing};
pub use read_ahead::ReadAhead;
pub use source::{Access, Reader, Source};

use crate::archive::{Error, Finding, Result};
use crate::platform;

/// Output may always reach this size, however small the input.
const EXPANSION_FLOOR: u64 = 1 << 30;
pub const DEFAULT_EXPANSION: u64 = 2000;

/// What the user named as INPUT, ready to be read at any offset.
pub struct Input {
    /// `None` for a pipe, which has no name and no neighbours.
    pub path: Option<PathBuf>,
    pub body: Body,
    pub access: Access,
    /// Of the file or pipe as it was given.
    pub metadata: Option<Metadata>,
    /// The compressed wrappers that were taken off, outermost first.
    pub wrappers: Vec<&'static str>,
    /// Damage to those wrappers.
    pub findings: Vec<Finding>,
    /// The most bytes that this input may expand to.
    pub expansion_limit: u64,
}

pub enum Body {
    File(Source),
    Folder(PathBuf),
}

impl Input {
    /// Opens a file, a folder, or standard input for `-`, and takes off any compressed wrappers.
    pub fn open(path: &Path, access: Access, max_expansion: u64) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        if !is_stdin && path.is_dir() {
            return Ok(Self { path: Some(path.into()), ..Self::new(Body::Folder(path.into()), access) });
        }
        let mut file = if is_stdin { platform::stdin() } else { File::open(path) }.map_err(Error::unreadable)?;
        if file.is_terminal() {
            return Err(Error::usage("the input is a terminal").hint("name a file, or pipe one in"));
        }
        let metadata = file.metadata().map_err(Error::unreadable)?;
        let seekable =
            (metadata.is_file() || platform::is_disk(&metadata)) && file.stream_position().is_ok_and(|at| at == 0);
        let source =
            if seekable { Source::whole(file, access).map_err(Error::unreadable)? } else { spool::pipe(file, access)? };
        let expansion_limit = source.len().saturating_mul(max_expansion).max(EXPANSION_FLOOR);
        let unwrapped = wrapper::unwrap_all(source, access, expansion_limit)?;
        let is_descriptor = is_stdin || path.starts_with("/dev/fd") || path == Path::new("/dev/stdin");
        Ok(Self {
            path: (seekable && !is_descriptor).then(|| path.into()),
            metadata: Some(metadata),
            wrappers: unwrapped.wrappers,
            findings: unwrapped.findings,
            expansion_limit,
            ..Self::new(Body::File(unwrapped.source), access)
        })
    }

    /// An input without a name or wrappers.
    pub fn new(body: Body, access: Access) -> Self {
        let (wrappers, findings) = (Vec::new(), Vec::new());
        Self { path: None, body, access, metadata: None, wrappers, findings, expansion_limit: EXPANSION_FLOOR }
    }

    /// A mapped file that lost less than a page raises no fault: its lost bytes read as zeros.
    pub fn has_shrunk_while_mapped(&self) -> bool {
        let (Some(path), Some(before), Access::Mapped) = (&self.path, &self.metadata, self.access) else {
            return false;
        };
        path.metadata().is_ok_and(|now| platform::is_same_file(before, &now) && now.len() < before.len())
    }

    /// The bytes, unless the input is a folder.
    pub fn source(&self) -> Option<&Source> {
        match &self.body {
            Body::File(source) => Some(source),
            Body::Folder(_) => None,
        }
    }

    /// The bytes, for a format that is always one file.
    pub fn file(&self, what: &str) -> Result<&Source> {
        self.source().ok_or_else(|| Error::input(format!("this is a folder, and {what} is a file")))
    }

    /// The file's name, less the extensions of its wrappers.
    pub fn name(&self) -> Option<&[u8]> {
        let name = self.path.as_ref()?.file_name()?.as_encoded_bytes();
        Some(self.wrappers.iter().fold(name, |name, _| wrapper::without_extension(name)))
    }

    /// The file's name without `suffix`, if it ends so in either letter case.
    pub fn name_without(&self, suffix: &str) -> Option<&[u8]> {
        let name = self.name()?;
        let (stem, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
        end.eq_ignore_ascii_case(suffix.as_bytes()).then_some(stem)
    }
}

/// The refusal of `what` for growing past an [`Input::expansion_limit`].
pub fn expansion_error(what: &str, limit: u64) -> Error {
    Error::limit(format!("{what} past the expansion limit of {limit} bytes"))
        .hint("if you trust this file, allow a larger multiple of its size with --max-expansion N")
}
