//! The formats that fmtx reads, and telling them apart.

use super::{Confidence, Detection, Format, atbak, ebakup, kiss, qdos, qlmedia};
use crate::diagnostics::{Error, Result};
use crate::input::{Body, ChildKind, Input, Node};

/// Every format that fmtx reads. A new one is a folder beside this file and a line here.
pub const FORMATS: &[&dyn Format] = &[
    &kiss::Kiss, //
    &ebakup::Ebakup,
    &qdos::Qdos,
    &atbak::Atbak,
    &qlmedia::QlMedia,
];

pub fn best_match<'f>(formats: &[&'f dyn Format], input: &Input) -> Option<(&'f dyn Format, Detection)> {
    let detections = formats.iter().filter_map(|&format| Some((format, format.detect(input)?)));
    detections.max_by_key(|(_, detection)| detection.confidence)
}

/// The format that is most sure of `input`. If there is none, the error says what the input seems to be instead.
pub fn detect<'f>(formats: &[&'f dyn Format], input: &Input) -> Result<(&'f dyn Format, Detection)> {
    let best = best_match(formats, input);
    let source = match &input.body {
        Body::File(source) => source,
        Body::Folder(folder) => return best.ok_or_else(|| no_store(formats, folder)),
    };
    if source.is_empty() && best.is_none() {
        return Err(Error::unsupported("it is empty (0 bytes)").hint("check the copy or download that it came from"));
    }
    if best.is_none()
        && let Err(error) = source.read(0..512)
    {
        return Err(error.about("at byte 0").hint("name the format with --format to read what follows"));
    }
    match (best, foreign_kind(source.head())) {
        (Some(best), foreign) if foreign.is_none() || best.1.confidence >= Confidence::Likely => Ok(best),
        (_, Some(kind)) => {
            Err(Error::unsupported(format!("this is {}, which fmtx does not read", kind.name)).hint(kind.advice))
        }
        _ => {
            let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
            let hint = match input.place.as_ref().and_then(Node::as_entry) {
                Some((archive, path)) => format!("for the file itself, name it apart: fmtx cat {archive} {path}"),
                None => "if only its header is destroyed, name the format with --format".into(),
            };
            Err(Error::unsupported(format!("not in a format that fmtx knows ({})", names.join(", "))).hint(hint))
        }
    }
}

/// Names the stores just below the folder, or else what kept it from being seen as one.
fn no_store(formats: &[&dyn Format], folder: &Node) -> Error {
    const NAMED: usize = 5;
    let children = match folder.list() {
        Ok(children) => children,
        Err(error) => return error,
    };
    let (mut stores, mut unreadable) = (Vec::new(), None);
    for child in children.iter().filter(|child| child.kind != ChildKind::File).map(|child| folder.child(&child.name)) {
        match child.children() {
            Ok(Some(inside))
                if best_match(formats, &Input::of_folder(child.clone().with_children(inside.clone()))).is_some() =>
            {
                stores.push(child.context().location.to_string());
            }
            Ok(_) => {}
            Err(error) => unreadable = unreadable.or(Some(error.about(child.context().location))),
        }
        if stores.len() > NAMED {
            stores.splice(NAMED.., ["...".into()]);
            break;
        }
    }
    let everything = "-r reads all that fmtx finds in it";
    if !stores.is_empty() {
        return Error::unsupported(format!("this folder is no backup store, but holds {}", stores.join(", ")))
            .hint(format!("name the store's own folder; {everything}"));
    }
    let doubt = unreadable.map_or(String::new(), |error| format!(", as far as can be seen ({error})"));
    Error::unsupported(format!("this folder is no backup store{doubt}"))
        .hint(format!("name the folder that holds ebakup's db and content, or ATBU's objects; {everything}"))
}

/// A well-known kind of file that people bring by mistake.
struct Foreign {
    name: &'static str,
    advice: &'static str,
}

fn foreign_kind(head: &[u8]) -> Option<Foreign> {
    let at = |offset: usize, magic: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let (name, advice) = match head {
        [_, _, b'-', b'l', b'h' | b'z', _, b'-', ..] => {
            ("an LZH archive (as KiSS paper-doll sets are)", "unpack it with lha; KISS archives are something else")
        }
        _ if at(0, b"7z\xbc\xaf\x27\x1c") => ("a 7z archive", "unpack it with 7z"),
        _ if at(0, b"Rar!\x1a\x07") => ("a RAR archive", "unpack it with unrar"),
        [0x1f, 0x9d, ..] => ("a compress (.Z) file", "unpack it with uncompress or gzip -d"),
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => ("an lz4 file", "unpack it with lz4 -d"),
        _ if at(0, b"LZIP") => ("an lzip file", "unpack it with lzip -d"),
        _ if is_lzma(head) => ("an .lzma file", "unpack it with xz -d"),
        _ if at(0, b"SQLite format 3\0") => ("an SQLite database", "if it is ATBU's history, name the store's folder"),
        _ if at(0, b"QLW1") || at(0, b"LQ1W") => {
            ("a Qubide hard disk", "copy its files to a QLWA disk or a floppy image in an emulator")
        }
        _ if is_dbase(head) => ("a dBASE table", "open it in a spreadsheet; QL Archive shares only the .dbf ending"),
        _ => return None,
    };
    Some(Foreign { name, advice })
}

/// `.lzma` has no magic, so this looks for the usual settings, a dictionary of whole pages, and a size that is unknown
/// or below 2^40.
fn is_lzma(head: &[u8]) -> bool {
    let [0x5d, 0, _, _, _, _, _, _, _, _, high, higher, highest, 0, ..] = *head else { return false };
    matches!([high, higher, highest], [0, 0, 0] | [0xff, 0xff, 0xff])
}

/// dBASE has no magic, so this looks for a version, a date, and a header of 32-byte descriptors.
fn is_dbase(head: &[u8]) -> bool {
    let [version, _year, 1..=12, 1..=31, _, _, _, _, low, high, ..] = *head else { return false };
    let header_length = u16::from_le_bytes([low, high]);
    matches!(version, 0x03..=0x05 | 0x30..=0x32 | 0x43 | 0x63 | 0x83 | 0x8b | 0xcb | 0xf5 | 0xfb)
        && header_length > 32
        && matches!(header_length % 32, 1 | 2 | 5 | 8)
}
