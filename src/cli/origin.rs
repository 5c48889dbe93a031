//! The file on this machine that the input is, or lies in.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

use crate::archive::{Error, Result};
use crate::platform::{self, FileId};

#[derive(Default)]
pub struct Origin {
    /// `None` for stdin.
    path: Option<PathBuf>,
    /// As it was before anything was read. `None` for a folder, or a pipe on stdin.
    file: Option<(Metadata, FileId)>,
}

impl Origin {
    pub fn of(path: &Path) -> Result<Self> {
        let path = (path != Path::new("-")).then(|| path.to_owned());
        Ok(Self { file: look_at(path.as_deref()).map_err(Error::unreadable)?, path })
    }

    pub fn id(&self) -> Option<FileId> {
        self.file.as_ref().map(|(_, id)| *id)
    }

    /// `None` unless it is a regular file.
    pub fn metadata(&self) -> Option<&Metadata> {
        self.file.as_ref().map(|(metadata, _)| metadata).filter(|metadata| metadata.is_file())
    }

    /// A mapped file that lost less than a page raises no fault: its lost bytes read as zeros. One that can no longer be
    /// looked at was removed or renamed, which leaves a mapping whole.
    pub fn has_shrunk(&self) -> bool {
        let Some(before) = self.metadata() else { return false };
        matches!(look_at(self.path.as_deref()), Ok(Some((now, id))) if Some(id) == self.id() && now.len() < before.len())
    }
}

fn look_at(path: Option<&Path>) -> io::Result<Option<(Metadata, FileId)>> {
    let Some(path) = path else {
        let stdin = platform::stdin()?;
        return platform::stored_metadata(&stdin)?.map(|metadata| Ok((metadata, FileId::of(&stdin)?))).transpose();
    };
    let metadata = path.metadata()?;
    Ok(if metadata.is_dir() { None } else { Some((metadata, FileId::at(path)?)) })
}
