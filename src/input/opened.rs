//! A file or a folder, ready for a format to read.

use std::fs::File;
use std::io::{IsTerminal, Seek};
use std::path::Path;

use super::disk::Disk;
use super::mapfile::with_holes;
use super::{Context, Local, Mapfile, Method, Node, Sniffed, Source, absent, spool, wrapper};
use crate::diagnostics::{Error, Result};
use crate::platform;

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
    /// Set for the folder of what `--carve` found, which is treated as a package.
    pub is_carved: bool,
}

#[derive(Clone)]
pub enum Body {
    File(Source),
    Folder(Node),
}

impl From<Source> for Input {
    /// An input without a name or wrappers.
    fn from(source: Source) -> Self {
        let context = Context::default();
        Self { body: Body::File(source), file_name: None, place: None, wrappers: Vec::new(), context, is_carved: false }
    }
}

impl Input {
    /// Opens a file, a folder, or standard input for `-`, and takes off any compressed wrappers.
    pub fn open(path: &Path, mapfile: Option<&Mapfile>, context: Context) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        if !is_stdin && path.metadata().map_err(Error::unreadable)?.is_dir() {
            return Ok(Self::of_folder(Local::node(path, context)));
        }
        let mut file = if is_stdin { platform::stdin() } else { File::open(path) }.map_err(Error::unreadable)?;
        if file.is_terminal() {
            return Err(Error::usage("the input is a terminal").hint("name a file, or pipe one in"));
        }
        let is_stored = platform::stored_metadata(&file).map_err(Error::unreadable)?.is_some();
        if !is_stored || file.stream_position().map_err(Error::unreadable)? > 0 {
            return Self::unwrapping(with_holes(spool::pipe(file, &context)?, mapfile, None, &context), context);
        }
        let is_named = !is_stdin && !path.starts_with("/dev/fd") && path != Path::new("/dev/stdin");
        let length = platform::length(&file).map_err(Error::unreadable)?;
        let source =
            Disk::new(&context.diagnostics).source(file, is_named.then(|| path.into()), length, context.access);
        let place = is_named.then(|| Local::node(path, context.clone()));
        let input = Self::unwrapping(with_holes(source, mapfile, place.as_ref(), &context), context)?;
        let file_name = path.file_name().filter(|_| is_named).map(|name| name.as_encoded_bytes().into());
        Ok(Self { file_name, place, ..input })
    }

    pub fn of_folder(folder: Node) -> Self {
        let (place, context) = (Some(folder.clone()), folder.context());
        Self { body: Body::Folder(folder), file_name: None, place, wrappers: Vec::new(), context, is_carved: false }
    }

    /// Opens a file of a tree, with the holes of any mapfile beside it, and takes off any compressed wrappers.
    pub fn of_file(file: Node) -> Result<Self> {
        Self::of_source(with_holes(file.read()?, None, Some(&file), &file.context()), file)
    }

    /// As [`Input::of_file`], for a file that is open already.
    pub(super) fn of_source(source: Source, file: Node) -> Result<Self> {
        let input = Self::unwrapping(source, file.context())?;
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

    fn unwrapping(source: Source, context: Context) -> Result<Self> {
        let context = Context { limits: context.limits.for_file(source.len()), ..context };
        let (source, wrappers) = wrapper::unwrap_all(source, &context)?;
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
        let name = self.name()?;
        let (stem, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
        end.eq_ignore_ascii_case(suffix.as_bytes()).then_some(stem)
    }
}
