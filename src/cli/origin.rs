//! The file on this machine that the input is, or lies in.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

use crate::archive::{Error, Result};
use crate::platform;

pub struct Origin {
    /// `None` for stdin.
    path: Option<PathBuf>,
    /// As it was before anything was read.
    pub metadata: Metadata,
}

impl Origin {
    pub fn of(path: &Path) -> Result<Self> {
        let path = (path != Path::new("-")).then(|| path.to_owned());
        let metadata = Self::look_at(path.as_deref()).map_err(Error::unreadable)?;
        Ok(Self { path, metadata })
    }

    fn look_at(path: Option<&Path>) -> std::io::Result<Metadata> {
        match path {
            Some(path) => path.metadata(),
            None => platform::stdin()?.metadata(),
        }
    }

    /// A mapped file that lost less than a page raises no fault: its lost bytes read as zeros. One that can no longer be
    /// looked at was removed or renamed, which leaves a mapping whole.
    pub fn has_shrunk(&self) -> bool {
        let is_shorter =
            |now: Metadata| platform::is_same_file(&self.metadata, &now) && now.len() < self.metadata.len();
        self.metadata.is_file() && Self::look_at(self.path.as_deref()).is_ok_and(is_shorter)
    }
}
