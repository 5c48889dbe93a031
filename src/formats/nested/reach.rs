//! From the path that the user gave to one input and its format.

use std::io;
use std::ops::ControlFlow;
use std::path::{Component, Path};

use super::carve::{Meter, carve};
use super::explorer::{Explorer, Found, Identity};
use super::finds::nothing_found;
use super::walk::{Depth, Sighting};
use crate::archive::{Error, ErrorKind, Finding, Result};
use crate::formats::{self, Bid, Confidence, Format};
use crate::input::{Body, Child, ChildKind, Input, Local, Node, Package, Way, absent};

/// How many of several things in a package a message names.
const NAMED: usize = 8;

/// The start of `path` that is on disk, and the names that go on inside that.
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

impl Explorer {
    /// As [`Explorer::go_down`], but the first file on the way is carved, unless it is a zip or tar that has the next name.
    pub fn go_down_carving(&self, mut input: Input, mut names: &[&[u8]], meter: &dyn Meter) -> Result<Input> {
        while let [name, rest @ ..] = names
            && (input.source().is_none() || matches!(self.identify(&input), Identity::Package(_)))
            && let Some(inner) = self.step(input.clone(), name, rest.is_empty())?
        {
            (input, names) = (inner, rest);
        }
        if input.source().is_none() && !names.is_empty() {
            return self.go_down(input, names);
        }
        self.go_down(self.carved(&input, meter)?, names)
    }

    /// All that is found in a file's raw bytes.
    pub fn carved(&self, input: &Input, meter: &dyn Meter) -> Result<Input> {
        let root = carve(&self.formats, &self.options, input, meter).map_err(|error| error.about(&input.way.shown))?;
        Ok(Input { is_carved: true, ..Input::of_folder(root) })
    }

    /// Opens a path that is on disk, and that `way` leads to.
    pub fn open_start(&self, start: &Path, way: Way) -> Result<Input> {
        self.warn_if_split(&Local::node(start, way.clone()));
        Input::open(start, way.clone()).map_err(|error| error.about(&way.shown))
    }

    /// An error says where it was met.
    pub fn go_down(&self, mut input: Input, names: &[&[u8]]) -> Result<Input> {
        let whole = input.way.on_to(&names.join(&b'/')).shown;
        for (place, name) in names.iter().enumerate() {
            input = self.step(input, name, place + 1 == names.len())?.ok_or_else(|| absent().about(&whole))?;
        }
        Ok(input)
    }

    /// What `name` means in a folder or a file. It may also lie in the store that the folder is, or in the one thing that
    /// a package holds.
    fn step(&self, input: Input, name: &[u8], is_last: bool) -> Result<Option<Input>> {
        let here = |error: Error| error.about(&input.way.shown);
        let folder = match &input.body {
            Body::Folder(folder) => folder.clone(),
            Body::File(_) => self.enter_file(input.clone()).map_err(here)?,
        };
        let children = folder.list().map_err(here)?;
        let namesakes = children.iter().filter(|child| *child.name == *name);
        if let Some(child) = namesakes.min_by_key(|child| (child.kind == ChildKind::Folder) == is_last) {
            let node = folder.child(name);
            let shown = node.way().shown;
            let opened =
                if child.kind == ChildKind::Folder { Ok(Input::of_folder(node)) } else { self.open_file(node) };
            return opened.map(Some).map_err(|error| error.about(shown));
        }
        let Some(Found { input: archive, format, .. }) = self.archive_at(&input) else { return Ok(None) };
        let shown = archive.way.shown.clone();
        let root = self.enter(format, archive).map_err(|error| error.about(shown))?;
        self.step(Input::of_folder(root), name, is_last)
    }

    /// `None` also where that cannot be told, and the name is then reported as absent.
    fn archive_at(&self, input: &Input) -> Option<Found> {
        let is_store = |folder: Node| matches!(self.identify(&Input::of_folder(folder)), Identity::Sure(..));
        match (self.identify(input), &input.body) {
            _ if input.is_carved => self.only_thing(input, None).ok()?,
            (Identity::Package(package), _) => self.only_thing(input, Some(package)).ok()?,
            // A folder of a store's objects looks like a store, but a name that is absent from it means an object.
            (Identity::Sure(format, bid), Body::Folder(folder))
                if folder.name().len() != 2 || !folder.parent().is_some_and(is_store) =>
            {
                Some(Found { input: input.clone(), format, bid })
            }
            _ => None,
        }
    }

    /// Tells an input's format, unless that is `forced`. A package stands for the one thing that it holds.
    pub fn settle(&self, input: Input, forced: Option<&'static dyn Format>) -> Result<(Found, Option<Package>)> {
        let here = |error: Error| error.about(&input.way.shown);
        let forcing = |input: Input, format| Found {
            input,
            format,
            bid: Bid { confidence: Confidence::Possible, reason: "named by --format" },
        };
        if input.is_carved {
            let found = self.only_thing(&input, None)?.ok_or_else(|| here(nothing_found()))?;
            let found = match forced {
                Some(format) => forcing(found.input, format),
                None => found,
            };
            return Ok((found, None));
        }
        let Identity::Package(package) = self.identify(&input) else {
            let found = match forced.filter(|_| input.source().is_none_or(|source| !source.is_empty())) {
                Some(format) => forcing(input, format),
                None => formats::detect(&self.formats, &input).map_err(here).map(|(format, bid)| Found {
                    input: input.clone(),
                    format,
                    bid,
                })?,
            };
            return Ok((found, None));
        };
        let found = match (self.only_thing(&input, Some(package))?, forced) {
            (Some(found), None) => found,
            (Some(found), Some(format)) => forcing(found.input, format),
            (None, Some(format)) => forcing(self.only_file(&input).map_err(here)?.unwrap_or(input), format),
            (None, None) => {
                let (name, program) = (package.name(), if package == Package::Zip { "unzip" } else { "tar" });
                let message = format!("this is a {name} archive, which holds nothing that fmtx reads");
                return Err(here(Error::input(message).hint(format!("unpack it with {program}"))));
            }
        };
        Ok((found, Some(package)))
    }

    /// `package` is `None` for what was carved.
    fn only_thing(&self, input: &Input, package: Option<Package>) -> Result<Option<Found>> {
        let (mut sure, mut guessed, mut closed) = (Vec::new(), Vec::new(), Vec::new());
        self.walk(input, Depth::Packaging, &mut |sighting| {
            match sighting {
                Sighting::Sure(found, _) => sure.push(found),
                Sighting::Guessed(found) if guessed.len() <= NAMED => guessed.push(found),
                Sighting::Closed(way, error) if closed.len() <= NAMED || error.kind == ErrorKind::Limit => {
                    closed.push((way, error))
                }
                _ => {}
            }
            let is_hopeless =
                sure.len() > NAMED || closed.last().is_some_and(|(_, error)| error.kind == ErrorKind::Limit);
            if is_hopeless { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let mut things = if sure.is_empty() { guessed } else { sure };
        if things.len() > 1 {
            return Err(several(&things, package).about(&input.way.shown));
        }
        let fatal = closed.iter().position(|(_, error)| things.is_empty() || error.kind == ErrorKind::Limit);
        if let Some((way, error)) = fatal.and_then(|place| closed.get(place)) {
            return Err(error.clone().about(&way.shown));
        }
        for (way, error) in closed {
            way.note(Finding::warning(format!("passed over: {error}")));
        }
        Ok(things.pop())
    }

    /// The file of a package that has no other.
    fn only_file(&self, input: &Input) -> Result<Option<Input>> {
        let mut node = self.enter_file(input.clone())?;
        loop {
            match node.list()?.as_slice() {
                [Child { name, kind: ChildKind::Folder }] => node = node.child(name),
                [Child { name, kind: ChildKind::File }] => return self.open_file(node.child(name)).map(Some),
                _ => return Ok(None),
            }
        }
    }
}

fn several(things: &[Found], package: Option<Package>) -> Error {
    let mut names: Vec<_> = things.iter().take(NAMED).map(|found| found.input.way.shown.as_str()).collect();
    if things.len() > NAMED {
        names.push("...");
    }
    let it = package.map_or("it".into(), |package| format!("this {} archive", package.name()));
    Error::input(format!("{it} holds several things that fmtx reads: {}", names.join(", ")))
        .hint("name one of them as INPUT, or pass -r for all")
}
