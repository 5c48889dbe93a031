//! What iCloud and Google Drive do to the names in a synced folder.

use super::{ChildKind, Node, Overlay};

/// Turns the name of an iCloud stub, `.NAME.icloud`, back into `NAME`. Other names are unchanged.
pub fn without_stub(name: &[u8]) -> &[u8] {
    name.strip_prefix(b".").and_then(|name| name.strip_suffix(b".icloud")).unwrap_or(name)
}

/// Turns the name of a duplicate folder that Google Drive makes, `74(1)` or `74 (1)`, back into `74`. Other names are
/// unchanged.
pub fn without_duplicate_mark(name: &[u8]) -> &[u8] {
    let unmarked = || {
        let (stem, number) = name.strip_suffix(b")")?.split_at_checked(memchr::memrchr(b'(', name)?)?;
        let digits = number.get(1..).filter(|digits| !digits.is_empty())?;
        digits.iter().all(u8::is_ascii_digit).then(|| stem.strip_suffix(b" ").unwrap_or(stem))
    };
    unmarked().unwrap_or(name)
}

/// The duplicates of a folder. None are found if its parent cannot be listed.
pub fn duplicates_of(folder: &Node) -> Vec<Node> {
    let Some(parent) = folder.parent() else { return Vec::new() };
    let Ok(siblings) = parent.list() else { return Vec::new() };
    let is_duplicate = |name: &[u8]| name != folder.name() && without_duplicate_mark(name) == folder.name();
    let duplicates = siblings.iter().filter(|sibling| sibling.kind == ChildKind::Folder && is_duplicate(&sibling.name));
    duplicates.map(|duplicate| parent.child(&duplicate.name)).collect()
}

/// A folder and its duplicates as one.
pub fn with_duplicates(folder: Node) -> Node {
    let duplicates = duplicates_of(&folder);
    if duplicates.is_empty() {
        return folder;
    }
    let context = folder.context();
    Overlay::root([vec![folder], duplicates].concat(), context)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_number_in_brackets_marks_a_duplicate() {
        let names = ["74(1)", "2024 (12)", "74()", "74(a)", "74", ")"];
        let originals = names.map(|name| std::str::from_utf8(without_duplicate_mark(name.as_bytes())).unwrap());
        assert_eq!(originals, ["74", "2024", "74()", "74(a)", "74", ")"]);
    }
}
