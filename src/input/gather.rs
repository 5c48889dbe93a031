//! Finds the files to pack, in an order that depends on their names alone.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Component, Path, PathBuf};

use super::disk::retrying;
use crate::diagnostics::{Code, Finding, describe_io, path_bytes};
use crate::platform::{self, FileId};

pub struct FileToPack {
    pub location: PathBuf,
    /// Its name in the archive, with `/` between components.
    pub name: Vec<u8>,
    pub size: u64,
}

#[derive(Default)]
pub struct Gathered {
    pub files: Vec<FileToPack>,
    /// What was left out, and why.
    pub findings: Vec<Finding>,
    /// The archive being written, if it exists already.
    pub own_output: Option<FileId>,
}

struct Found {
    location: PathBuf,
    name: Vec<u8>,
    metadata: io::Result<Metadata>,
}

/// A hint for a name that was not found, if it has a flaw that is hard to see in a typed list.
fn why_not_found(name: &[u8]) -> &'static str {
    match String::from_utf8_lossy(name) {
        name if name.contains(char::REPLACEMENT_CHARACTER) => " (the name is not UTF-8: save the list as UTF-8)",
        name if name.trim() != name => " (the name starts or ends with a space)",
        _ => "",
    }
}

impl Gathered {
    /// Adds `path`, as seen from `base`, and all below it: depth first, each folder's names sorted by their bytes.
    /// False if there is nothing at that path.
    pub fn add(&mut self, base: Option<&Path>, path: &Path) -> bool {
        let location = base.map_or_else(|| path.into(), |base| base.join(path));
        let metadata = fs::symlink_metadata(&location);
        let exists = metadata.is_ok();
        let mut pending = vec![Found { name: self.name_for(path), location, metadata }];
        while let Some(found) = pending.pop() {
            let location = found.location;
            let name = found.name;
            let visited = found.metadata.and_then(|metadata| {
                if metadata.is_dir() {
                    self.descend(&location, &name, &mut pending).map(|()| None)
                } else {
                    self.size_to_pack(&location, &metadata)
                }
            });
            match visited {
                Ok(Some(size)) => self.files.push(FileToPack { location, name, size }),
                Ok(None) => {}
                Err(error) => {
                    let path = path_bytes(&location);
                    let (code, clue) = match error.kind() {
                        io::ErrorKind::NotFound => (Code::Missing, why_not_found(&name)),
                        io::ErrorKind::Unsupported => (Code::Unsupported, ""),
                        _ => (Code::Unreadable, ""),
                    };
                    self.findings
                        .push(Finding::lost(code, format!("left out: {}{clue}", describe_io(&error))).of(&path));
                }
            }
        }
        exists
    }

    /// As tar does, drops the root, and everything up to the last `..`.
    fn name_for(&mut self, path: &Path) -> Vec<u8> {
        let mut names = Vec::new();
        for component in path.components() {
            match component {
                Component::Normal(name) => names.push(name.as_encoded_bytes()),
                Component::ParentDir => names.clear(),
                _ => {}
            }
        }
        if path.components().any(|component| component == Component::ParentDir) {
            let finding = Finding::harmless(Code::Renamed, "stored without the part up to its last `..`");
            self.findings.push(finding.of(&path_bytes(path)));
        }
        names.join(&b'/')
    }

    fn descend(&mut self, location: &Path, name: &[u8], pending: &mut Vec<Found>) -> io::Result<()> {
        let mut children = Vec::new();
        for child in retrying(|| fs::read_dir(location))? {
            let child = child?;
            let separator: &[u8] = if name.is_empty() { b"" } else { b"/" };
            let name = [name, separator, child.file_name().as_encoded_bytes()].concat();
            children.push(Found { location: child.path(), name, metadata: retrying(|| child.metadata()) });
        }
        if children.is_empty() {
            let finding = Finding::lost(Code::Unsupported, "left out: the archive cannot hold an empty folder");
            self.findings.push(finding.of(&path_bytes(location)));
        }
        children.sort_by(|one, other| other.name.cmp(&one.name));
        pending.append(&mut children);
        Ok(())
    }

    fn size_to_pack(&self, location: &Path, metadata: &Metadata) -> io::Result<Option<u64>> {
        if !metadata.is_file() {
            let what = if metadata.is_symlink() { "a symlink" } else { "a special file" };
            return Err(io::Error::new(io::ErrorKind::Unsupported, format!("the archive cannot hold {what}")));
        }
        if self.own_output.is_some_and(|output| output.is(location, metadata)) {
            return Ok(None);
        }
        // Once the header is written, no file can be left out. So files that may be unreadable are opened now.
        if platform::may_be_unreadable(metadata) {
            File::open(location)?;
        }
        Ok(Some(metadata.len()))
    }

    /// Keeps the first mention of each file: the output of `find` names a folder and then its files again.
    pub fn drop_repeats(&mut self) {
        let mut seen = foldhash::HashSet::default();
        let place = |file: &FileToPack| file.location.strip_prefix(".").unwrap_or(&file.location).to_owned();
        self.files.retain(|file| seen.insert(place(file)));
    }
}
