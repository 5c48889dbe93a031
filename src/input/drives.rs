//! What iCloud and Google Drive do to the names in a synced folder.

use super::{ChildKind, Node, Overlay};

/// Turns the name of an iCloud stub, `.NAME.icloud`, back into `NAME`. Other names are unchanged.
pub fn without_stub(name: &[u8]) -> &[u8] {
    name.strip_prefix(b".").and_then(|name| name.strip_suffix(b".icloud")).unwrap_or(name)
}

/// Turns the name of a duplicate folder that Google Drive makes, `74(1)` or `74 (1)`, back into `74`. Other names are
/// unchanged.
pub fn without_twin_mark(name: &[u8]) -> &[u8] {
    let unmarked = || {
        let (stem, number) = name.strip_suffix(b")")?.split_at_checked(memchr::memrchr(b'(', name)?)?;
        let digits = number.get(1..).filter(|digits| !digits.is_empty())?;
        digits.iter().all(u8::is_ascii_digit).then(|| stem.strip_suffix(b" ").unwrap_or(stem))
    };
    unmarked().unwrap_or(name)
}

/// The duplicates ("twins") of a folder. None are found if its parent cannot be listed.
pub fn twins_of(folder: &Node) -> Vec<Node> {
    let Some(parent) = folder.parent() else { return Vec::new() };
    let Ok(siblings) = parent.list() else { return Vec::new() };
    let is_twin = |name: &[u8]| name != folder.name() && without_twin_mark(name) == folder.name();
    let twins = siblings.iter().filter(|sibling| sibling.kind == ChildKind::Folder && is_twin(&sibling.name));
    twins.map(|twin| parent.child(&twin.name)).collect()
}

/// A folder and its twins as one.
pub fn with_twins(folder: Node) -> Node {
    let twins = twins_of(&folder);
    if twins.is_empty() {
        return folder;
    }
    let context = folder.context();
    Overlay::root([vec![folder], twins].concat(), context)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_number_in_brackets_marks_a_twin() {
        let names = ["74(1)", "2024 (12)", "74()", "74(a)", "74", ")"];
        let originals = names.map(|name| std::str::from_utf8(without_twin_mark(name.as_bytes())).unwrap());
        assert_eq!(originals, ["74", "2024", "74()", "74(a)", "74", ")"]);
    }
}
