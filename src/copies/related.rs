//! Refuses another store that is given as a copy. Its backups would pass for INPUT's, and a later one would hide those.

use std::cell::OnceCell;

use foldhash::HashSet;

use super::views::{FIRST, Views, if_usable};
use crate::archive::{Kind, Listed, Snapshot, SnapshotSelector, Timeline};
use crate::diagnostics::{Code, Error, Finding, Result};
use crate::tree::Node;

/// One of the folders that are laid over each other.
struct Layer<'a> {
    root: &'a Node,
    /// The part by itself. `None` unless it has backups of its own.
    alone: Option<Timeline>,
    together: &'a Timeline,
    used: OnceCell<HashSet<Vec<u8>>>,
}

/// As [`check_related`], if the other folders add a backup to INPUT's. Most copies add none, and need no closer look.
pub fn check_added_backups(views: &Views) -> Result<()> {
    if views.is_of_one_file() {
        return Ok(());
    }
    let has_other_contents = |caveat: &Finding| matches!(caveat.code, Code::UnusedContent | Code::HistoryLost);
    match if_usable(views.timeline(FIRST))?.zip(if_usable(views.alone(0))?) {
        Some((together, own)) if own.snapshots != together.snapshots => check_related(views),
        // A backup of the same second as INPUT's adds no snapshot, and shows only by its contents.
        Some((together, _)) if together.archive.caveats(SnapshotSelector::Survey)?.iter().any(has_other_contents) => {
            check_related(views)
        }
        _ => Ok(()),
    }
}

/// Fails unless every folder that has backups is tied to INPUT, directly or through the others.
pub fn check_related(views: &Views) -> Result<()> {
    views.relation.get_or_init(|| tie_all(views)).clone()
}

fn tie_all(views: &Views) -> Result<()> {
    let Some(together) = if_usable(views.timeline(FIRST))?.filter(|_| !views.is_of_one_file()) else { return Ok(()) };
    let mut strangers = Vec::new();
    for (number, root) in views.layers.iter().enumerate() {
        let alone = if_usable(views.alone(number))?;
        // An INPUT that lists nothing has no files to lose.
        if number == 0 && alone.is_none() {
            return Ok(());
        }
        let alone = alone.filter(|alone| alone.snapshots.iter().any(|snapshot| snapshot.start.is_some()));
        strangers.push(Layer { root, alone, together, used: OnceCell::new() });
    }
    let mut tied = vec![strangers.remove(0)];
    while let Some(part) = tied.pop().filter(|_| strangers.iter().any(|other| other.alone.is_some())) {
        tied.extend(strangers.extract_if(.., |other| part.is_tied_to(other)));
    }
    let Some(stranger) = strangers.iter().find(|other| other.alone.is_some()) else { return Ok(()) };
    let context = stranger.root.context();
    let error =
        Error::usage(format!("--with {}: it is another store, and no copy or part of this one", context.location))
            .hint("--with is for copies or parts of one store; restore another by itself");
    // Under `-r`, returning the error would only leave INPUT's store out.
    Err(context.diagnostics.halt_with(error))
}

impl Layer<'_> {
    fn snapshots(&self) -> &[Snapshot] {
        self.alone.as_ref().map_or(&[], |alone| &alone.snapshots)
    }

    fn place_of(&self, snapshot: &Snapshot) -> Option<usize> {
        self.snapshots().iter().position(|own| own.id == snapshot.id)
    }

    /// A snapshot that cannot be read shows nothing here, and is reported when it is needed.
    fn list(&self, place: usize) -> Option<Listed> {
        self.alone.as_ref()?.archive.list(place).ok()
    }

    fn is_tied_to(&self, other: &Self) -> bool {
        self.shares_a_backup_with(other) || self.has_contents_in(other) || other.has_contents_in(self)
    }

    /// Two computers may start a backup at one time, so its id alone proves nothing if its files can be compared.
    fn shares_a_backup_with(&self, other: &Self) -> bool {
        let in_both = |(place, snapshot)| Some((place, other.place_of(snapshot)?));
        let Some((own, theirs)) = self.snapshots().iter().enumerate().rev().find_map(in_both) else { return false };
        let is_sound = |listed: &Listed| listed.findings.iter().all(|finding| !finding.is_damage());
        let both = self.list(own).filter(is_sound).zip(other.list(theirs).filter(is_sound));
        both.is_none_or(|(own, theirs)| are_alike(&own, &theirs))
    }

    /// Whether `other` holds contents for this part's backups. Any two stores may have a file in common, so one that the
    /// other's own backups use too counts only if this part lacks it, and their latest backups are much alike.
    fn has_contents_in(&self, other: &Self) -> bool {
        let mut is_needed = false;
        for path in self.used().iter().filter(|path| other.holds(path)) {
            if !other.used().contains(path) {
                return true;
            }
            is_needed |= !self.holds(path);
        }
        let latest = |part: &Self| part.list(part.snapshots().len().checked_sub(1)?);
        is_needed && latest(self).zip(latest(other)).is_some_and(|(own, theirs)| are_alike(&own, &theirs))
    }

    fn holds(&self, path: &[u8]) -> bool {
        !matches!(self.root.child(path).metadata(), Ok(None))
    }

    /// The paths, in the store, of the contents that this part's backups use and any part holds.
    fn used(&self) -> &HashSet<Vec<u8>> {
        self.used.get_or_init(|| {
            let mut seen = HashSet::default();
            let mut used = HashSet::default();
            let own =
                self.together.snapshots.iter().enumerate().filter(|(_, snapshot)| self.place_of(snapshot).is_some());
            // A snapshot that cannot be read is reported when it is needed.
            for Listed { entries, .. } in own.filter_map(|(place, _)| self.together.archive.list(place).ok()) {
                let new = (0..entries.count())
                    .filter(|&index| entries.item(index).content_key().is_some_and(|key| seen.insert(key)));
                used.extend(new.filter_map(|index| entries.object(index)));
            }
            used
        })
    }
}

/// Whether most files of the shorter listing are in the other too.
fn are_alike(one: &Listed, other: &Listed) -> bool {
    let [one, other] = [one, other].map(|listed| {
        let files = listed.entries.entries().filter(|(_, entry)| entry.kind == Kind::File);
        HashSet::from_iter(files.map(|(_, file)| (file.path.as_bytes().to_vec(), file.size, file.modified)))
    });
    let shorter = one.len().min(other.len());
    shorter == 0 || 2 * one.intersection(&other).count() > shorter
}
