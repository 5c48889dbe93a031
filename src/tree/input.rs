//! A file or a folder, ready for a format to read.

use std::fs::File;
use std::io::{IsTerminal, Seek};
use std::path::Path;
use std::sync::Arc;

use super::{Local, Mapfiles, Node, Sniffed, absent, overlay, without_ending, wrapper};
use crate::diagnostics::{Effect, Error, Result, is_stdin};
use crate::platform;
use crate::source::{Context, Disk, Mapfile, Method, Source, spool_pipe};

#[derive(Clone)]
pub struct Input {
    pub body: Body,
    /// A file's name, with the extensions of its wrappers. `None` for a pipe.
    pub file_name: Option<Vec<u8>>,
    /// The input's node, through which its neighbours are found. `None` for a pipe.
    pub place: Option<Node>,
    /// The compressed wrappers that were taken off, outermost first.
    pub wrappers: Vec<Method>,
    pub context: Context,
    /// Set for a folder that is treated as a package: what `--carve` found, or packages that are laid over each other.
    pub is_package: bool,
    /// The other copies or parts of a file. A folder has those as the layers of its node.
    pub others: Vec<Other>,
}

/// Another copy or part of a file.
#[derive(Clone)]
pub enum Other {
    /// A copy that the user has named.
    Named(Arc<Input>),
    /// The file's place in another layer of an overlay. It is opened only when it is needed.
    Layer(Node),
}

impl Other {
    pub fn context(&self) -> Context {
        match self {
            Self::Named(input) => input.context.clone(),
            Self::Layer(file) => file.context(),
        }
    }

    /// Reports that the copy is not used because of `error`.
    pub fn leave_out(&self, error: Error) {
        self.context().report(error.into_finding(Effect::Incomplete).and("this copy is left out"));
    }

    /// Opens the copy. `None` if its layer has no such file.
    pub fn open(&self) -> Result<Option<Input>> {
        match self {
            Self::Named(input) => Ok(Some(Input::clone(input))),
            Self::Layer(file) => file.open()?.map(|source| Input::with_mapfile(source, file.clone())).transpose(),
        }
    }
}

#[derive(Clone)]
pub enum Body {
    File(Source),
    Folder(Node),
}

impl From<Source> for Input {
    /// An input without a name or wrappers.
    fn from(source: Source) -> Self {
        Self::new(Body::File(source), Context::default())
    }
}

impl Input {
    fn new(body: Body, context: Context) -> Self {
        Self {
            body,
            file_name: None,
            place: None,
            wrappers: Vec::new(),
            context,
            is_package: false,
            others: Vec::new(),
        }
    }

    /// Opens a file, a folder, or standard input for `-`, and takes off any compressed wrappers.
    pub fn open(path: &Path, mapfile: Option<&Mapfile>, context: Context) -> Result<Self> {
        let is_stdin = is_stdin(path);
        if !is_stdin && path.metadata().map_err(Error::unreadable)?.is_dir() {
            return Ok(Self::of_folder(Local::node(path, context)));
        }
        let mut file = if is_stdin { platform::stdin() } else { File::open(path) }.map_err(Error::unreadable)?;
        if file.is_terminal() {
            return Err(Error::usage("the input is a terminal").hint("name a file, or pipe one in"));
        }
        let is_stored = platform::stored_metadata(&file).map_err(Error::unreadable)?.is_some();
        if !is_stored || file.stream_position().map_err(Error::unreadable)? > 0 {
            return Self::unwrapping(spool_pipe(file, &context)?, &Mapfiles::of(mapfile, None), context);
        }
        let is_named = !is_stdin && !path.starts_with("/dev/fd") && path != Path::new("/dev/stdin");
        let length = platform::length(&file).map_err(Error::unreadable)?;
        let source =
            Disk::new(&context.diagnostics).source(file, is_named.then(|| path.into()), length, context.access);
        let place = is_named.then(|| Local::node(path, context.clone()));
        let input = Self::unwrapping(source, &Mapfiles::of(mapfile, place.as_ref()), context)?;
        let file_name = path.file_name().filter(|_| is_named).map(|name| name.as_encoded_bytes().into());
        Ok(Self { file_name, place, ..input })
    }

    pub fn of_folder(folder: Node) -> Self {
        let context = folder.context();
        Self { place: Some(folder.clone()), ..Self::new(Body::Folder(folder), context) }
    }

    /// Opens a file of a tree, with the holes of any mapfile beside it, and takes off any compressed wrappers.
    pub fn of_file(file: Node) -> Result<Self> {
        let layers = file.layers();
        if layers.is_empty() {
            return Self::with_mapfile(file.read()?, file);
        }
        // Each layer is opened by itself, since a mapfile is only for the copy that it lies beside.
        let mut tried = 0;
        let open = |layer: &Node| {
            tried += 1;
            Other::Layer(layer.clone()).open()
        };
        let top = overlay::ask(layers.iter().cloned(), 1, open)?.pop().ok_or_else(absent)?;
        let mut others: Vec<_> = layers.into_iter().map(Other::Layer).collect();
        others.remove(tried - 1);
        Ok(Self { place: Some(file), others, ..top })
    }

    fn with_mapfile(source: Source, file: Node) -> Result<Self> {
        Self::of_source(source, &Mapfiles::of(None, Some(&file)), file.clone())
    }

    /// As [`Input::of_file`], for a file that is open already.
    pub fn of_source(source: Source, mapfiles: &Mapfiles, file: Node) -> Result<Self> {
        let input = Self::unwrapping(source, mapfiles, file.context())?;
        Ok(Self { file_name: Some(file.name().into()), place: Some(file), ..input })
    }

    /// Reads only a little of a file. The input holds just its start, from inside any wrappers.
    pub fn sniff(file: &Node) -> Result<(Self, Sniffed)> {
        let mut sniffed = file.sniff()?.ok_or_else(absent)?;
        let mut wrappers = Vec::new();
        if wrapper::wrapper_of(&sniffed.start).is_some() {
            (sniffed.start, wrappers) = wrapper::sniff_inside(&file.read()?)?;
            sniffed.end.clear();
            sniffed.length = None;
        }
        let start = Source::from(sniffed.start.clone());
        Ok((Self { file_name: Some(file.name().into()), wrappers, ..start.into() }, sniffed))
    }

    fn unwrapping(source: Source, mapfiles: &Mapfiles, context: Context) -> Result<Self> {
        let context = Context { limits: context.limits.for_file(source.len()), ..context };
        let (source, wrappers) = mapfiles.unpack(source, &context)?;
        Ok(Self { wrappers, context, ..source.into() })
    }

    /// The bytes, unless the input is a folder.
    pub fn source(&self) -> Option<&Source> {
        match &self.body {
            Body::File(source) => Some(source),
            Body::Folder(_) => None,
        }
    }

    /// The bytes, for a format that is always one file.
    pub fn file(&self, what: &str) -> Result<&Source> {
        self.source().ok_or_else(|| Error::unsupported(format!("this is a folder, and {what} is a file")))
    }

    /// The file's name, less the extensions of its wrappers.
    pub fn name(&self) -> Option<&[u8]> {
        Some(self.wrappers.iter().fold(self.file_name.as_deref()?, |name, _| wrapper::without_extension(name)))
    }

    pub fn has_ending(&self, endings: &[&str]) -> bool {
        endings.iter().any(|ending| self.name_without(ending).is_some())
    }

    /// Whether the name ends like that of a compressed file, though no such wrapper could be taken off.
    pub fn lacks_named_wrapper(&self) -> bool {
        self.name().is_some_and(|name| wrapper::without_extension(name) != name)
    }

    /// The file's name without `suffix`, if it ends so in either letter case.
    pub fn name_without(&self, suffix: &str) -> Option<&[u8]> {
        without_ending(self.name()?, suffix)
    }
}
