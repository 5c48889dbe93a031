//! `*` and `?` in a path that no shell has expanded.

use std::io;
use std::path::{Component, Path, PathBuf};

use wildmatch::WildMatch;

/// What the wildcards in an argument match, as seen from `base`, in order. What follows the last of them is kept as it is,
/// whether or not it is there. An argument without any gives itself.
pub fn match_wildcards(base: &Path, argument: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = vec![PathBuf::new()];
    for component in argument.components() {
        let text = component.as_os_str().to_string_lossy();
        if !matches!(component, Component::Normal(_)) || !text.contains(['*', '?']) {
            paths = paths.iter().map(|path| path.join(component)).collect();
            continue;
        }
        let pattern = match &*text {
            "*.*" if cfg!(windows) => WildMatch::new("*"),
            _ if cfg!(windows) => WildMatch::new_case_insensitive(&text),
            _ => WildMatch::new(&text),
        };
        // A Unix shell leaves out hidden files, such as those that macOS puts beside each file.
        let is_hidden = |name: &str| !cfg!(windows) && name.starts_with('.') && !text.starts_with('.');
        let mut matches = Vec::new();
        for folder in paths.iter().filter(|folder| base.join(folder).is_dir()) {
            for child in base.join(folder).read_dir()? {
                let name = child?.file_name();
                if pattern.matches(&name.to_string_lossy()) && !is_hidden(&name.to_string_lossy()) {
                    matches.push(folder.join(name));
                }
            }
        }
        paths = matches;
    }
    paths.sort();
    Ok(paths)
}
