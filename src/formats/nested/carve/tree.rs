//! The finds as folders and files.

use std::sync::Arc;

use super::scan::{Find, Meter, Scanned, scan};
use super::sift::sift;
use crate::archive::{EntryPath, Error, Finding, Result};
use crate::formats::{Format, Options};
use crate::input::{Access, Child, ChildKind, Input, Keeper, Members, Node, Source, Tree};

struct Carved {
    disk: Source,
    members: Members<Find>,
    findings: Vec<(&'static str, Finding)>,
}

/// The root of all that is found in `input`.
pub fn carve(formats: &[&'static dyn Format], options: &Options, input: &Input, meter: &dyn Meter) -> Result<Node> {
    let folder = || Error::usage("--carve reads a disk, an image or a dump, and this is a folder");
    let (disk, way) = (input.source().ok_or_else(folder)?, input.way.inward()?);
    let Scanned { finds, findings } = scan(formats, options, disk, &way, meter)?;
    if finds.is_empty() {
        return Err(Error::input(format!("nothing that fmtx reads is found in its {} bytes", disk.len()))
            .hint("a trimmed SSD or a full format leaves nothing; on an encrypted disk, name the unlocked device"));
    }
    let mut members = Members::new(way.clone());
    for find in sift(finds, disk, options) {
        let (before, after) = find.carving.path;
        let path = format!("{before}{}{after}", find.span().start);
        members.add(&EntryPath::new(path.as_bytes()), ChildKind::File, find)?;
    }
    let carved = Carved { disk: disk.clone(), members: members.sorted(Keeper::First)?, findings };
    Ok(Node::new(Arc::new(carved), Vec::new(), way))
}

impl Tree for Carved {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        for (_, finding) in self.findings.iter().filter(|(about, _)| about.as_bytes() == folder) {
            self.members.way.note(finding.clone());
        }
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let Some(source) = self.members.file(file).map(|find| find.source(&self.disk)) else { return Ok(None) };
        self.members.pay_for(file, source.len())?;
        Ok(Some(source))
    }
}
