//! Tells the format of an input. A zip, a tar or a disk stands for the one thing that it holds.

use std::ops::ControlFlow;

use super::walk::{WalkEvent, walk};
use super::{Depth, Found, Identity, Resolver, nothing_found};
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Finding, Result, Search, Sought, counted, first_few};
use crate::formats::{Confidence, Detection, Format};
use crate::source::Context;
use crate::tree::disk::{DiskKind, TRY_CARVING};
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
        (None, None, Some(Package::Disk(_))) => {
            return Err(here(
                Error::unsupported("nothing that fmtx reads is among the files of this disk").hint(TRY_CARVING),
            ));
        }
        (None, None, Some(package)) => {
            let program = if package == Package::Zip { "unzip" } else { "tar" };
            let message = format!("this is a {} archive, which holds nothing that fmtx reads", package.name());
            return Err(here(Error::unsupported(message).hint(format!("unpack it with {program}"))));
        }
    };
    Ok((found, package))
}

fn starts_as_package(input: &Input) -> bool {
    input
        .source()
        .is_some_and(|source| Package::by_start(source.head()).is_some() || DiskKind::by_start(source).is_some())
}

/// What a search for the one thing in a package has met.
#[derive(Default)]
struct Met {
    sure: Vec<Found>,
    guessed: Vec<Found>,
    failed: Vec<(Context, Error)>,
    /// How many files of a disk were left closed, and how many of those are zips, tars or compressed by their names.
    unopened: u64,
    packed: u64,
}

impl Met {
    fn by_walking(resolver: &Resolver, input: &Input, depth: Depth) -> Self {
        let mut met = Self::default();
        let _search = Search::start(&*input.context.progress, Sought::Files);
        walk(resolver, input, depth, None, &mut |event| {
            match event {
                WalkEvent::Sure(found, _) => met.sure.push(found),
                WalkEvent::Guessed(found) if met.sure.is_empty() && met.guessed.len() <= MAX_NAMED => {
                    met.guessed.push(found)
                }
                WalkEvent::Guessed(found) => found.report_as_guessed(),
                WalkEvent::Failed(context, error) => met.failed.push((context, error)),
                WalkEvent::Unopened { is_packed } => {
                    met.unopened += 1;
                    met.packed += u64::from(is_packed);
                }
                WalkEvent::Used(_) => {}
            }
            let is_hopeless = met.sure.len() > MAX_NAMED
                || met.failed.last().is_some_and(|(_, error)| error.kind == ErrorKind::Limit);
            if is_hopeless { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        met
    }

    /// Whether the files that were left closed cannot change the answer: a store was found, or several things.
    fn is_enough(&self) -> bool {
        self.unopened == 0 || self.sure.len() > 1 || self.sure.iter().any(|found| found.input.source().is_none())
    }
}

/// The one thing in `input` that fmtx reads. `package` is `None` for a carved disk, or for several packages laid over
/// each other.
pub fn only_thing(resolver: &Resolver, input: &Input, package: Option<Package>) -> Result<Option<Found>> {
    let by_folders = Some(Met::by_walking(resolver, input, Depth::Folders)).filter(Met::is_enough);
    let Met { sure, guessed, mut failed, packed, .. } =
        by_folders.unwrap_or_else(|| Met::by_walking(resolver, input, Depth::Packaging));
    if packed > 0 {
        let message = format!("not opened: {} on this disk; -r searches inside", counted(packed, "packed file"));
        input.context.report(Finding::harmless(Code::Info, message));
    }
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
    let it = match package {
        None => "it".into(),
        Some(Package::Disk(_)) => "this disk".into(),
        Some(package) => format!("this {} archive", package.name()),
    };
    Error::unsupported(format!("{it} holds several things that fmtx reads: {names}"))
        .hint("name one of them as INPUT, or pass -r for all")
}
