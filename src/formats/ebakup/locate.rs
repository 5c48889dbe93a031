//! Finds a storage's `db` folder from what the user named.
//!
//! This is detection, so a failed read only counts as no evidence. It is tried again, and reported, when the storage is
//! opened.

use super::names::{time_of, year_in};
use super::settings::Magic;
use crate::diagnostics::{Error, Result};
use crate::tree::drives::duplicates_of;
use crate::tree::{Child, ChildKind, Node};

fn has_folder(children: &[Child], name: &str) -> bool {
    children.iter().any(|child| *child.name == *name.as_bytes() && child.kind != ChildKind::File)
}

fn has_magic(file: &Node) -> bool {
    file.read().is_ok_and(|file| Magic::of(file.head()).is_some())
}

fn is_db(folder: &Node, children: &[Child]) -> bool {
    let mut settings = children.iter().filter(|child| matches!(&*child.name, b"main" | b"content"));
    let mut years = children.iter().filter(|child| child.kind != ChildKind::File && year_in(&child.name).is_some());
    settings.any(|child| has_magic(&folder.child(&child.name)))
        || years.any(|year| holds_snapshots(&folder.child(&year.name), folder.name() == b"db"))
}

fn holds_snapshots(year: &Node, is_in_db: bool) -> bool {
    // People keep photographs by year too, so not every file is tried.
    const FILES_TRIED: usize = 16;
    let Ok(files) = year.list() else { return false };
    let files = files.iter().map(|file| year.child(&file.name));
    is_in_db && files.clone().any(|file| time_of(&file).is_some())
        || files.take(FILES_TRIED).any(|file| has_magic(&file))
}

/// Finds a storage's `db` folder, which is `folder` itself or lies in it. `None` also if `folder` cannot be listed,
/// since nothing then shows that it is a storage.
pub fn db_folder(folder: &Node) -> Option<Node> {
    let children = folder.list().ok()?;
    if has_folder(&children, "db") {
        let db = folder.child("db");
        match db.list() {
            Ok(inside) if is_db(&db, &inside) => return Some(db),
            Err(_) if has_folder(&children, "content") => return Some(db),
            _ => {}
        }
    }
    is_db(folder, &children).then(|| folder.clone())
}

/// The `db` folder that a snapshot file lies in.
pub fn around(file: &Node) -> Option<Node> {
    let db = file.parent().filter(|year| year_in(year.name()).is_some())?.parent()?;
    let has_contents =
        || db.parent().is_some_and(|storage| storage.list().is_ok_and(|all| has_folder(&all, "content")));
    (db.name() == b"db" && has_contents() || has_magic(&db.child("main"))).then_some(db)
}

/// The `db` folder for `--storage`, where the contents are all that is needed.
pub fn named_by_user(folder: &Node) -> Result<Node> {
    let about = format!("--storage {}", folder.context().location);
    let children = folder.children().map_err(|error| error.about(&about))?;
    let with_contents = children.is_some_and(|children| has_folder(&children, "content")).then(|| folder.child("db"));
    with_contents.or_else(|| db_folder(folder)).ok_or_else(|| {
        Error::unsupported("no content folder is there").about(about).hint("name the folder that holds db and content")
    })
}

/// The folders that belong to a storage. Beside `db` and `content`, ebakup keeps one of hard links for each year. A
/// year in `db` may be a symlink.
pub fn parts(db: &Node) -> Vec<Node> {
    // The years of a `db` that cannot be listed are unknown, and opening it says so.
    let children = db.list().unwrap_or_default();
    let years: Vec<_> = children.iter().filter(|child| year_in(&child.name).is_some()).collect();
    let mut parts: Vec<_> = years.iter().map(|year| db.child(&year.name)).chain([db.clone()]).collect();
    if let Some(storage) = db.parent() {
        parts.extend(["content", "tmp"].map(|name| storage.child(name)));
        parts.extend(["db", "content"].into_iter().flat_map(|name| duplicates_of(&storage.child(name))));
        parts.extend(years.iter().map(|year| storage.child(&year.name)));
    }
    parts
}
