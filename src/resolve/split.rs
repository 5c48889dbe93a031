//! Files that were cut into parts to fit a disk or a mail.

use crate::diagnostics::{Code, Escaped, Finding, counted};
use crate::formats::{Confidence, Format};
use crate::tree::{Input, Node, is_named_as_zip_part, wrapper_of};

/// If `name` is that of a first part, as split, 7-Zip or HJSplit name them: the stem, and the second part's ending.
fn second_name(name: &[u8]) -> Option<(&[u8], Vec<u8>)> {
    let length_of_end = |is_part: fn(&u8) -> bool| name.iter().rev().take_while(|byte| is_part(byte)).count();
    let digits = length_of_end(u8::is_ascii_digit);
    let letters = length_of_end(|&byte| byte == b'a');
    let (stem, end) = name.split_at(name.len() - digits.max(letters));
    let (last, leading) = end.split_last()?;
    let is_first_number = matches!(last, b'0' | b'1') && leading.iter().all(|&digit| digit == b'0');
    let is_first = if digits > 0 { is_first_number && (digits > 1 || stem.ends_with(b"part")) } else { letters > 1 };
    // Files that are only numbered, such as those whose names are lost, are no parts.
    (is_first && !stem.is_empty()).then(|| (stem, [leading, &[last + 1]].concat()))
}

/// Warns if `file` is named as a first part, and the second lies beside it and is nothing by itself.
pub fn warning(formats: &[&dyn Format], file: &Node) -> Option<Finding> {
    // A spanned zip's parts have advice of their own.
    let (stem, end) = second_name(file.name()).filter(|_| !is_named_as_zip_part(file.name()))?;
    let name = [stem, &end].concat();
    // A second part that is there but cannot be read still gets the warning.
    if let Ok(second) = file.parent()?.child(&name).open() {
        let second = second?;
        let is_wrapped = wrapper_of(second.head()).is_some();
        let second = Input::from(second);
        if is_wrapped
            || formats
                .iter()
                .filter_map(|format| format.detect(&second))
                .any(|detection| detection.confidence >= Confidence::Likely)
        {
            return None;
        }
    }
    Some(Finding::harmless(
        Code::PartsNotGiven,
        format!(
            "it seems to be the first part of a split file, and {} the next; join them with: cat '{}'{} > whole",
            Escaped(&name),
            Escaped(stem).to_string().replace('\'', r"'\''"),
            "?".repeat(end.len()),
        ),
    ))
}

/// What stands before and after the number, in a name such as Google Drive gives the parts of a download: `NAME-001.zip`.
fn around_part_number(name: &[u8]) -> Option<(&[u8], &[u8])> {
    let ending = [".zip", ".tgz", ".tar", ".tar.gz"].into_iter().find(|ending| name.ends_with(ending.as_bytes()))?;
    match name.strip_suffix(ending.as_bytes())? {
        [stem @ .., b'-', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9'] => Some((stem, ending.as_bytes())),
        _ => None,
    }
}

/// The finding that `input` is named as one part of a download, and others lie beside it that are not among `given`.
pub fn about_other_parts<'a>(input: &'a Input, given: impl Iterator<Item = &'a Input>) -> Option<Finding> {
    let (stem, ending) = around_part_number(input.file_name.as_deref()?)?;
    let given: Vec<_> = given.chain([input]).filter_map(|part| part.file_name.as_deref()).collect();
    // If the folder cannot be listed, there is just no advice.
    let siblings = input.place.as_ref()?.parent()?.list().ok()?;
    let names = siblings.iter().map(|sibling| &*sibling.name);
    let missed = names.filter(|name| around_part_number(name) == Some((stem, ending)) && !given.contains(name)).count();
    let pattern = input.context.location.sibling(&[stem, b"-*", ending].concat()).as_str().replace('\'', r"'\''");
    let message =
        format!("it is one part of a download, so the files of {} are missing", counted(missed, "other part"));
    (missed > 0).then(|| {
        Finding::incomplete(Code::PartsNotGiven, message)
            .hint(format!("to read all parts as one, add --with '{pattern}'"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_first_part_has_a_second() {
        let second = |name: &str| {
            second_name(name.as_bytes()).map(|(stem, end)| String::from_utf8([stem, &end].concat()).unwrap())
        };
        for (first, next) in [("a.001", "a.002"), ("x00", "x01"), ("a.kiss.aa", "a.kiss.ab"), ("a.part1", "a.part2")] {
            assert_eq!(second(first).unwrap(), next);
        }
        assert_eq!(["a.002", "a.101", "disk1", "data", "0001", ""].map(second), [const { None }; 6]);
    }
}
