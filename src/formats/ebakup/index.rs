//! Checks `db/main` and `db/content`. Restoring needs neither, but the second records every content that was stored.

use std::ops::RangeInclusive;

use foldhash::HashSet;

use super::blocks::Blocks;
use super::contents::Contents;
use super::item::{self, Item};
use super::settings::Magic;
use crate::diagnostics::{Code, Effect, Error, Finding, Result, counted, first_few};
use crate::tree::Node;

/// Compares the index, the content folder and `used`, the content ids of all snapshots. With `names_all`, the unused
/// ids are spelled out.
pub fn audit(db: &Node, contents: &Contents, used: &HashSet<&[u8]>, names_all: bool) -> Vec<Finding> {
    let census = contents.census();
    let is_used = |id: &[u8]| used.contains(id) || id.split_last().is_some_and(|(_, spared)| used.contains(spared));
    let unused: Vec<&[u8]> = census.files.keys().map(Vec::as_slice).filter(|id| !is_used(id)).collect();
    let mut unindexed = used.clone();
    let mut unknown: HashSet<_> = unused.iter().copied().collect();
    let mut findings = check(db, "main", Magic::Main, |_, _| {});
    let about_index = check(db, "content", Magic::Index, |id, _| {
        unindexed.remove(id);
        unknown.remove(id);
    });
    if about_index.iter().any(Finding::is_damage) {
        unindexed.clear();
        unknown.clear();
    }
    if !unindexed.is_empty() {
        let lacking = counted(unindexed.len(), "stored file");
        findings.push(Finding::harmless(
            Code::Missing,
            format!("db/content lacks {lacking} that snapshots use; restoring does not need it"),
        ));
    }
    findings.extend(about_index);
    findings.extend_from_slice(&census.findings);
    if !unknown.is_empty() {
        findings.push(Finding::harmless(
            Code::HistoryLost,
            format!(
                "no snapshot or index knows {}, so a later backup may be missing",
                counted(unknown.len(), "stored file")
            ),
        ));
    }
    if !unused.is_empty() {
        let message = format!("no snapshot uses {}, as when one was removed", counted(unused.len(), "stored file"));
        let ids =
            if names_all { first_few(unused.iter().map(hex::encode), unused.len()) } else { "-v names them".into() };
        findings.push(Finding::harmless(Code::UnusedContent, message).and(ids));
    }
    findings
}

/// When each content was first stored. A backup that has stored a content has to list it, so this can show
/// a snapshot that was cut between two blocks, or a later one that is gone.
pub struct Arrivals(Vec<(u32, Prefix)>);

/// The start of a content's id. An id is a digest, so this tells contents apart in a fraction of the memory.
pub type Prefix = [u8; 8];

pub fn prefix_of(id: &[u8]) -> Prefix {
    id.first_chunk().copied().unwrap_or_default()
}

impl Arrivals {
    pub fn read(db: &Node) -> Self {
        let mut arrivals = Vec::new();
        // Damage to the index is ignored here, and reported by `verify`.
        check(db, "content", Magic::Index, |id, first_seen| arrivals.push((first_seen, prefix_of(id))));
        arrivals.sort_unstable();
        Self(arrivals)
    }

    /// The contents that were first stored in this span of Unix time.
    pub fn during(&self, span: &RangeInclusive<i64>) -> HashSet<Prefix> {
        let before = self.0.partition_point(|&(time, _)| i64::from(time) < *span.start());
        self.0
            .iter()
            .skip(before)
            .take_while(|&&(time, _)| span.contains(&time.into()))
            .map(|&(_, prefix)| prefix)
            .collect()
    }
}

/// Reads `db/NAME`, and calls `visit` with each content's id and when it was first seen. Returns any damage.
fn check(db: &Node, name: &str, magic: Magic, visit: impl FnMut(&[u8], u32)) -> Vec<Finding> {
    let findings =
        read(&db.child(name), magic, visit).unwrap_or_else(|error| vec![error.into_finding(Effect::Repaired)]);
    let hint = "restoring needs neither db/main nor db/content";
    findings.into_iter().map(|finding| finding.into_repaired().in_part(format!("db/{name}")).hint(hint)).collect()
}

fn read(file: &Node, magic: Magic, mut visit: impl FnMut(&[u8], u32)) -> Result<Vec<Finding>> {
    let blocks = Blocks::open(&file.read()?, &file.context().budget)?;
    if blocks.settings.as_ref().is_some_and(|settings| settings.magic() != Some(magic)) {
        return Err(Error::corrupt("it has the wrong magic line"));
    }
    Ok(blocks.each(|offset, block| {
        item::each(offset, block, |_, item| {
            if let Item::Content { id, first_seen } = item {
                visit(id, first_seen);
            }
        })
    }))
}
