//! A file or a folder, ready for a format to read.

use std::fs::File;
use std::io::{IsTerminal, Seek};
use std::path::Path;

use super::local::Local;
use super::source::{Access, Source};
use super::tree::{Glance, Node};
use super::unpack::Method;
use super::way::{DEFAULT_EXPANSION, Way};
use super::{spool, wrapper};
use crate::archive::{Error, Result};
use crate::platform;

#[derive(Clone)]
pub struct Input {
    pub body: Body,
    /// A file's name, with the extensions of its wrappers. `None` for a pipe.
    pub file_name: Option<Vec<u8>>,
    /// Where it lies among its neighbours. `None` for a pipe.
    pub place: Option<Node>,
    /// The compressed wrappers that were taken off, outermost first.
    pub wrappers: Vec<Method>,
    pub way: Way,
    /// It is the folder of what was carved from a file, which is packaging as a zip is.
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
        let way = Way::new(String::new(), Access::default(), DEFAULT_EXPANSION);
        Self { body: Body::File(source), file_name: None, place: None, wrappers: Vec::new(), way, is_carved: false }
    }
}

impl Input {
    /// Opens a file, a folder, or standard input for `-`, and takes off any compressed wrappers.
    pub fn open(path: &Path, way: Way) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        if !is_stdin && path.metadata().map_err(Error::unreadable)?.is_dir() {
            return Ok(Self::of_folder(Local::node(path, way)));
        }
        let mut file = if is_stdin { platform::stdin() } else { File::open(path) }.map_err(Error::unreadable)?;
        if file.is_terminal() {
            return Err(Error::usage("the input is a terminal").hint("name a file, or pipe one in"));
        }
        let is_stored = platform::stored_metadata(&file).map_err(Error::unreadable)?.is_some();
        if !is_stored || file.stream_position().map_err(Error::unreadable)? > 0 {
            return Self::unwrapping(spool::pipe(file, &way)?, way);
        }
        let input = Self::unwrapping(Source::whole(file, way.access).map_err(Error::unreadable)?, way.clone())?;
        if is_stdin || path.starts_with("/dev/fd") || path == Path::new("/dev/stdin") {
            return Ok(input);
        }
        let file_name = path.file_name().map(|name| name.as_encoded_bytes().into());
        Ok(Self { file_name, place: Some(Local::node(path, way)), ..input })
    }

    pub fn of_folder(folder: Node) -> Self {
        let (place, way) = (Some(folder.clone()), folder.way());
        Self { body: Body::Folder(folder), file_name: None, place, wrappers: Vec::new(), way, is_carved: false }
    }

    /// Opens a file of a tree, and takes off any compressed wrappers.
    pub fn of_file(file: Node) -> Result<Self> {
        let input = Self::unwrapping(file.read()?, file.way())?;
        Ok(Self { file_name: Some(file.name().into()), place: Some(file), ..input })
    }

    /// Only the start of a file of a tree, from inside any wrappers, and the length of the whole if that is known. They tell
    /// whether opening the file may be worth it.
    pub fn glance_at(file: &Node) -> Result<(Self, Option<u64>)> {
        let (Glance { mut start, mut length }, mut wrappers) = (file.glance()?, Vec::new());
        if wrapper::wrapper_of(&start).is_some() {
            ((start, wrappers), length) = (wrapper::glance_inside(&file.read()?)?, None);
        }
        Ok((Self { file_name: Some(file.name().into()), wrappers, ..Source::from(start).into() }, length))
    }

    fn unwrapping(source: Source, way: Way) -> Result<Self> {
        let way = way.allowing_for(source.len());
        let (source, wrappers) = wrapper::unwrap_all(source, &way)?;
        Ok(Self { wrappers, way, ..source.into() })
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
        self.source().ok_or_else(|| Error::input(format!("this is a folder, and {what} is a file")))
    }

    /// The file's name, less the extensions of its wrappers.
    pub fn name(&self) -> Option<&[u8]> {
        Some(self.wrappers.iter().fold(self.file_name.as_deref()?, |name, _| wrapper::without_extension(name)))
    }

    /// The file's name without `suffix`, if it ends so in either letter case.
    pub fn name_without(&self, suffix: &str) -> Option<&[u8]> {
        let name = self.name()?;
        let (stem, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
        end.eq_ignore_ascii_case(suffix.as_bytes()).then_some(stem)
    }
}
