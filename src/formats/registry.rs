//! The formats that fmtx reads, and telling them apart.

use super::{Confidence, Detection, Foreign, Format, atbak, ebakup, kiss, qdos, qlmedia};
use crate::diagnostics::{Error, Result};
use crate::tree::{Body, ChildKind, Input, Node};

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
pub fn detect_format<'f>(formats: &[&'f dyn Format], input: &Input) -> Result<(&'f dyn Format, Detection)> {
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
        return Err(error
            .about("at byte 0")
            .hint("name the format with --format to read what follows; --carve searches a disk"));
    }
    if best.as_ref().is_none_or(|(_, detection)| detection.confidence < Confidence::Likely)
        && let Some(refusal) = formats.iter().find_map(|format| format.as_searchable().refusal(input))
    {
        return Err(refusal);
    }
    match (best, Foreign::of(source.head())) {
        (Some(best), foreign) if foreign.is_none() || best.1.confidence >= Confidence::Likely => Ok(best),
        (_, Some(kind)) => Err(kind.into_error()),
        _ if let Some(kind) = Foreign::by_length(source.len()) => Err(kind.into_error()),
        _ => {
            let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
            let hint = match input.place.as_ref().and_then(Node::as_entry) {
                Some((archive, path)) => format!("for the file itself, name it apart: fmtx cat {archive} {path}"),
                None => {
                    "if only its header is destroyed, name the format with --format; --carve searches a disk".into()
                }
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
    let mut stores = Vec::new();
    let mut unreadable = None;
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
