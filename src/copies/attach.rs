//! Puts what `--with` names behind INPUT, and refuses what is no copy or part of it. Folders and packages are laid over each other.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::sharded::ShardedView;
use crate::diagnostics::{Code, Error, Finding, Result};
use crate::formats::{Format, Options};
use crate::resolve::{Identity, Resolver, identify};
use crate::source::{Holes, SECTOR, Source, is_all_zeros};
use crate::tree::{Body, Child, ChildKind, Children, Input, Node, Other, Overlay, Package};

/// Returns INPUT with `others` behind it. With `aligns`, a store is matched with its copies even if they lie deeper in
/// their packages or folders. Without it, paths stay as they are, which `-r` and a path into INPUT need.
pub fn attach_copies(resolver: &Resolver, input: Input, others: Vec<Input>, aligns: bool) -> Result<Input> {
    if others.is_empty() {
        return Ok(input);
    }
    // Two disks seldom have a store under the same path. One on which it is not found may still lend files by their paths.
    let aligned = |copy: Input| {
        if aligns && matches!(resolver.classify(&copy), Identity::Package(Package::Disk(_))) {
            return identify(resolver, copy.clone(), None).map_or(copy, |(found, _)| found.input);
        }
        copy
    };
    let (input, others) = (aligned(input), Vec::from_iter(others.into_iter().map(aligned)));
    let holds_files =
        |input: &Input| input.source().is_none() || matches!(resolver.classify(input), Identity::Package(_));
    if holds_files(&input) && others.iter().all(holds_files) {
        return attach_trees(resolver, &input, &others, aligns);
    }
    // Beside a plain file, a package stands for the one file in it. But one with that file's length is more likely an
    // archive that has lost its start, and holds a tar.
    let plain = others.iter().chain([&input]).filter(|copy| !holds_files(copy));
    let lengths: Vec<_> = plain.filter_map(|copy| copy.source().map(Source::len)).collect();
    let as_file = |input: Input| {
        if holds_files(&input) && input.source().is_some_and(|package| !lengths.contains(&package.len())) {
            return identify(resolver, input, None).map(|(found, _)| found.input);
        }
        Ok(input)
    };
    let input = as_file(input)?;
    let others: Vec<_> = others.into_iter().map(as_file).collect::<Result<_>>()?;
    for (place, other) in others.iter().enumerate() {
        // INPUT itself may be too damaged to tell what it is.
        for earlier in [&input].into_iter().chain(others.iter().take(place)) {
            check_files(resolver, earlier, other)?;
        }
    }
    Ok(Input { others: others.into_iter().map(|other| Other::Named(Arc::new(other))).collect(), ..input })
}

fn refusal(input: &Input, other: &Input, why: &str) -> Error {
    let message =
        format!("--with {}: it is no copy or part of {}: {why}", other.context.location, input.context.location);
    Error::usage(message)
        .hint("--with is for copies or parts of one thing; read other things one at a time, or with -r")
}

fn check_formats(input: &Input, format: &dyn Format, other: &Input, other_format: &dyn Format) -> Result<()> {
    if format.name() == other_format.name() {
        return Ok(());
    }
    Err(refusal(input, other, &format!("it is {}, and that is {}", other_format.name(), format.name())))
}

fn check_files(resolver: &Resolver, input: &Input, other: &Input) -> Result<()> {
    let (source, other_source) = match (input.source(), other.source()) {
        (Some(source), Some(other)) => (source, other),
        (Some(_), None) => return Err(refusal(input, other, "it is a folder, and that is a file")),
        (None, _) => return Err(refusal(input, other, "it is a file, and that is a folder")),
    };
    let format = match (resolver.classify(input), resolver.classify(other)) {
        (Identity::Sure(format, _), Identity::Sure(other_format, _)) => {
            check_formats(input, format, other, other_format)?;
            format
        }
        (_, Identity::Foreign(kind)) => return Err(refusal(input, other, &kind.into_error().to_string())),
        (Identity::Sure(format, _), Identity::Unknown) | (Identity::Unknown, Identity::Sure(format, _))
            if !may_be_one_file(source, other_source)? =>
        {
            let why = format!("only one of them is {}, and they have nothing in common", format.name());
            return Err(refusal(input, other, &why));
        }
        (Identity::Sure(format, _), _) | (_, Identity::Sure(format, _)) => format,
        _ => return Ok(()),
    };
    if !format.as_mergeable().may_be_copies(source, other_source)? {
        return Err(refusal(input, other, "it is another medium, by its kind, its label or its random word"));
    }
    Ok(())
}

/// Whether two files may be copies though one has lost its start: they have the same length or share a sector, or one
/// is blank.
fn may_be_one_file(one: &Source, other: &Source) -> Result<bool> {
    const COMPARED: u64 = 1 << 20;
    let mut holes = Holes::default();
    let start = one.salvage(0..COMPARED, &mut holes)?;
    let other_start = other.salvage(0..COMPARED, &mut holes)?;
    let pairs = start.chunks(SECTOR).zip(other_start.chunks(SECTOR));
    let mut telling = pairs.filter(|(one, other)| !is_all_zeros(one) && !is_all_zeros(other)).peekable();
    let is_alike = |(one, other): (&[u8], &[u8])| one.starts_with(other) || other.starts_with(one);
    Ok(one.len() == other.len() || telling.peek().is_none() || telling.any(is_alike))
}

fn attach_trees(resolver: &Resolver, input: &Input, others: &[Input], aligns: bool) -> Result<Input> {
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
        stores.push(FoundStore::first_in(resolver, descent)?);
    }
    let roots = roots_of_store(&descents, &stores, aligns)?;
    let is_package = roots.is_none() && (input.is_package || input.source().is_some());
    let layers = roots.map_or(layers, |roots| with_one_layout(roots, &stores));
    let context = layers.first().map_or(input.context.clone(), Node::context);
    Ok(Input { is_package, ..Input::of_folder(Overlay::root(layers, context)) })
}

/// A folder that is a store by itself, if perhaps not a whole one.
struct FoundStore {
    input: Input,
    format: &'static dyn Format,
    /// The folder that holds its parts. ebakup's `db` counts as a store, but needs the `content` beside it.
    root: Node,
    parts: Vec<Node>,
}

impl FoundStore {
    fn first_in(resolver: &Resolver, folders: &[Node]) -> Result<Option<Self>> {
        for folder in folders {
            let input = Input::of_folder(folder.clone());
            let Identity::Sure(format, _) = resolver.classify(&input) else { continue };
            let parts = format.store_parts(&input, &Options::default())?;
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
fn roots_of_store(descents: &[Vec<Node>], stores: &[Option<FoundStore>], aligns: bool) -> Result<Option<Vec<Node>>> {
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
fn with_one_layout(roots: Vec<Node>, stores: &[Option<FoundStore>]) -> Vec<Node> {
    // What cannot be listed is reported when the store is opened.
    let listings: Vec<_> = roots.iter().map(|root| root.list().unwrap_or_default()).collect();
    let parts: BTreeSet<_> = stores.iter().flatten().flat_map(|store| &store.parts).map(Node::name).collect();
    let parts_in = |listing: &Children, kind: ChildKind| -> Vec<&[u8]> {
        listing.iter().filter(|child| child.kind == kind).filter_map(|child| parts.get(&*child.name).copied()).collect()
    };
    let folders = listings.iter().flat_map(|listing| parts_in(listing, ChildKind::Folder)).collect();
    let spread = |(root, listing)| {
        let is_flat = parts_in(listing, ChildKind::Folder).iter().all(|folder| folder.starts_with(b"."));
        if is_flat { ShardedView::root(root, &parts_in(listing, ChildKind::File), &folders) } else { root }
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
