//! What is searched: one file of raw bytes, or all the files of a folder.

use rangemap::RangeSet;

use super::find::Find;
use super::folder::{self, LooseFile};
use super::scan::Scan;
use super::tables::Tables;
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted, first_few};
use crate::formats::{Foreign, OldFiles, Options};
use crate::input::{Body, Context, Input, Package, Pieces, Source, wrapper_of};
use crate::output::Progress;
use crate::resolve::target::refuse_target_in;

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
                let files = folder::files_below(folder, options.target.as_ref())?;
                Ok(Self { disk: folder::joined(&files), files: Some(files) })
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
        files.get(folder::file_at(files, offset))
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
