//! Remembers the mapfiles of each folder, so that no folder is searched twice.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Mapfile;
use crate::diagnostics::{Location, Result};

/// A mapfile in a folder, or one that cannot be used, with the names of the files there that it belongs to.
pub(super) struct Neighbour {
    pub name: Box<[u8]>,
    pub mapfile: Result<Mapfile>,
    pub images: Vec<Box<[u8]>>,
}

/// The mapfiles in one folder, by their images' lower-case names with or without the extension.
pub(super) type ByStem = HashMap<Vec<u8>, Vec<Arc<Neighbour>>>;

/// A folder's location, its path in its tree, and its number of layers, which tells an overlay from its top layer.
type FolderKey = (Location, Vec<u8>, usize);

/// The mapfiles of the folders that have been looked into.
#[derive(Default)]
pub struct MapfileCache(pub(super) Mutex<HashMap<FolderKey, Arc<ByStem>>>);
