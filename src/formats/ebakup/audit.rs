//! The checks of a storage that restoring does not need.

use std::collections::BTreeSet;
use std::path::Path;

use super::blocks::Blocks;
use super::contents::Contents;
use super::item::{self, Item};
use super::listing::Files;
use super::settings::Magic;
use crate::archive::{Error, Escaped, Finding, Severity, counted};
use crate::input::{Access, Source};

const SHOWN_IDS: usize = 5;

pub fn audit<'a>(
    db: &Path,
    contents: &Contents,
    access: Access,
    snapshots: impl Iterator<Item = Files<'a>>,
) -> Vec<Finding> {
    let mut indexed = BTreeSet::new();
    let mut findings = check(db, "main", Magic::Main, access, |_| {});
    let about_index = check(db, "content", Magic::Index, access, |id| indexed.extend([hex::encode(id).into_bytes()]));
    let mut used = BTreeSet::new();
    for files in snapshots {
        used.extend(files.content_ids().map(|id| hex::encode(id).into_bytes()));
    }
    let unindexed = used.difference(&indexed).count();
    if unindexed > 0 && about_index.iter().all(|finding| finding.severity != Severity::Damage) {
        let message = format!(
            "db/content lacks {} that snapshots use; restoring does not need it",
            counted(unindexed, "content")
        );
        findings.push(Finding::warning(message));
    }
    findings.extend(about_index);
    let unused: BTreeSet<_> = contents.present().keys().filter(|&id| !used.contains(id)).collect();
    if !unused.is_empty() {
        let shown: Vec<_> = unused.iter().take(SHOWN_IDS).map(|id| Escaped(id).to_string()).collect();
        findings.push(Finding::note(format!(
            "no snapshot uses {}, so a snapshot may have been removed or cut between blocks: {}{}",
            counted(unused.len(), "content"),
            shown.join(", "),
            if unused.len() > SHOWN_IDS { ", ..." } else { "" },
        )));
    }
    findings
}

fn check(db: &Path, name: &str, magic: Magic, access: Access, mut visit: impl FnMut(&[u8])) -> Vec<Finding> {
    let findings = Source::open(&db.join(name), access).map_err(Error::unreadable).and_then(|source| {
        let blocks = Blocks::open(&source)?;
        if blocks.settings.as_ref().is_some_and(|settings| settings.magic() != Some(magic)) {
            return Err(Error::input("it has the wrong magic line"));
        }
        Ok(blocks.each(|offset, block| {
            item::each(offset, block, |_, item| {
                if let Item::Content { id } = item {
                    visit(id);
                }
            })
        }))
    });
    let findings = findings.unwrap_or_else(|error| vec![Finding::damage(error.message)]);
    let hint = "restoring needs neither db/main nor db/content";
    findings.into_iter().map(|finding| finding.within(format!("db/{name}")).hint(hint)).collect()
}
