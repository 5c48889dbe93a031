//! zip and tar, each as a [`Tree`](super::Tree). They are packaging: fmtx reads what they hold, and does not unpack them.

mod tar;
mod tar_holes;
mod zip;
mod zip_directory;
mod zip_scan;

use std::sync::Arc;

use super::source::Source;
use super::tree::{Node, Tree};
use super::way::Way;
use crate::archive::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Package {
    Zip,
    Tar,
}

impl Package {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            _ if tar::is_header(head) || head.get(257..262) == Some(b"ustar") => Some(Self::Tar),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Zip => "zip",
            Self::Tar => "tar",
        }
    }

    /// Its root. `way` leads to the package, and hears of its damage.
    pub fn open(self, source: &Source, way: &Way) -> Result<Node> {
        let way = way.inward()?;
        let tree: Arc<dyn Tree> = match self {
            Self::Zip => Arc::new(zip::Zip::read(source, way.clone())?),
            Self::Tar => Arc::new(tar::Tar::read(source, way.clone())?),
        };
        Ok(Node::new(tree, Vec::new(), way))
    }
}
