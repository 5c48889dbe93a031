//! zip and tar, each as a [`Tree`](super::Tree). They are packaging: fmtx reads what they hold, and does not unpack them.

mod tar;
mod zip;
mod zip_directory;
mod zip_scan;

use std::sync::Arc;

use super::{Context, Input, Node, Source, Tree};
use crate::diagnostics::Result;

/// How far a file that has lost its start is searched for a tar header, unless its name says that it is a tar.
const MAX_SEARCHED: u64 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Package {
    Zip,
    Tar,
}

impl Package {
    /// Tells a package by its start. If that lies in a hole, a zip is known by its end, and a tar by a later header.
    pub fn of(input: &Input) -> Option<Self> {
        let source = input.source()?;
        let searched = if input.name_without(".tar").is_some() { u64::MAX } else { MAX_SEARCHED };
        match source.head() {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            head if tar::is_header(head) || head.get(257..262) == Some(b"ustar") => Some(Self::Tar),
            _ if !source.has_lost_its_head() => None,
            _ if zip_directory::ends_as_zip(source) => Some(Self::Zip),
            // If the search fails, the lost start is reported instead.
            _ => matches!(tar::next_header(&source.part(0..searched), 0), Ok((Some(_), _))).then_some(Self::Tar),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Zip => "zip",
            Self::Tar => "tar",
        }
    }

    /// Reads the package's records, reports damage to them, and gives its root.
    pub fn open(self, source: &Source, context: &Context) -> Result<Node> {
        let context = context.enter()?;
        let tree: Arc<dyn Tree> = match self {
            Self::Zip => Arc::new(zip::Zip::read(source, context.clone())?),
            Self::Tar => Arc::new(tar::Tar::read(source, context.clone())?),
        };
        Ok(Node::new(tree, Vec::new(), context))
    }
}
