//! Several copies or parts of a folder, laid over each other as one tree.

#![cfg_attr(windows, allow(clippy::missing_const_for_thread_local, reason = "it overlooks the const under MinGW"))]

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Child, ChildKind, Metadata, Node, Sniffed, Tree};
use crate::diagnostics::{Effect, Result};
use crate::source::{Access, Context, Source};

/// The distance between the offsets of two layers, which keeps their packages apart. No package is this long.
const OFFSETS_PER_LAYER: u64 = 1 << 48;

/// Makes one file of all the copies of it.
pub type Combine = Box<dyn Fn(Vec<Source>) -> Result<Source> + Send + Sync>;

/// A folder holds all that any layer has in it. A file is that of the first layer to have it.
pub struct Overlay {
    layers: Vec<Node>,
    combine: Option<Combine>,
}

thread_local! {
    /// `Some` inside [`from_top_layer`]. It becomes true when a file is asked for that the top layer lacks.
    static HAS_MISSED: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Runs `read` with every overlay limited to its top layer, and says whether it asked for a file that is not there.
/// `verify` uses this to check each copy against a listing that only all of them together can give.
pub fn from_top_layer<T>(read: impl FnOnce() -> T) -> (T, bool) {
    HAS_MISSED.set(Some(false));
    let result = read();
    (result, HAS_MISSED.take() == Some(true))
}

impl Overlay {
    pub fn root(layers: Vec<Node>, context: Context) -> Node {
        Node::new(Arc::new(Self { layers, combine: None }), Vec::new(), context)
    }

    /// As [`Overlay::root`], but a file that several layers have is what `combine` makes of them.
    pub fn combining(layers: Vec<Node>, context: Context, combine: Combine) -> Node {
        Node::new(Arc::new(Self { layers, combine: Some(combine) }), Vec::new(), context)
    }

    /// The numbers of the layers that have a file which an earlier layer hides. Parts of one store have no such file,
    /// and copies have one in their first folders, so the search is short.
    pub fn hidden_layers(layers: &[Node]) -> Vec<usize> {
        let mut hidden = Vec::new();
        let mut pending = vec![Vec::from_iter(layers.iter().cloned().enumerate())];
        while let Some(folders) = pending.pop().filter(|_| hidden.len() + 1 < layers.len()) {
            let mut children = Vec::new();
            for (layer, folder) in &folders {
                match folder.children() {
                    Ok(own) => {
                        children.extend(own.iter().flat_map(|own| own.iter()).map(|child| (child.clone(), *layer)))
                    }
                    // A folder that cannot be listed may hold anything.
                    Err(_) => hidden.extend(folders.iter().skip(1).map(|(layer, _)| *layer)),
                }
            }
            children.sort();
            for same_name in children.chunk_by(|(one, _), (next, _)| one.name == next.name) {
                let [(first, _), _, ..] = same_name else { continue };
                let has_it = |layer: &usize| same_name.iter().any(|(_, holder)| holder == layer);
                let holders = folders.iter().filter(|(layer, _)| has_it(layer));
                if same_name.iter().all(|(child, _)| child.kind == ChildKind::Folder) {
                    pending.push(holders.map(|(layer, folder)| (*layer, folder.child(&first.name))).collect());
                } else {
                    hidden.extend(holders.skip(1).map(|(layer, _)| *layer));
                }
            }
            hidden.sort_unstable();
            hidden.dedup();
        }
        hidden
    }

    /// Looks `path` up in the top layer only, while [`from_top_layer`] is running. `None` at any other time.
    fn ask_top_alone<T>(&self, path: &[u8], get: impl Fn(&Node) -> Result<Option<T>>) -> Option<Result<Option<T>>> {
        let has_missed = HAS_MISSED.get()?;
        let answer = get(&self.layers.first()?.child(path));
        HAS_MISSED.set(Some(has_missed || matches!(answer, Ok(None))));
        Some(answer)
    }

    fn nodes(&self, path: &[u8]) -> impl Iterator<Item = Node> {
        self.layers.iter().map(move |layer| layer.child(path))
    }
}

/// Calls `get` on each of `nodes` until `most` have an answer. A failure is only reported if another node has answered,
/// and is the error if none has.
pub fn ask<T>(
    nodes: impl Iterator<Item = Node>,
    most: usize,
    mut get: impl FnMut(&Node) -> Result<Option<T>>,
) -> Result<Vec<T>> {
    let mut answers = Vec::new();
    let mut failures = Vec::new();
    for node in nodes {
        match get(&node) {
            Ok(answer) => answers.extend(answer),
            Err(error) if error.is_bad_input() => failures.push((node, error)),
            Err(error) => return Err(error),
        }
        if answers.len() == most {
            break;
        }
    }
    for (node, error) in failures {
        if answers.is_empty() {
            return Err(error);
        }
        let finding = error.into_finding(Effect::Incomplete);
        // If one answer is enough, the failure loses nothing. If all are wanted, the failed node may have had more.
        node.context().report(if most == 1 {
            finding.into_repaired().and("repaired from another copy")
        } else {
            finding
        });
    }
    Ok(answers)
}

impl Tree for Overlay {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        let listings = ask(self.nodes(folder), usize::MAX, Node::children)?;
        let mut children: Vec<_> = listings.iter().flat_map(|listing| listing.iter()).collect();
        // Each listing is in order already, which a stable sort makes use of.
        children.sort();
        children
            .dedup_by(|next, kept| next.name == kept.name && (next.kind == kept.kind || next.kind == ChildKind::Other));
        Ok((!listings.is_empty()).then(|| children.into_iter().cloned().collect()))
    }

    fn open(&self, file: &[u8], access: Access) -> Result<Option<Source>> {
        if let Some(answer) = self.ask_top_alone(file, |node| node.open_with(access)) {
            return answer;
        }
        let most = if self.combine.is_some() { usize::MAX } else { 1 };
        let mut copies = ask(self.nodes(file), most, |node| node.open_with(access))?;
        match &self.combine {
            Some(combine) if copies.len() > 1 => combine(copies).map(Some),
            _ => Ok(copies.pop()),
        }
    }

    fn metadata(&self, file: &[u8]) -> Result<Option<Metadata>> {
        self.ask_top_alone(file, Node::metadata).unwrap_or_else(|| Ok(ask(self.nodes(file), 1, Node::metadata)?.pop()))
    }

    fn sniff(&self, file: &[u8]) -> Result<Option<Sniffed>> {
        Ok(ask(self.nodes(file), 1, Node::sniff)?.pop())
    }

    fn check(&self, file: &[u8]) -> Result<()> {
        ask(self.nodes(file), 1, |node| node.sniff()?.map(|_| node.check()).transpose()).map(drop)
    }

    fn offset(&self, path: &[u8]) -> Option<u64> {
        let in_layer = |(layer, node): (u64, Node)| Some(node.offset()?.saturating_add(layer * OFFSETS_PER_LAYER));
        (0..).zip(self.nodes(path)).find_map(in_layer)
    }

    fn is_streamed(&self) -> bool {
        self.layers.first().is_some_and(Node::is_streamed)
    }

    fn count(&self) -> usize {
        self.layers.iter().map(Node::tree_size).sum()
    }

    fn on_disk(&self, path: &[u8]) -> Vec<PathBuf> {
        self.nodes(path).flat_map(|node| node.on_disk()).collect()
    }

    fn layers(&self, path: &[u8]) -> Vec<Node> {
        self.nodes(path).collect()
    }
}
