//! Whether a search has found anything to do what the user asked.

use super::walk::Sighting;
use crate::archive::{Error, Escaped, Result};

#[derive(Default)]
pub struct Finds {
    has_sighted: bool,
    /// Whether the search met a backup, or a file that could not be opened and so may be one.
    may_have_backup: bool,
}

impl Finds {
    pub fn add(&mut self, sighting: &Sighting) {
        self.has_sighted |= matches!(sighting, Sighting::Sure(..) | Sighting::Closed(..));
        self.may_have_backup |= matches!(sighting, Sighting::Closed(..));
    }

    /// Notes an archive that `--snapshot` may apply to: it has snapshots, or it could not be opened to tell.
    pub fn add_possible_backup(&mut self) {
        self.may_have_backup = true;
    }

    /// Fails if there was nothing, or nothing that `snapshot` could be one of.
    pub fn check(&self, snapshot: Option<&str>) -> Result<()> {
        if !self.has_sighted {
            return Err(nothing_found());
        }
        match snapshot {
            Some(which) if !self.may_have_backup && !matches!(which, "latest" | "all") => {
                let which = Escaped(which.as_bytes());
                Err(Error::usage(format!("it holds no backup to take snapshot {which} from"))
                    .hint("leave out --snapshot; fmtx detect -r shows what it holds"))
            }
            _ => Ok(()),
        }
    }
}

pub fn nothing_found() -> Error {
    Error::input("it holds nothing that fmtx reads")
}
