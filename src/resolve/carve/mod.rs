//! `--carve`: what the formats find in raw bytes, as a tree. Nothing here knows any of them.

mod ntfs;
mod scan;
mod sift;

use std::sync::Arc;

use crate::diagnostics::{Error, Finding, Result};
use crate::input::{Access, Child, ChildKind, EntryPath, Expense, Input, Keeper, Node, PathIndex, Source, Tree};
use crate::output::Progress;
use crate::resolve::resolver::Resolver;
use scan::{Find, Scanned, scan};
use sift::sift;

struct Carved {
    disk: Source,
    members: PathIndex<Find>,
    findings: Vec<(&'static str, Finding)>,
}

/// Gives the folder of all that is found in the raw bytes of `input`.
pub fn carve(resolver: &Resolver, input: &Input, progress: &dyn Progress) -> Result<Input> {
    let Resolver { formats, options, .. } = resolver;
    let folder = || Error::usage("--carve reads a disk, an image or a dump, and this is a folder");
    let (disk, context) = (input.source().ok_or_else(folder)?, input.context.enter()?);
    let Scanned { finds, findings } = scan(formats, options, disk, &context, progress)?;
    if finds.is_empty() {
        return Err(Error::unsupported(format!("nothing that fmtx reads is found in its {} bytes", disk.len()))
            .hint("a trimmed SSD or a full format leaves nothing; on an encrypted disk, name the unlocked device"));
    }
    let mut members = PathIndex::new(context.clone());
    for find in sift(finds, disk, options) {
        let (before, after) = find.carving.path;
        let path = format!("{before}{}{after}", find.span().start);
        members.add(&EntryPath::new(path.as_bytes()), ChildKind::File, find)?;
    }
    let carved = Carved { disk: disk.clone(), members: members.sorted(Keeper::First)?, findings };
    Ok(Input { is_package: true, ..Input::of_folder(Node::new(Arc::new(carved), Vec::new(), context)) })
}

impl Tree for Carved {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        for (_, finding) in self.findings.iter().filter(|(about, _)| about.as_bytes() == folder) {
            self.members.context.report(finding.clone());
        }
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let Some(source) = self.members.file(file).map(|find| find.source(&self.disk)) else { return Ok(None) };
        self.members.context.join(file).charge(Expense::Content, source.len())?;
        Ok(Some(source))
    }
}
