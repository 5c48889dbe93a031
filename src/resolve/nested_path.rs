//! How to get back to something that a search found, without keeping it open: there may be more than there are descriptors.

use std::sync::Arc;

use super::Resolver;
use crate::diagnostics::Result;
use crate::input::{Cache, Input, Node, Slot, join};

/// A place, counted from INPUT.
pub struct NestedPath {
    /// The file that it lies in, if that is not INPUT itself.
    within: Option<Arc<NestedPath>>,
    /// From that file's root, or from INPUT.
    step: Vec<u8>,
    is_folder: bool,
    /// Its root, where it is a file that has been entered.
    root: Slot<Node>,
}

impl NestedPath {
    pub fn new(within: Option<&Arc<Self>>, step: &[u8], is_folder: bool) -> Arc<Self> {
        Self { within: within.cloned(), step: step.into(), is_folder, root: Slot::default() }.into()
    }

    /// Empty for INPUT itself.
    pub fn path(&self) -> Vec<u8> {
        self.within.as_ref().map_or(self.step.clone(), |within| join(&within.path(), &self.step))
    }

    pub fn reopen(&self, start: &Input, resolver: &Resolver, roots: &Cache<Node>) -> Result<Input> {
        let node = match (&self.within, &start.place) {
            (Some(within), _) => roots
                .get(&within.root, || resolver.enter_file(within.reopen(start, resolver, roots)?))?
                .child(&self.step),
            (None, Some(folder)) if !self.step.is_empty() => folder.child(&self.step),
            (None, _) => return Ok(start.clone()),
        };
        if self.is_folder { Ok(Input::of_folder(node)) } else { Input::of_file(node) }
    }

    /// Keeps the root that the search has opened, for as long as there is room.
    pub fn keep_root(&self, root: &Node, roots: &Cache<Node>) -> Result<()> {
        roots.get(&self.root, || Ok(root.clone())).map(drop)
    }
}
