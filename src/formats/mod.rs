//! The registry of formats, and telling them apart.

pub mod atbak;
mod ebakup;
mod foreign;
pub mod kiss;
mod options;
pub mod qdos;

pub use options::{Options, Secrets};

use crate::archive::{Archive, Error, Result};
use crate::input::Input;

/// Every format that fmtx reads. A new one is a folder beside this file and a line here.
pub const FORMATS: &[&dyn Format] = &[
    &kiss::Kiss, //
    &ebakup::Ebakup,
    &qdos::Qdos,
    &atbak::Atbak,
];

pub trait Format: Sync {
    /// What `--format` takes and `detect` prints.
    fn name(&self) -> &'static str;

    /// Bids for an input, from a look at a few of its bytes.
    fn detect(&self, input: &Input) -> Option<Bid>;

    /// Also called for an input that [`Format::detect`] did not bid for, when the user insists.
    fn open<'a>(&self, input: &'a Input, options: &'a Options) -> Result<Box<dyn Archive + 'a>>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bid {
    pub confidence: Confidence,
    pub reason: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    /// A few bytes fit, as they might by chance.
    Possible,
    /// As `Possible`, and the name has the format's extension.
    Named,
    /// The structure is consistent.
    Likely,
    /// A magic string.
    Certain,
}

impl Confidence {
    pub fn because(self, reason: &'static str) -> Option<Bid> {
        Some(Bid { confidence: self, reason })
    }

    /// For weak evidence, where an extension breaks the tie.
    pub fn possible(input: &Input, extensions: &[&str]) -> Self {
        if extensions.iter().any(|extension| input.name_without(extension).is_some()) {
            Self::Named
        } else {
            Self::Possible
        }
    }
}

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
