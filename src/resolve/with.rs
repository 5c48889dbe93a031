//! Lays what `--with` names under INPUT, and refuses what is no copy or part of it.

use std::sync::Arc;

use super::resolver::Identity;
use super::{Found, Resolver, identify};
use crate::diagnostics::{Error, Finding, Result};
use crate::formats::{Format, Options};
use crate::input::{Body, Child, ChildKind, Input, Node, Other, Overlay, Source};

/// Gives INPUT with `others` behind it. With `aligns`, a store is matched with its copies even if they lie deeper in their
/// packages or folders. Without it, paths stay as they are, which `-r` and a path into INPUT need.
pub fn lay(resolver: &Resolver, input: Input, others: Vec<Input>, aligns: bool) -> Result<Input> {
    if others.is_empty() {
        return Ok(input);
    }
    let holds_files =
        |input: &Input| input.source().is_none() || matches!(resolver.classify(input), Identity::Package(_));
    if holds_files(&input) && others.iter().all(holds_files) {
        return lay_trees(resolver, &input, &others, aligns);
    }
    // Beside a plain file, a package stands for the one file in it. One of that file's length is rather an archive that has
    // lost its start, and holds a tar.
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

fn other_formats(input: &Input, format: &dyn Format, other: &Input, other_format: &dyn Format) -> Result<()> {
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
            other_formats(input, format, other, other_format)?;
            format
        }
        (_, Identity::Foreign(kind)) => return Err(refusal(input, other, &kind.into_error().message)),
        // A copy that has lost its start is known by its length, and an empty one may be of anything.
        (Identity::Sure(format, _), Identity::Unknown) | (Identity::Unknown, Identity::Sure(format, _))
            if source.len() != other_source.len() && !source.is_empty() && !other_source.is_empty() =>
        {
            let why = format!("only one of them is {}, and they differ in length", format.name());
            return Err(refusal(input, other, &why));
        }
        (Identity::Sure(format, _), _) | (_, Identity::Sure(format, _)) => format,
        _ => return Ok(()),
    };
    if !format.may_be_copies(source, other_source)? {
        return Err(refusal(input, other, "it is another medium, by its kind, its label or its random word"));
    }
    Ok(())
}

fn lay_trees(resolver: &Resolver, input: &Input, others: &[Input], aligns: bool) -> Result<Input> {
    let mut layers = Vec::new();
    for copy in [input].into_iter().chain(others) {
        layers.push(match &copy.body {
            Body::Folder(folder) => folder.clone(),
            Body::File(_) => resolver.enter_file(copy.clone()).map_err(|error| error.about(&copy.context.location))?,
        });
    }
    let roots = if aligns { roots_of_store(resolver, &layers)? } else { None };
    let is_package = roots.is_none() && (input.is_package || input.source().is_some());
    let layers = roots.unwrap_or(layers);
    let context = layers.first().map_or(input.context.clone(), Node::context);
    Ok(Input { is_package, ..Input::of_folder(Overlay::root(layers, context)) })
}

/// Where one store lies in each of `layers`. `None` if that takes a search, since they hold other things too.
fn roots_of_store(resolver: &Resolver, layers: &[Node]) -> Result<Option<Vec<Node>>> {
    let descents: Vec<_> = layers.iter().map(descent).collect();
    let store_in = |descent: &Vec<Node>| {
        descent.iter().map(|folder| Input::of_folder(folder.clone())).find_map(|input| {
            match resolver.classify(&input) {
                Identity::Sure(format, detection) => Some(Found { input, format, detection }),
                _ => None,
            }
        })
    };
    let stores: Vec<_> = descents.iter().map(store_in).collect();
    let Some(first) = stores.iter().flatten().next() else { return Ok(None) };
    let parts = first.format.parts(&first.input, &Options::default())?;
    let has_a_part = |folder: &&Node| {
        let is_a_part = |child: &Child| parts.iter().any(|part| *child.name == *part.name());
        folder.list().is_ok_and(|children| children.iter().any(is_a_part))
    };
    let mut roots = Vec::new();
    for (descent, store) in descents.iter().zip(&stores) {
        if let Some(store) = store {
            other_formats(&first.input, first.format, &store.input, store.format)?;
        }
        let top = store.as_ref().and_then(|store| store.input.place.as_ref());
        // ebakup's `db` counts as a store by itself, and needs the `content` beside it.
        let above = top.and_then(Node::parent).filter(|_| !top.iter().any(has_a_part));
        roots.push(above.or(top.or_else(|| descent.iter().find(has_a_part)).cloned()));
    }
    if roots.iter().all(Option::is_some) {
        return Ok(Some(roots.into_iter().flatten().collect()));
    }
    // Parts that hold other things too have the store under one path.
    if layers.iter().any(|layer| layer.on_disk().is_empty()) {
        return Ok(None);
    }
    for (layer, _) in layers.iter().zip(&roots).filter(|(_, root)| root.is_none()) {
        let message = format!("it holds nothing of the store {}", first.input.context.location);
        layer.context().report(Finding::warning(message).hint("name the folder that holds the store's own folders"));
    }
    Ok(Some(roots.into_iter().zip(layers).map(|(root, layer)| root.unwrap_or_else(|| layer.clone())).collect()))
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
