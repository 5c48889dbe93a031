//! The formats that fmtx reads, and telling them apart.

use super::format::{Bid, Confidence, Format};
use super::{atbak, ebakup, foreign, kiss, qdos, qlmedia};
use crate::archive::{Error, Result};
use crate::input::{Body, ChildKind, Input, Node};

/// Every format that fmtx reads. A new one is a folder beside this file and a line here.
pub const FORMATS: &[&dyn Format] = &[
    &kiss::Kiss, //
    &ebakup::Ebakup,
    &qdos::Qdos,
    &atbak::Atbak,
    &qlmedia::QlMedia,
];

pub fn highest_bid<'f>(formats: &[&'f dyn Format], input: &Input) -> Option<(&'f dyn Format, Bid)> {
    let bids = formats.iter().filter_map(|&format| Some((format, format.detect(input)?)));
    bids.max_by_key(|(_, bid)| bid.confidence)
}

/// The highest bidder among `formats`, or else what the input seems to be instead.
pub fn detect<'f>(formats: &[&'f dyn Format], input: &Input) -> Result<(&'f dyn Format, Bid)> {
    let best = highest_bid(formats, input);
    let source = match &input.body {
        Body::File(source) => source,
        Body::Folder(folder) => return best.ok_or_else(|| no_store(formats, folder)),
    };
    if source.is_empty() && best.is_none() {
        return Err(Error::input("it is empty (0 bytes)").hint("check the copy or download that it came from"));
    }
    let head = source.read(0..512).map_err(|error| {
        Error::unreadable(error).about("at byte 0").hint("name the format with --format to read what follows")
    })?;
    match (best, foreign::identify(&head)) {
        (Some(best), foreign) if foreign.is_none() || best.1.confidence >= Confidence::Likely => Ok(best),
        (_, Some(kind)) => {
            Err(Error::input(format!("this is {}, which fmtx does not read", kind.name)).hint(kind.advice))
        }
        _ => {
            let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
            let hint = match input.way.as_entry() {
                Some((archive, path)) => format!("for the file itself, name it apart: fmtx cat {archive} {path}"),
                None => "if only its header is destroyed, name the format with --format".into(),
            };
            Err(Error::input(format!("not in a format that fmtx knows ({})", names.join(", "))).hint(hint))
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
                if highest_bid(formats, &Input::of_folder(child.clone().knowing(inside.clone()))).is_some() =>
            {
                stores.push(child.way().shown);
            }
            Ok(_) => {}
            Err(error) => unreadable = unreadable.or(Some(error.about(child.way().shown))),
        }
        if stores.len() > NAMED {
            stores.splice(NAMED.., ["...".into()]);
            break;
        }
    }
    let everything = "-r reads all that fmtx finds in it";
    if !stores.is_empty() {
        return Error::input(format!("this folder is no backup store, but holds {}", stores.join(", ")))
            .hint(format!("name the store's own folder; {everything}"));
    }
    let doubt = unreadable.map_or(String::new(), |error| format!(", as far as can be seen ({error})"));
    Error::input(format!("this folder is no backup store{doubt}"))
        .hint(format!("name the folder that holds ebakup's db and content, or ATBU's objects; {everything}"))
}
