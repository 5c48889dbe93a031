//! The files below a folder, end to end, as one disk. Other recovery tools leave such folders of nameless files.

use parking_lot::Mutex;
use std::ops::Range;
use std::path::PathBuf;

use crate::diagnostics::{Effect, Result};
use crate::input::{Backing, ChildKind, Holes, Mapfiles, Node, Pieces, SECTOR, Source, join};

/// How many files are kept open: one for each thread of a usual run.
const KEPT_OPEN: usize = 8;

#[derive(Clone)]
pub struct LooseFile {
    pub node: Node,
    /// The file's path below the folder.
    pub path: Vec<u8>,
    /// The file's range on the joined disk. Each file starts at a sector, after at least one sector of zeros.
    pub range: Range<u64>,
}

struct Joined {
    files: Vec<LooseFile>,
    /// The files that were read last, by their numbers.
    open: Mutex<Vec<(usize, Source)>>,
}

/// Lists all files below `top`, but for those in `target`. What cannot be listed is reported.
pub fn files_below(top: &Node, target: Option<&PathBuf>) -> Result<Vec<LooseFile>> {
    let mut files: Vec<LooseFile> = Vec::new();
    let mut pending = vec![(Vec::new(), top.list()?)];
    while let Some((folder, children)) = pending.pop() {
        for child in children.iter() {
            let path = join(&folder, &child.name);
            let node = top.child(&path);
            let listed = match child.kind {
                ChildKind::Other => Ok(()),
                ChildKind::Folder if target.is_some_and(|target| node.on_disk().contains(target)) => Ok(()),
                ChildKind::Folder => node.list().map(|children| pending.push((path, children))),
                ChildKind::File => {
                    node.metadata().and_then(|facts| facts.ok_or_else(|| node.why_absent())).map(|facts| {
                        let after =
                            |last: &LooseFile| last.range.end.saturating_add(2 * SECTOR as u64) & !(SECTOR as u64 - 1);
                        let start = files.last().map_or(0, after);
                        let range = start..start.saturating_add(facts.length);
                        files.push(LooseFile { node: node.clone(), path, range });
                    })
                }
            };
            if let Err(error) = listed {
                node.context().report(error.into_finding(Effect::Incomplete));
            }
        }
    }
    Ok(files)
}

pub fn joined(files: &[LooseFile]) -> Source {
    let length = files.last().map_or(0, |last| last.range.end);
    Source::new(Joined { files: files.into(), open: Mutex::default() }, length)
}

/// The file that has the byte at `offset`, or else the next.
pub fn file_at(files: &[LooseFile], offset: u64) -> usize {
    files.partition_point(|file| file.range.end <= offset)
}

impl Joined {
    fn source(&self, number: usize, file: &LooseFile) -> Result<Source> {
        let mut open = self.open.lock();
        if let Some((_, source)) = open.iter().find(|(other, _)| *other == number) {
            return Ok(source.clone());
        }
        let source = Mapfiles::of(None, Some(&file.node)).apply(file.node.read()?, &file.node.context());
        open.insert(0, (number, source.clone()));
        open.truncate(KEPT_OPEN);
        Ok(source)
    }
}

impl Backing for Joined {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let end = offset + buffer.len() as u64;
        let mut holes = Holes::default();
        buffer.fill(0);
        let from_here = self.files.iter().enumerate().skip(file_at(&self.files, offset));
        for (number, file) in from_here.take_while(|(_, file)| file.range.start < end) {
            let start = file.range.start.max(offset);
            let part = (start - offset) as usize..(file.range.end.min(end) - offset) as usize;
            // A file that has shrunk since it was listed gets a hole for the rest.
            let whole = Pieces::from(0..file.range.end - file.range.start).source(&self.source(number, file)?);
            holes.add_all(
                whole.fill(buffer.get_mut(part).unwrap_or_default(), start - file.range.start)?,
                start - offset,
            );
        }
        Ok(holes)
    }
}
