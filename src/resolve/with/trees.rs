//! Lays folders and packages over each other, so that the copies of each file meet.

use std::collections::BTreeSet;

use super::sameness::check_formats;
use crate::diagnostics::{Code, Finding, Result};
use crate::formats::{Format, Options};
use crate::input::{Body, Child, ChildKind, Children, Input, Node, Overlay, Spread};
use crate::resolve::Resolver;
use crate::resolve::resolver::Identity;

pub fn lay_trees(resolver: &Resolver, input: &Input, others: &[Input], aligns: bool) -> Result<Input> {
    let mut layers = Vec::new();
    for copy in [input].into_iter().chain(others) {
        layers.push(match &copy.body {
            Body::Folder(folder) => folder.clone(),
            Body::File(_) => resolver.enter_file(copy.clone()).map_err(|error| error.about(&copy.context.location))?,
        });
    }
    let descents: Vec<_> = layers.iter().map(|top| if aligns { descent(top) } else { vec![top.clone()] }).collect();
    let mut stores = Vec::new();
    for descent in &descents {
        stores.push(Store::first_in(resolver, descent)?);
    }
    let roots = roots_of_store(&descents, &stores, aligns)?;
    let is_package = roots.is_none() && (input.is_package || input.source().is_some());
    let layers = roots.map_or(layers, |roots| with_one_layout(roots, &stores));
    let context = layers.first().map_or(input.context.clone(), Node::context);
    Ok(Input { is_package, ..Input::of_folder(Overlay::root(layers, context)) })
}

/// A folder that is a store by itself, if perhaps not a whole one.
struct Store {
    input: Input,
    format: &'static dyn Format,
    /// The folder that holds its parts. ebakup's `db` counts as a store, but needs the `content` beside it.
    root: Node,
    parts: Vec<Node>,
}

impl Store {
    fn first_in(resolver: &Resolver, folders: &[Node]) -> Result<Option<Self>> {
        for folder in folders {
            let input = Input::of_folder(folder.clone());
            let Identity::Sure(format, _) = resolver.classify(&input) else { continue };
            let parts = format.parts(&input, &Options::default())?;
            let is_a_part = parts.iter().any(|part| part.path() == folder.path());
            let root = folder.parent().filter(|_| is_a_part).unwrap_or_else(|| folder.clone());
            return Ok(Some(Self { input, format, root, parts }));
        }
        Ok(None)
    }

    fn has_a_part_in(&self, folder: &Node) -> bool {
        let is_a_part = |child: &Child| self.parts.iter().any(|part| *child.name == *part.name());
        folder.list().is_ok_and(|children| children.iter().any(is_a_part))
    }
}

/// The root of the one store in each of `descents`. `None` if that takes a search, since they hold other things too.
fn roots_of_store(descents: &[Vec<Node>], stores: &[Option<Store>], aligns: bool) -> Result<Option<Vec<Node>>> {
    let Some(first) = stores.iter().flatten().next() else { return Ok(None) };
    for store in stores.iter().flatten() {
        check_formats(&first.input, first.format, &store.input, store.format)?;
    }
    let mut roots = Vec::new();
    let mut strangers = Vec::new();
    for (descent, store) in descents.iter().zip(stores) {
        let fragment = || descent.iter().find(|folder| first.has_a_part_in(folder));
        match store.as_ref().map(|store| &store.root).or_else(fragment) {
            Some(root) => roots.push(root.clone()),
            None => strangers.extend(descent.first()),
        }
    }
    // Parts that hold other things too have the store under one path, where a search finds it.
    let are_packages = descents.iter().flatten().all(|folder| folder.on_disk().is_empty());
    if !strangers.is_empty() && (are_packages || !aligns) {
        return Ok(None);
    }
    for stranger in strangers {
        let message = format!("it holds nothing of the store {}", first.input.context.location);
        stranger.context().report(
            Finding::harmless(Code::AbsentFromCopy, message).hint("name the folder that holds the store's own folders"),
        );
    }
    Ok(Some(roots))
}

/// Gives all copies of a store the same layout: on a disk its objects lie in folders, and in a bucket at the top.
fn with_one_layout(roots: Vec<Node>, stores: &[Option<Store>]) -> Vec<Node> {
    // What cannot be listed is reported when the store is opened.
    let listings: Vec<_> = roots.iter().map(|root| root.list().unwrap_or_default()).collect();
    let parts: BTreeSet<_> = stores.iter().flatten().flat_map(|store| &store.parts).map(Node::name).collect();
    let parts_in = |listing: &Children, kind: ChildKind| -> Vec<&[u8]> {
        listing.iter().filter(|child| child.kind == kind).filter_map(|child| parts.get(&*child.name).copied()).collect()
    };
    let folders = listings.iter().flat_map(|listing| parts_in(listing, ChildKind::Folder)).collect();
    let spread = |(root, listing)| {
        let is_flat = parts_in(listing, ChildKind::Folder).iter().all(|folder| folder.starts_with(b"."));
        if is_flat { Spread::root(root, &parts_in(listing, ChildKind::File), &folders) } else { root }
    };
    roots.into_iter().zip(&listings).map(spread).collect()
}

/// A folder, and those below it for as long as each holds only one other. What cannot be listed is reported when it is read.
fn descent(top: &Node) -> Vec<Node> {
    let only_folder = |folder: &Node| {
        let children = folder.list().ok()?;
        // What macOS adds to a folder or a zip.
        let mut own = children.iter().filter(|child| !matches!(&*child.name, b".DS_Store" | b"__MACOSX"));
        match (own.next(), own.next()) {
            (Some(Child { name, kind: ChildKind::Folder }), None) => Some(folder.child(name)),
            _ => None,
        }
    };
    std::iter::successors(Some(top.clone()), only_folder).collect()
}
