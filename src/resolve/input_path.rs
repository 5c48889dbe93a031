//! Follows a path that the user gave: on a disk or in a bucket, then into other files or into what is carved from one.

use std::io;
use std::path::{Component, Path};

use super::identify::only_thing;
use super::{Found, Identity, Resolver, split};
use crate::carve::carve;
use crate::copies::attach_copies;
use crate::diagnostics::{Error, Progress, Result};
use crate::formats::atbak;
use crate::source::{Context, Mapfile};
use crate::tree::bucket::{self, Address};
use crate::tree::{Body, ChildKind, Input, Local, absent};

pub enum InputPath<'a> {
    /// The part that is on disk, and the names that go on inside it.
    Disk(&'a Path, Vec<&'a [u8]>),
    Bucket(Address<'a>),
}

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

impl<'a> InputPath<'a> {
    pub fn parse(argument: &'a Path) -> Result<Self> {
        Ok(Address::parse(argument)?.map_or_else(|| Self::local(argument), Self::Bucket))
    }

    pub fn local(argument: &'a Path) -> Self {
        let (start, names) = split_path(argument);
        Self::Disk(start, names)
    }

    /// The part that is on disk. `None` for a bucket.
    pub fn on_disk(&self) -> Option<&'a Path> {
        if let Self::Disk(start, _) = self { Some(start) } else { None }
    }

    /// Opens the file or folder that the path starts with, in `context`. An error names where it was met.
    pub fn open(&self, resolver: &Resolver, context: &Context, mapfile: Option<&Mapfile>) -> Result<OpenedPath<'a>> {
        let (input, names) = match self {
            Self::Disk(start, names) => {
                resolver.warn_if_split(&Local::node(start, context.clone()));
                let input = Input::open(start, mapfile, context.clone());
                (input.map_err(|error| error.about(&context.location))?, names.clone())
            }
            Self::Bucket(address) => {
                let credentials = atbak::Exports { address, options: &resolver.options };
                bucket::open(address, &credentials, mapfile, context.clone())?
            }
        };
        if mapfile.is_some() && input.source().is_none() {
            let hint = "a mapfile NAME.map beside a file NAME is used by itself, also with -r";
            return Err(Error::usage("--mapfile is for one file, and this is a folder")
                .hint(hint)
                .about(&context.location));
        }
        Ok(OpenedPath { input, names })
    }
}

/// The opened start of a path, and the names that go on inside it.
pub struct OpenedPath<'a> {
    input: Input,
    names: Vec<&'a [u8]>,
}

impl OpenedPath<'_> {
    /// As [`OpenedPath::follow`], with `others` as further copies or parts. See [`attach_copies`] for `aligns`.
    pub fn follow_with(
        self,
        others: Vec<Self>,
        resolver: &Resolver,
        carving: Option<&dyn Progress>,
        aligns: bool,
    ) -> Result<Input> {
        if let Some(warning) = split::about_other_parts(&self.input, others.iter().map(|other| &other.input)) {
            self.input.context.report(warning);
        }
        if carving.is_none() && !self.names.is_empty() && others.iter().all(|other| self.goes_on_in(other, resolver)) {
            let input =
                attach_copies(resolver, self.input, others.into_iter().map(|other| other.input).collect(), false)?;
            return Self { input, names: self.names }.follow(resolver, None);
        }
        let input = self.follow(resolver, carving)?;
        // Another copy that is a folder is read as it is, and not carved.
        let follow = |other: Self| {
            let carving = carving.filter(|_| other.input.source().is_some());
            other.follow(resolver, carving)
        };
        attach_copies(resolver, input, others.into_iter().map(follow).collect::<Result<_>>()?, aligns)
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

    /// Opens what the path leads to. With `carving`, the path is followed through folders, zips and tars as far as they have its
    /// names, and what it has reached then is carved.
    pub fn follow(self, resolver: &Resolver, carving: Option<&dyn Progress>) -> Result<Input> {
        let Self { mut input, names } = self;
        let mut names = names.as_slice();
        if let Some(progress) = carving {
            while let [name, rest @ ..] = names
                && (input.source().is_none() || matches!(resolver.classify(&input), Identity::Package(_)))
                && let Some(inner) = step(resolver, &input, name, rest.is_empty())?
            {
                input = inner;
                names = rest;
            }
            input = carve(resolver, &input, progress).map_err(|error| error.about(&input.context.location))?;
        }
        let whole = input.context.location.join(&names.join(&b'/'));
        for (place, name) in names.iter().enumerate() {
            input = step(resolver, &input, name, place + 1 == names.len())?.ok_or_else(|| absent().about(&whole))?;
        }
        Ok(input)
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
        (Identity::Sure(format, detection), Body::Folder(folder)) if !format.is_part_of_store(folder) => {
            Some(Found { input: input.clone(), format, detection })
        }
        _ => None,
    }
}
