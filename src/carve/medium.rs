//! What is searched: one file of raw bytes, or all the files of a folder end to end, as other recovery tools leave them.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use rangemap::RangeSet;

use super::find::Find;
use super::scan::Scan;
use super::tables::Tables;
use crate::budget::{Cache, Cost, Slot};
use crate::diagnostics::{Code, Effect, Error, Finding, Result, Search, Sought, counted, first_few};
use crate::formats::{Foreign, OldFile, OldFiles, Options};
use crate::source::{Backing, Context, Holes, SECTOR, Source, Splice};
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
                let files = files_below(folder, options.target.as_ref())?;
                Ok(Self { disk: joined(&files), files: Some(files) })
            }
        }
    }

    pub fn scan(&self, scan: &mut Scan, tables: &mut Tables, context: &Context) -> Result<()> {
        let _search = Search::start(&*context.progress, Sought::Signatures(self.disk.len()));
        let Some(files) = &self.files else {
            return scan.file(&self.disk, 0..self.disk.len(), tables, context);
        };
        for LooseFile { node, range, .. } in files {
            let context = node.context();
            match scan.file(&self.disk, range.clone(), tables, &context) {
                Err(error) if error.is_bad_input() => context.report(error.into_finding(Effect::Incomplete)),
                scanned => scanned?,
            }
        }
        Ok(())
    }

    /// The file that has the byte at `offset`, or else the next.
    fn file_at(&self, offset: u64) -> Option<&LooseFile> {
        let files = self.files.as_ref()?;
        files.get(files.partition_point(|file| file.range.end <= offset))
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

    pub fn encoded_disk(&self) -> Option<Foreign> {
        Foreign::of(self.disk.head()).filter(|kind| kind.is_encoded_disk && self.files.is_none())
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
            let kind = self.encoded_disk()?;
            let message = format!("this is {}, so a search of its raw bytes may miss files", kind.name);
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
    fn starting_at(&self, offset: u64) -> Vec<OldFile> {
        let (medium, tables) = self;
        let own = medium.file_at(offset).filter(|file| file.range.start == offset);
        own.map(|file| OldFile { pieces: file.range.clone().into(), slack: 0 })
            .into_iter()
            .chain(tables.starting_at(offset))
            .collect()
    }
}

/// How many files are kept open: one for each thread of a usual run.
const KEPT_OPEN: u64 = 8;

pub struct LooseFile {
    pub node: Node,
    /// The file's path below the folder.
    pub path: Vec<u8>,
    /// The file's range on the joined disk. Each file starts at a sector, after at least one sector of zeros.
    pub range: Range<u64>,
}

/// A file that is open only while `cache` has room for it.
struct LazyFile {
    node: Node,
    length: u64,
    slot: Slot<Source>,
    cache: Arc<Cache>,
}

/// Lists all files below `top`, but for those in `target`. What cannot be listed is reported.
fn files_below(top: &Node, target: Option<&PathBuf>) -> Result<Vec<LooseFile>> {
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

fn joined(files: &[LooseFile]) -> Source {
    let cache = Arc::new(Cache::new(Cost { descriptors: KEPT_OPEN, ..Cost::default() }));
    Splice::join(files.iter().map(|LooseFile { node, range, .. }| {
        let length = range.end - range.start;
        (
            range.start,
            Source::new(LazyFile { node: node.clone(), length, slot: Slot::default(), cache: cache.clone() }, length),
        )
    }))
}

impl Backing for LazyFile {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let open = || {
            let source = Mapfiles::of(None, Some(&self.node)).apply(self.node.read()?, &self.node.context());
            // A file that has shrunk since it was listed gets a hole for the rest.
            Ok((Splice::from(0..self.length).over(&source), Cost { descriptors: 1, ..Cost::default() }))
        };
        self.cache.get(&self.slot, open)?.fill(buffer, offset)
    }
}
