//! The arguments of `--with`.

use std::path::{Path, PathBuf};

use crate::diagnostics::{Error, Location, Result};
use crate::platform::{self, FileId};
use crate::resolve::{on_disk, split_path};

/// The other copies of `input` that `arguments` name, with their wildcards expanded. Each comes once, and INPUT never.
pub fn other_copies(input: &Path, arguments: &[PathBuf]) -> Result<Vec<PathBuf>> {
    if arguments.is_empty() {
        return Ok(Vec::new());
    }
    // A wildcard may also match the file that INPUT goes on in.
    let outer = on_disk(input)?.unwrap_or(input);
    let mut known = vec![identity(input)?, identity(outer)?];
    let mut others = Vec::new();
    for argument in arguments {
        for path in matches(argument)? {
            let identity = identity(&path)?;
            if !known.contains(&identity) {
                known.push(identity);
                others.push(path);
            }
        }
    }
    Ok(others)
}

fn matches(argument: &Path) -> Result<Vec<PathBuf>> {
    let about = |error: Error| error.about(format!("--with {}", Location::of(argument)));
    if argument.exists() || on_disk(argument)?.is_none() {
        return Ok(vec![argument.into()]);
    }
    let paths = platform::match_wildcards(Path::new("."), argument).map_err(|error| about(Error::unreadable(error)))?;
    if paths.is_empty() {
        return Err(about(Error::io("nothing matches it")));
    }
    Ok(paths)
}

/// Equal for two spellings of one path.
#[derive(PartialEq)]
enum PathIdentity {
    /// What lies on disk, and the names that go on inside it.
    File(FileId, Vec<u8>),
    Spelled(PathBuf),
}

fn identity(path: &Path) -> Result<PathIdentity> {
    let (start, names) = split_path(path);
    Ok(match on_disk(path)? {
        // A path that cannot be examined is reported when it is opened.
        Some(_) if let Ok(id) = FileId::at(start) => PathIdentity::File(id, names.join(&b'/')),
        _ => PathIdentity::Spelled(path.into()),
    })
}
