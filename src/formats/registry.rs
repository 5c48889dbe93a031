//! The formats that fmtx reads, and telling them apart.

use super::format::{Bid, Confidence, Format};
use super::{atbak, ebakup, foreign, kiss, qdos};
use crate::archive::{Error, Result};
use crate::input::Input;

/// Every format that fmtx reads. A new one is a folder beside this file and a line here.
pub const FORMATS: &[&dyn Format] = &[
    &kiss::Kiss, //
    &ebakup::Ebakup,
    &qdos::Qdos,
    &atbak::Atbak,
];

/// The highest bidder among `formats`, or else what the input seems to be instead.
pub fn detect<'f>(formats: &[&'f dyn Format], input: &Input) -> Result<(&'f dyn Format, Bid)> {
    let bids = formats.iter().filter_map(|&format| Some((format, format.detect(input)?)));
    let best = bids.max_by_key(|(_, bid)| bid.confidence);
    let Some(source) = input.source() else {
        return best.ok_or_else(|| {
            Error::input("this folder is no backup store")
                .hint("name the folder that holds ebakup's db and content, or ATBU's objects")
        });
    };
    if source.is_empty() {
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
            Err(Error::input(format!("not in a format that fmtx knows ({})", names.join(", ")))
                .hint("if only its header is destroyed, name the format with --format"))
        }
    }
}
