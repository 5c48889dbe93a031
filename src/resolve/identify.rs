//! Tells the format of an input. A zip, a tar or a carved disk stands for the one thing that it holds.

use std::ops::ControlFlow;

use super::walk::{WalkEvent, walk};
use super::{Depth, Found, Identity, Resolver, nothing_found};
use crate::diagnostics::{Effect, Error, ErrorKind, Result, first_few};
use crate::formats::{Confidence, Detection, Format};
use crate::tree::{Child, ChildKind, Input, Package};

/// How many of several things in a package a message names.
const MAX_NAMED: usize = 8;

/// Gives the input with its format, which may be `forced`, and the package that it was found in.
pub fn identify(
    resolver: &Resolver,
    input: Input,
    forced: Option<&'static dyn Format>,
) -> Result<(Found, Option<Package>)> {
    let here = |error: Error| error.about(&input.context.location);
    let forcing = |input: Input, format| Found {
        input,
        format,
        detection: Detection { confidence: Confidence::Possible, reason: "named by --format" },
    };
    let package = match resolver.classify(&input) {
        _ if input.is_package => None,
        // An archive that has lost its start and holds a tar looks like that tar, so `--format` wins.
        Identity::Package(package) if forced.is_none() || starts_as_package(&input) => Some(package),
        identity => {
            if let Some(format) = forced.filter(|_| input.source().is_none_or(|source| !source.is_empty())) {
                return Ok((forcing(input, format), None));
            }
            let (format, detection) = resolver.format_of(&input, identity).map_err(here)?;
            return Ok((Found { input, format, detection }, None));
        }
    };
    let found = match (only_thing(resolver, &input, package)?, forced, package) {
        (Some(found), None, _) => found,
        (Some(found), Some(format), _) => forcing(found.input, format),
        (None, _, None) => return Err(here(nothing_found())),
        (None, Some(format), _) => forcing(only_file(resolver, &input).map_err(here)?.unwrap_or(input), format),
        (None, None, Some(package)) => {
            let program = if package == Package::Zip { "unzip" } else { "tar" };
            let message = format!("this is a {} archive, which holds nothing that fmtx reads", package.name());
            return Err(here(Error::unsupported(message).hint(format!("unpack it with {program}"))));
        }
    };
    Ok((found, package))
}

fn starts_as_package(input: &Input) -> bool {
    input.source().is_some_and(|source| Package::by_start(source.head()).is_some())
}

/// The one thing in `input` that fmtx reads. `package` is `None` for a carved disk, or for several packages laid over
/// each other.
pub fn only_thing(resolver: &Resolver, input: &Input, package: Option<Package>) -> Result<Option<Found>> {
    let mut sure = Vec::new();
    let mut guessed = Vec::new();
    let mut failed = Vec::new();
    walk(resolver, input, Depth::Packaging, None, &mut |event| {
        match event {
            WalkEvent::Sure(found, _) => sure.push(found),
            WalkEvent::Guessed(found) if sure.is_empty() && guessed.len() <= MAX_NAMED => guessed.push(found),
            WalkEvent::Guessed(found) => found.report_as_guessed(),
            WalkEvent::Failed(context, error) => failed.push((context, error)),
            _ => {}
        }
        let is_hopeless =
            sure.len() > MAX_NAMED || failed.last().is_some_and(|(_, error)| error.kind == ErrorKind::Limit);
        if is_hopeless { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let (mut things, passed_over) = if sure.is_empty() { (guessed, Vec::new()) } else { (sure, guessed) };
    let is_fatal = |(_, error): &(_, Error)| things.is_empty() || error.kind == ErrorKind::Limit;
    let fatal = failed.iter().position(is_fatal).filter(|_| things.len() <= 1).map(|place| failed.remove(place));
    for found in passed_over {
        found.report_as_guessed();
    }
    for (context, error) in failed {
        // A member that is encrypted, or packed by an unknown method, may well be sound.
        let effect = if error.kind == ErrorKind::Unsupported { Effect::None } else { Effect::Incomplete };
        context.report(error.into_finding(effect).and("it is passed over"));
    }
    if things.len() > 1 {
        return Err(several(&things, package).about(&input.context.location));
    }
    if let Some((context, error)) = fatal {
        return Err(error.about(&context.location));
    }
    Ok(things.pop())
}

/// The file of a package that has no other.
fn only_file(resolver: &Resolver, input: &Input) -> Result<Option<Input>> {
    let mut node = resolver.enter_file(input.clone())?;
    loop {
        match node.list()?.as_slice() {
            [Child { name, kind: ChildKind::Folder }] => node = node.child(name),
            [Child { name, kind: ChildKind::File }] => return resolver.open_file(node.child(name)).map(Some),
            _ => return Ok(None),
        }
    }
}

fn several(things: &[Found], package: Option<Package>) -> Error {
    let names = first_few(things.iter().map(|found| &found.input.context.location), MAX_NAMED);
    let it = package.map_or("it".into(), |package| format!("this {} archive", package.name()));
    Error::unsupported(format!("{it} holds several things that fmtx reads: {names}"))
        .hint("name one of them as INPUT, or pass -r for all")
}
