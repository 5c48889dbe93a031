//! `--files-from`: a file that lists exact paths.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

use super::args::{Choice, FileList, Opening, is_stdin, open_or_stdin, shown};
use super::select::Patterns;
use crate::diagnostics::{Error, Result};
use crate::input::text;
use crate::platform;

impl Choice {
    pub fn patterns(&self, opening: &Opening) -> Result<Patterns> {
        self.list.with(&self.patterns, opening)
    }
}

impl FileList {
    /// The paths in the list. `None` if there is no list.
    pub fn read(&self) -> Result<Option<Vec<OsString>>> {
        let read =
            |list: &Path| self.paths_in(list).map_err(|error| error.about(format!("--files-from {}", shown(list))));
        self.files_from.as_deref().map(read).transpose()
    }

    /// The list together with the `typed` patterns, for a command that opens `opening`.
    pub fn with(&self, typed: &[OsString], opening: &Opening) -> Result<Patterns> {
        let Opening { input, reading, keys, .. } = opening;
        let mut others = [input].into_iter().chain(&reading.with).chain(&keys.key_file).chain(&keys.password_file);
        if self.files_from.as_deref().is_some_and(is_stdin) && others.any(|other| is_stdin(other)) {
            return Err(Error::usage("--files-from cannot share stdin with the input, a key or the password")
                .hint("give the list as a file, or as <(COMMAND)"));
        }
        Ok(Patterns { typed: typed.into(), listed: self.read()? })
    }

    fn paths_in(&self, list: &Path) -> Result<Vec<OsString>> {
        let mut bytes = Vec::new();
        open_or_stdin(list).and_then(|mut file| file.read_to_end(&mut bytes)).map_err(Error::unreadable)?;
        let path = |name: &[u8]| platform::os_string(name.to_vec());
        if self.null {
            return Ok(bytes.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(path).collect());
        }
        let text = text::decode(&bytes);
        if let Some(fault) = text::fault(&text) {
            let hint = "pass -0 if its names end in NUL; else save it as UTF-8";
            return Err(Error::usage(format!("it {fault}")).hint(hint));
        }
        Ok(text::lines(text.as_bytes()).map(path).collect())
    }
}
