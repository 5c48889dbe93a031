//! What is searched: one file of raw bytes, or all the files of a folder end to end, as other recovery tools leave them.

use std::ops::Range;
use std::path::PathBuf;

use parking_lot::Mutex;
use rangemap::RangeSet;

use super::find::Find;
use super::scan::Scan;
use super::tables::Tables;
use crate::diagnostics::{Code, Effect, Error, Finding, Progress, Result, counted, first_few};
use crate::formats::{Foreign, OldFiles, Options};
use crate::resolve::refuse_target_in;
use crate::source::{Backing, Context, Holes, Pieces, SECTOR, Source};
use crate::tree::{Body, ChildKind, Input, Mapfiles, Node, Package, join, wrapper_of};

/// How many of a folder's packed files a warning names.
const PACKED_NAMED: usize = 5;

pub struct Medium {
    pub disk: Source,
    /// The files that the disk is made of. `None` if the disk is a single file.
    pub files: Option<Vec<LooseFile>>,
}

impl Medium {
    pub fn of(input: &Input, options: &Options) -> Result<Self> {
        match &input.body {
            Body::File(disk) => match Foreign::of(disk.head()) {
                Some(kind @ Foreign::COMPRESSED_VMDK) => Err(kind.into_error()),
                _ => Ok(Self { disk: disk.clone(), files: None }),
            },
            Body::Folder(folder) => {
                refuse_target_in(std::slice::from_ref(folder), b"", &input.context, options)?;
                let files = files_below(folder, options.target.as_ref())?;
                Ok(Self { disk: joined(&files), files: Some(files) })
            }
        }
    }

    pub fn scan(&self, scan: &mut Scan, tables: &mut Tables, context: &Context, progress: &dyn Progress) -> Result<()> {
        progress.expect(&|| self.disk.len());
        let Some(files) = &self.files else {
            return scan.file(&self.disk, 0..self.disk.len(), tables, context, progress);
        };
        for LooseFile { node, range, .. } in files {
            let context = node.context();
            match scan.file(&self.disk, range.clone(), tables, &context, progress) {
                Err(error) if error.is_bad_input() => context.report(error.into_finding(Effect::Incomplete)),
                scanned => scanned?,
            }
        }
        Ok(())
    }

    fn file_at(&self, offset: u64) -> Option<&LooseFile> {
        let files = self.files.as_ref()?;
        files.get(file_at(files, offset))
    }

    /// A find's path. In a folder, one that stands alone lies below its file, and one in a store has its file in its name.
    pub fn path_of(&self, find: &Find) -> Vec<u8> {
        let (before, after) = find.carving.path;
        let Some(file) = self.file_at(find.start()) else { return format!("{before}{}{after}", find.start()).into() };
        let offset = find.start().saturating_sub(file.range.start);
        if before.is_empty() {
            return [&file.path, format!("/{offset}{after}").as_bytes()].concat();
        }
        format!("{before}{offset}-of-{}{after}", String::from_utf8_lossy(&file.path).replace('/', "-")).into()
    }

    pub fn virtual_disk(&self) -> Option<Foreign> {
        Foreign::of(self.disk.head()).filter(|kind| kind.is_virtual_disk() && self.files.is_none())
    }

    pub fn nothing_found(&self) -> Error {
        let Some(files) = &self.files else {
            return Error::unsupported(format!("nothing that fmtx reads is found in its {} bytes", self.disk.len()))
                .hint("a trimmed SSD or a full format leaves nothing; on an encrypted disk, name the unlocked device");
        };
        Error::unsupported(format!("nothing that fmtx reads is found in its {}", counted(files.len(), "file")))
    }

    /// Warns of what a search of raw bytes cannot see into. `taken` has the files that are known to be something else.
    pub fn about_packing(&self, taken: &RangeSet<u64>) -> Option<Finding> {
        let Some(files) = &self.files else {
            let kind = self.virtual_disk()?;
            let message = format!("this is {}, whose clusters may be compressed or out of order", kind.name);
            return Some(Finding::harmless(Code::NotSearched, message).hint(kind.advice));
        };
        let is_packed = |file: &&LooseFile| {
            let file = self.disk.part(file.range.clone());
            wrapper_of(file.head()).is_some()
                || Package::by_start(file.head()) == Some(Package::Zip)
                || Foreign::of(file.head()).is_some_and(|kind| kind.is_container)
        };
        let packed: Vec<_> = files.iter().filter(|file| !taken.contains(&file.range.start)).filter(is_packed).collect();
        let names = first_few(packed.iter().map(|file| file.node.context().location), PACKED_NAMED);
        let count = counted(packed.len(), "packed file");
        let message = format!("only the raw bytes of {count} are searched; name one as INPUT to look inside: {names}");
        (!packed.is_empty()).then(|| Finding::harmless(Code::NotSearched, message))
    }
}

/// Each file of a folder counts as an entry in an old table.
impl OldFiles for (&Medium, &Tables) {
    fn starting_at(&self, offset: u64) -> Vec<Pieces> {
        let (medium, tables) = self;
        let own = medium.file_at(offset).filter(|file| file.range.start == offset);
        own.map(|file| file.range.clone().into()).into_iter().chain(tables.starting_at(offset)).collect()
    }
}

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
