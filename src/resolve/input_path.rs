//! Follows a path that the user gave: on a disk or in a bucket, then into other files or into what is carved from one.

use std::io;
use std::path::{Component, Path, PathBuf};

use super::identify::only_thing;
use super::split::about_other_parts;
use super::target::refuse_target_in;
use super::{Found, Identity, Resolver};
use crate::carve::carve;
use crate::copies::attach_copies;
use crate::diagnostics::{Error, Location, Result};
use crate::formats::atbak;
use crate::source::{Context, Mapfile};
use crate::tree::bucket::{self, Address};
use crate::tree::disk::DiskKind;
use crate::tree::{Body, ChildKind, Input, Local, Package, absent};

/// Splits `path` into the start that is on disk, and the names that go on inside that.
pub fn split_path(path: &Path) -> (&Path, Vec<&[u8]>) {
    let is_absent = |path: &Path| {
        let error = path.symlink_metadata().err().map(|error| error.kind());
        matches!(error, Some(io::ErrorKind::NotFound | io::ErrorKind::NotADirectory | io::ErrorKind::InvalidFilename))
    };
    let on_disk = path.ancestors().filter(|start| !start.as_os_str().is_empty()).find(|start| !is_absent(start));
    let Some((start, rest)) = on_disk.and_then(|start| Some((start, path.strip_prefix(start).ok()?))) else {
        return (path, Vec::new());
    };
    let names = rest.components().filter(|name| *name != Component::CurDir);
    (start, names.map(|name| name.as_os_str().as_encoded_bytes()).collect())
}

/// The part of an argument that is on disk. `None` for a bucket.
pub fn on_disk(argument: &Path) -> Result<Option<&Path>> {
    Ok(Address::parse(argument)?.is_none().then(|| split_path(argument).0))
}

/// What the options say about opening an INPUT.
#[derive(Default)]
pub struct OpenOptions<'a> {
    /// The other copies or parts.
    pub others: &'a [PathBuf],
    pub mapfile: Option<&'a Path>,
    pub is_carving: bool,
    pub is_recursive: bool,
}

/// Opens what an argument leads to. Each file or folder that the user has named gets `context`, with its own location.
pub fn open_input(resolver: &Resolver, argument: &Path, context: &Context, options: &OpenOptions) -> Result<Input> {
    let OpenOptions { is_carving, is_recursive, .. } = *options;
    let mapfile = options.mapfile.map(Mapfile::open).transpose()?;
    let own = OpenedPath::open(resolver, argument, context, mapfile.as_ref())?;
    let others: Vec<_> =
        options.others.iter().map(|other| OpenedPath::open(resolver, other, context, None)).collect::<Result<_>>()?;
    if let Some(warning) = about_other_parts(&own.input, others.iter().map(|other| &other.input)) {
        own.input.context.report(warning);
    }
    if !is_carving && !own.names.is_empty() && others.iter().all(|other| own.goes_on_in(other, resolver)) {
        let input = attach_copies(resolver, own.input, others.into_iter().map(|other| other.input).collect(), false)?;
        return OpenedPath { input, names: own.names }.follow(resolver, false);
    }
    let input = own.follow(resolver, is_carving)?;
    // Another copy that is a folder is read as it is, and not carved.
    let follow = |other: OpenedPath| {
        let is_carving = is_carving && other.input.source().is_some();
        other.follow(resolver, is_carving)
    };
    attach_copies(resolver, input, others.into_iter().map(follow).collect::<Result<_>>()?, !is_recursive)
}

/// The opened start of a path, and the names that go on inside it.
struct OpenedPath<'a> {
    input: Input,
    names: Vec<&'a [u8]>,
}

impl<'a> OpenedPath<'a> {
    /// Opens the file or folder that the path starts with. An error names where it was met.
    fn open(resolver: &Resolver, argument: &'a Path, context: &Context, mapfile: Option<&Mapfile>) -> Result<Self> {
        let context = Context { location: location_of(argument)?, ..context.clone() };
        let (input, names) = match Address::parse(argument)? {
            Some(address) => {
                let credentials = atbak::Exports { address: &address, options: &resolver.options };
                bucket::open(&address, &credentials, mapfile, context.clone())?
            }
            None => {
                let (start, names) = split_path(argument);
                resolver.warn_if_split(&Local::node(start, context.clone()));
                (Input::open(start, mapfile, context.clone()).map_err(|error| error.about(&context.location))?, names)
            }
        };
        if mapfile.is_some() && input.source().is_none() {
            let hint = "a mapfile NAME.map beside a file NAME is used by itself, also with -r";
            return Err(Error::usage("--mapfile is for one file, and this is a folder")
                .hint(hint)
                .about(&context.location));
        }
        Ok(Self { input, names })
    }

    /// Whether `other` is a copy or part of this path's first file, so that the rest of the path leads through both.
    fn goes_on_in(&self, other: &Self, resolver: &Resolver) -> bool {
        let is_alike = || match (resolver.classify(&self.input), resolver.classify(&other.input)) {
            (Identity::Package(_), Identity::Package(_)) => true,
            (Identity::Sure(own, _), Identity::Sure(other, _)) => own.name() == other.name(),
            _ => false,
        };
        (other.names.is_empty() || other.names == self.names) && is_alike()
    }

    /// Opens what the path leads to. With `is_carving`, the path is followed through folders, zips, tars and partition tables as far as they
    /// have its names, and what it has reached then is carved.
    fn follow(self, resolver: &Resolver, is_carving: bool) -> Result<Input> {
        let Self { mut input, names } = self;
        let mut names = names.as_slice();
        if is_carving {
            while let [name, rest @ ..] = names
                && leads_to_what_is_carved(resolver, &input, name)
                && let Some(inner) = step(resolver, &input, name, rest.is_empty())?
            {
                input = inner;
                names = rest;
            }
            if let Body::Folder(folder) = &input.body {
                refuse_target_in(std::slice::from_ref(folder), b"", &input.context, &resolver.options)
                    .map_err(|error| error.about(&input.context.location))?;
            }
            input = carve(&resolver.formats, &resolver.options, &input)
                .map_err(|error| error.about(&input.context.location))?;
        }
        let whole = input.context.location.join(&names.join(&b'/'));
        for (place, name) in names.iter().enumerate() {
            input = step(resolver, &input, name, place + 1 == names.len())?.ok_or_else(|| absent().about(&whole))?;
        }
        Ok(input)
    }
}

/// Whether a path with `--carve` may go on to `name` in `input`. On a disk, any name but a partition's is that of a find.
fn leads_to_what_is_carved(resolver: &Resolver, input: &Input, name: &[u8]) -> bool {
    input.source().is_none()
        || match resolver.classify(input) {
            Identity::Package(Package::Disk(kind)) => {
                kind == DiskKind::Partitions && matches!(name, [b'p', b'1'..=b'9', ..])
            }
            identity => matches!(identity, Identity::Package(_)),
        }
}

/// Opens `name` in a folder or a file. It may also lie in the store that the folder is, or in the one thing that a package holds.
fn step(resolver: &Resolver, input: &Input, name: &[u8], is_last: bool) -> Result<Option<Input>> {
    let here = |error: Error| error.about(&input.context.location);
    let folder = match &input.body {
        Body::Folder(folder) => folder.clone(),
        Body::File(_) => resolver.enter_file(input.clone()).map_err(here)?,
    };
    let children = folder.list().map_err(here)?;
    let same_path = children.iter().filter(|child| *child.name == *name);
    if let Some(child) = same_path.min_by_key(|child| (child.kind == ChildKind::Folder) == is_last) {
        let node = folder.child(name);
        let location = node.context().location;
        let opened =
            if child.kind == ChildKind::Folder { Ok(Input::of_folder(node)) } else { resolver.open_file(node) };
        return opened.map(Some).map_err(|error| error.about(location));
    }
    let Some(Found { input: archive, format, .. }) = archive_at(resolver, input) else { return Ok(None) };
    let location = archive.context.location.clone();
    let root = resolver.enter(format, archive).map_err(|error| error.about(location))?;
    step(resolver, &Input::of_folder(root), name, is_last)
}

/// The archive that `input` stands for. `None` also where that cannot be told, and the name is then reported as absent.
fn archive_at(resolver: &Resolver, input: &Input) -> Option<Found> {
    match (resolver.classify(input), &input.body) {
        _ if input.is_package => only_thing(resolver, input, None).ok()?,
        (Identity::Package(package), _) => only_thing(resolver, input, Some(package)).ok()?,
        (Identity::Sure(format, detection), Body::Folder(folder))
            if !format.as_backup().is_some_and(|backup| backup.is_part_of_store(folder)) =>
        {
            Some(Found { input: input.clone(), format, detection })
        }
        _ => None,
    }
}

/// The location of the file, folder or bucket that an argument starts with.
pub fn location_of(input: &Path) -> Result<Location> {
    Ok(Location::of(on_disk(input)?.unwrap_or(input)))
}
