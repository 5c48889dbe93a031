//! Checks `db/main` and `db/content`. Restoring needs neither, but the second records every content that was stored.

use foldhash::HashSet;

use super::blocks::Blocks;
use super::contents::Contents;
use super::item::{self, Item};
use super::settings::Magic;
use crate::archive::Timestamp;
use crate::diagnostics::{Error, Finding, Result, Severity, counted, first_few};
use crate::input::Node;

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
    if about_index.iter().any(|finding| finding.severity == Severity::Damage) {
        unindexed.clear();
        unknown.clear();
    }
    if !unindexed.is_empty() {
        let lacking = counted(unindexed.len(), "content");
        findings.push(Finding::warning(format!(
            "db/content lacks {lacking} that snapshots use; restoring does not need it"
        )));
    }
    findings.extend(about_index);
    findings.extend_from_slice(&census.findings);
    if !unknown.is_empty() {
        findings.push(Finding::warning(format!(
            "neither db/content nor any snapshot knows {}, so a later backup may be missing, as when a copy stops before db/",
            counted(unknown.len(), "content"),
        )));
    }
    if !unused.is_empty() {
        let count = counted(unused.len(), "content");
        let message = format!("no snapshot uses {count}, so a snapshot may have been removed or cut between blocks");
        let ids =
            if names_all { first_few(unused.iter().map(hex::encode), unused.len()) } else { "-v names them".into() };
        findings.push(Finding::note(format!("{message}: {ids}")));
    }
    findings
}

/// Removes the ids that an earlier snapshot uses.
type DropUsed = Box<dyn Fn(&mut HashSet<Vec<u8>>) + Send + Sync>;

/// The snapshot that seems to be the latest.
pub struct Latest {
    pub db: Node,
    pub start: Timestamp,
    pub drop_used: DropUsed,
}

impl Latest {
    /// Warns of contents that were first stored by this backup or later, and are not among its `ids`. They are the only
    /// trace of a later snapshot that was removed, or of a cut between two blocks of this one.
    pub fn doubt<'i>(&self, ids: impl Iterator<Item = &'i [u8]>) -> Option<Finding> {
        let mut unaccounted = HashSet::default();
        // Damage to the index is ignored here, and reported by `verify`.
        check(&self.db, "content", Magic::Index, |id, first_seen| {
            if i64::from(first_seen) >= self.start.as_second() {
                unaccounted.insert(id.to_vec());
            }
        });
        for id in ids {
            unaccounted.remove(id);
        }
        // `ebakup sync` dates every content of a mirror to the sync, however old it is.
        (self.drop_used)(&mut unaccounted);
        let message = format!(
            "{} stored during or after the latest backup {} in no snapshot: it may be cut between two blocks, or a later \
             one is gone or unfinished",
            counted(unaccounted.len(), "content"),
            if unaccounted.len() == 1 { "is" } else { "are" },
        );
        (!unaccounted.is_empty()).then(|| Finding::warning(message))
    }
}

/// Reads `db/NAME`, and calls `visit` with each content's id and when it was first seen. Returns any damage.
fn check(db: &Node, name: &str, magic: Magic, visit: impl FnMut(&[u8], u32)) -> Vec<Finding> {
    let findings = read(&db.child(name), magic, visit).unwrap_or_else(|error| vec![Finding::damage(error.message)]);
    let hint = "restoring needs neither db/main nor db/content";
    findings.into_iter().map(|finding| finding.within(format!("db/{name}")).hint(hint)).collect()
}

fn read(file: &Node, magic: Magic, mut visit: impl FnMut(&[u8], u32)) -> Result<Vec<Finding>> {
    let blocks = Blocks::open(&file.read()?)?;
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
