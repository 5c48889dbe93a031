//! The file on this machine that the input is, or lies in.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

use crate::archive::{Error, Result};
use crate::platform::{self, FileId};

pub struct Origin {
    /// `None` for stdin.
    path: Option<PathBuf>,
    /// As it was before anything was read.
    pub metadata: Metadata,
    pub id: FileId,
}

impl Origin {
    pub fn of(path: &Path) -> Result<Self> {
        let path = (path != Path::new("-")).then(|| path.to_owned());
        let (metadata, id) = look_at(path.as_deref()).map_err(Error::unreadable)?;
        Ok(Self { path, metadata, id })
    }

    /// A mapped file that lost less than a page raises no fault: its lost bytes read as zeros. One that can no longer be
    /// looked at was removed or renamed, which leaves a mapping whole.
    pub fn has_shrunk(&self) -> bool {
        let is_shorter = |(now, id): (Metadata, FileId)| id == self.id && now.len() < self.metadata.len();
        self.metadata.is_file() && look_at(self.path.as_deref()).is_ok_and(is_shorter)
    }
}

fn look_at(path: Option<&Path>) -> std::io::Result<(Metadata, FileId)> {
    match path {
        Some(path) => Ok((path.metadata()?, FileId::at(path)?)),
        None => platform::stdin().and_then(|stdin| Ok((stdin.metadata()?, FileId::of(&stdin)?))),
    }
}
