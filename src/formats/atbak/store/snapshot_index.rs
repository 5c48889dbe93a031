//! The backups of a store: the union of what all copies of its history know.
//!
//! ATBU starts a history from nothing when a store is renamed or its PC is lost, so no one copy need have them all.

use std::hash::Hash;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use super::history_file::{HistoryFile, HistoryLocation};
use super::objects::Objects;
use crate::archive::Snapshot;
use crate::diagnostics::{Effect, Error, ErrorKind, Finding, Result};
use crate::formats::atbak::history::{History, Row, recording_times, time_in_name};

pub const THAW: &str =
    "thaw it in the cloud's console, as by `aws s3api restore-object`, and the files' objects too if they are cold";

pub struct Backup {
    pub snapshot: Snapshot,
    /// The first copy of the history that has this backup, and its index there.
    pub copy: usize,
    pub place: usize,
    /// Set if carving did not find the backup's history object. Either the backup was stopped, or the object was
    /// overwritten.
    pub may_be_unfinished: bool,
    /// Sorts as the backups were made: a [time of recording](recording_times), and the place in the history that gave that.
    order: (Option<Timestamp>, usize),
}

impl Backup {
    pub fn date(&self) -> Option<Timestamp> {
        date_of(&self.snapshot)
    }
}

/// A snapshot's date, preferably from its id, since history objects are named after that.
fn date_of(snapshot: &Snapshot) -> Option<Timestamp> {
    time_in_name(&snapshot.id).or(snapshot.start)
}

/// Whether another history lists this copy as a file that it backed up. It may then belong to another store.
fn is_a_users_file(copy: &HistoryFile, copies: &[HistoryFile], objects: &Objects) -> bool {
    let HistoryLocation::Object(object) = copy.place else { return false };
    let Some(preamble) = objects.preamble(object) else { return false };
    let mut is_listed = false;
    for history in copies.iter().filter_map(|other| other.loaded()?.ok()) {
        // Rows that cannot be read are reported when they are needed.
        let _ =
            history.stored_rows(&mut |row| is_listed |= row.digest.is_some_and(|digest| preamble.agrees_with(&digest)));
    }
    is_listed
}

fn loaded<'c>(copies: &'c [HistoryFile], backup: &Backup) -> Option<&'c dyn History> {
    copies.get(backup.copy)?.loaded()?.ok()
}

/// Whether two lists of rows under one id are two backups, and not one and a damaged copy of it. Object names are salted, and
/// a flipped bit would not change both all of those and a digest.
fn are_of_two_computers(one: &[Row], other: &[Row]) -> bool {
    fn values<'r, T: Eq + Hash + ?Sized>(rows: &'r [Row], of: impl Fn(&'r Row) -> Option<&'r T>) -> HashSet<&'r T> {
        rows.iter().filter_map(of).collect()
    }
    let [objects, other_objects] = [one, other].map(|rows| values(rows, |row| row.object.as_deref()));
    let [digests, other_digests] = [one, other].map(|rows| values(rows, |row| row.digest.as_ref()));
    if objects.is_empty() && other_objects.is_empty() {
        return digests.len() > 1 && digests.is_disjoint(&other_digests);
    }
    objects.is_disjoint(&other_objects) && (digests != other_digests || objects.len() > 1 && other_objects.len() > 1)
}

/// A backup that is known only from the name of a copy of the history that cannot be read.
pub struct Gap {
    pub copy: usize,
    pub date: Timestamp,
    pub error: Error,
    /// The copy is not damaged, but under a key that was not given.
    pub is_locked: bool,
}

#[derive(Default)]
pub struct SnapshotIndex {
    /// The backups, in the order in which they were made.
    pub backups: Vec<Backup>,
    /// The backups that cannot be read, newest first.
    pub gaps: Vec<Gap>,
    /// Findings about the copies that were needed and are damaged, other than those of the gaps.
    pub findings: Vec<Finding>,
    ids: HashSet<String>,
    dates: HashSet<Timestamp>,
}

impl SnapshotIndex {
    /// Builds the index. It skips each copy whose name shows that its backups are known already.
    pub fn assemble(copies: &[HistoryFile], objects: &Objects) -> Result<Self> {
        if objects.are_carved {
            return Ok(Self::of_carved(copies, objects));
        }
        let mut index = Self::default();
        let mut failures = Vec::new();
        let mut current = None;
        let mut finished: HashSet<_> =
            copies.iter().filter(|copy| copy.is_object()).filter_map(|copy| copy.date).collect();
        for (number, copy) in copies.iter().enumerate() {
            let is_known = copy.date.is_some_and(|date| index.dates.contains(&date))
                || current.is_some_and(|current| copy.is_earlier_state_of(current));
            if is_known || matches!(copy.place, HistoryLocation::Torn) {
                continue;
            }
            let is_rotated = matches!(copy.place, HistoryLocation::Rotated(_));
            match copy.history_if(objects, |history| !is_rotated || index.lacks_any(history)) {
                Ok(Some(history)) => {
                    index.add(number, history, copies);
                    index.dates.extend(copy.date);
                    match copy.place {
                        HistoryLocation::Current(_) => current = Some(copy),
                        HistoryLocation::Object(_) => finished.extend(history.snapshots().last().and_then(date_of)),
                        _ => {}
                    }
                }
                Ok(None) => {}
                // Beside a sound history an old copy is not needed. `verify` names it.
                Err(_) if is_rotated && current.is_some() => {}
                Err(error) => failures.push((number, copy, error)),
            }
        }
        index.look_for_shared_ids(copies, objects);
        index.backups.sort_by_key(|backup| backup.order);
        index.mark_unfinished(&finished);
        for (number, copy, error) in failures {
            index.account_for(number, copy, error, objects)?;
        }
        index.gaps.sort_by_key(|gap| std::cmp::Reverse(gap.date));
        Ok(index)
    }

    /// Builds the index from carved copies. They have no names to go by, so each is read, newest first.
    fn of_carved(copies: &[HistoryFile], objects: &Objects) -> Self {
        let mut index = Self::default();
        let mut finished = HashSet::default();
        for (number, copy) in copies.iter().enumerate() {
            let is_wanted = |history: &dyn History| {
                finished.extend(history.snapshots().last().and_then(date_of));
                index.lacks_any(history) && !is_a_users_file(copy, copies, objects)
            };
            match copy.history_if(objects, is_wanted) {
                Ok(Some(history)) => index.add(number, history, copies),
                Err(error) if index.backups.is_empty() => {
                    index.findings.push(copy.unusable(&error, Effect::Incomplete))
                }
                // A later copy has what this one had. `verify` names it.
                Ok(None) | Err(_) => {}
            }
        }
        index.backups.sort_by_key(|backup| backup.order);
        for backup in &mut index.backups {
            backup.may_be_unfinished = !backup.date().is_some_and(|date| finished.contains(&date));
        }
        index
    }

    fn lacks_any(&self, history: &dyn History) -> bool {
        history.snapshots().iter().any(|snapshot| !self.ids.contains(&snapshot.id))
    }

    /// Adds the backups that are new, and those that only share their id with another computer's.
    fn add(&mut self, copy: usize, history: &dyn History, copies: &[HistoryFile]) {
        // Two histories come from one computer or from two, so one shared id decides for all.
        let mut is_foreign = HashMap::default();
        self.findings.extend(copies.get(copy).and_then(|copy| copy.mended.get().cloned()));
        let count = self.backups.len();
        let times = recording_times(&Vec::from_iter(history.snapshots()));
        let mut orders = HashMap::default();
        for (place, (snapshot, time)) in history.snapshots().iter().zip(times).enumerate() {
            let order = (time, place);
            let is_foreign_backup = |known: &Backup| {
                *is_foreign.entry(known.copy).or_insert_with(|| {
                    // Rows that cannot be read prove nothing, and are reported when they are needed.
                    let theirs = loaded(copies, known).and_then(|theirs| theirs.rows(known.place).ok());
                    theirs
                        .zip(history.rows(place).ok())
                        .is_some_and(|(theirs, own)| are_of_two_computers(&theirs, &own))
                })
            };
            let mut same_id = self.backups.iter().filter(|known| known.snapshot.id == snapshot.id);
            if self.ids.insert(snapshot.id.clone()) || same_id.all(is_foreign_backup) {
                self.dates.extend(date_of(snapshot));
                self.backups.push(Backup { snapshot: snapshot.clone(), copy, place, may_be_unfinished: false, order });
            } else {
                orders.insert(&snapshot.id, order);
            }
        }
        // A history that knows more backups also knows where the others lie among them.
        let has_more = self.backups.len() > count;
        for backup in self.backups.iter_mut().take(count).filter(|_| has_more) {
            backup.order = orders.get(&backup.snapshot.id).copied().unwrap_or(backup.order);
        }
    }

    /// Two computers that start in one second give their history objects one name, so a known date need not mean a known
    /// backup. While the store has objects that no backup accounts for, the newest skipped copies are opened too.
    fn look_for_shared_ids(&mut self, copies: &[HistoryFile], objects: &Objects) {
        const COPIES_TRIED: usize = 3;
        let skipped = copies.iter().enumerate().filter(|(_, copy)| copy.is_object() && copy.loaded().is_none());
        for (number, copy) in skipped.take(COPIES_TRIED) {
            let stored = self.backups.iter().map(|backup| loaded(copies, backup)?.count_objects(backup.place));
            if !objects.outnumber(stored) {
                break;
            }
            // Nothing is known to depend on this copy, and `verify` names it if it is damaged.
            if let Some(Ok(history)) = copy.is_small_object(objects).then(|| copy.history(objects)) {
                self.add(number, history, copies);
            }
        }
    }

    /// Whether another computer's backup has the same id.
    pub fn has_shared_id(&self, backup: &Backup) -> bool {
        self.backups.iter().any(|other| other.snapshot.id == backup.snapshot.id && other.copy != backup.copy)
    }

    /// Marks backups that Ctrl-C stopped. ATBU records those like any other, but writes no history object.
    fn mark_unfinished(&mut self, finished: &HashSet<Timestamp>) {
        let mut writes_objects = false;
        for backup in &mut self.backups {
            let has_object = backup.date().is_some_and(|date| finished.contains(&date));
            backup.snapshot.is_unfinished = writes_objects && !has_object;
            writes_objects |= has_object;
        }
    }

    fn account_for(&mut self, number: usize, copy: &HistoryFile, error: Error, objects: &Objects) -> Result<()> {
        let mut is_locked = false;
        if !error.is_bad_input() {
            let key = objects.check_key();
            is_locked = key.is_err() || objects.keys.expects_several();
            if self.backups.is_empty() || copy.date > self.latest_date() {
                key?;
            }
        }
        match copy.date {
            Some(date) if !self.dates.contains(&date) => self.gaps.push(Gap { copy: number, date, error, is_locked }),
            Some(_) if is_locked => {}
            // Without this error the store would pass for one that has no history.
            None if error.kind == ErrorKind::ColdStorage && self.backups.is_empty() => {
                return Err(error.about(&copy.label).hint(THAW));
            }
            _ => self.findings.push(copy.unusable(&error, self.cost_of_a_copy())),
        }
        Ok(())
    }

    /// What an unusable copy of the history costs, where its name shows no backup of its own.
    pub fn cost_of_a_copy(&self) -> Effect {
        if self.backups.is_empty() { Effect::Incomplete } else { Effect::Repaired }
    }

    /// The date of the latest backup that is known.
    pub fn latest_date(&self) -> Option<Timestamp> {
        self.backups.last().and_then(Backup::date)
    }

    /// The copies that the backups are from, in order.
    pub fn copies_used(&self) -> Vec<usize> {
        let mut used: Vec<_> = self.backups.iter().map(|backup| backup.copy).collect();
        used.sort();
        used.dedup();
        used
    }
}
