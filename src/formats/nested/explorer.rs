//! Opening a file of a tree, telling what it is, and going into it.

use std::sync::Arc;

use super::entries::Entries;
use super::held::Held;
use super::split;
use crate::archive::Result;
use crate::formats::registry::highest_bid;
use crate::formats::{Bid, Confidence, Format, Options, Purpose};
use crate::input::{Input, Node, Package};

/// An input with its format.
#[derive(Clone)]
pub struct Found {
    pub input: Input,
    pub format: &'static dyn Format,
    pub bid: Bid,
}

pub(super) enum Identity {
    Sure(&'static dyn Format, Bid),
    Package(Package),
    Guessed(&'static dyn Format, Bid),
    Unknown,
}

#[derive(Clone)]
pub struct Explorer {
    pub formats: Vec<&'static dyn Format>,
    pub options: Arc<Options>,
}

impl Explorer {
    pub(super) fn identify(&self, input: &Input) -> Identity {
        match (highest_bid(&self.formats, input), input.source().and_then(|source| Package::of(source.head()))) {
            (Some((format, bid)), _) if bid.confidence >= Confidence::Likely => Identity::Sure(format, bid),
            (_, Some(package)) => Identity::Package(package),
            (Some((format, bid)), None) => Identity::Guessed(format, bid),
            (None, None) => Identity::Unknown,
        }
    }

    pub(super) fn warn_if_split(&self, file: &Node) {
        if let Some(warning) = split::warning(&self.formats, file) {
            file.way().note(warning);
        }
    }

    pub(super) fn open_file(&self, file: Node) -> Result<Input> {
        self.warn_if_split(&file);
        Input::of_file(file)
    }

    /// The root of an archive's entries, or of a backup's latest. What listing it shows is noted on the way.
    pub(super) fn enter(&self, format: &dyn Format, input: Input) -> Result<Node> {
        let way = input.way.among_entries()?;
        let options = Options { purpose: Purpose::Contents, ..Options::clone(&self.options) };
        let (held, findings) = Held::open(format, input, options.into(), None)?;
        if held.has_snapshots()? {
            way.entered_backup.get_or_init(|| way.shown.clone());
        }
        for finding in findings.into_iter().chain(held.listing().prepare()?) {
            way.note(finding);
        }
        Ok(Node::new(Arc::new(Entries::new(held, way.clone())?), Vec::new(), way))
    }

    /// As [`Explorer::enter`], for whatever a file is.
    pub(super) fn enter_file(&self, input: Input) -> Result<Node> {
        match (self.identify(&input), input.source()) {
            (Identity::Package(package), Some(source)) => package.open(source, &input.way),
            _ => self.enter(crate::formats::detect(&self.formats, &input)?.0, input),
        }
    }
}
