//! The backups of a store: the union of what all copies of its history know.
//!
//! ATBU starts a history from nothing when a store is renamed or its PC is lost, so no one copy need have them all.

use foldhash::HashSet;

use super::copies::{Copy, Place};
use super::objects::Objects;
use crate::archive::{Error, ErrorKind, Finding, Result, Snapshot, Timestamp};
use crate::formats::atbak::history::{History, time_in_name};

pub struct Backup {
    pub snapshot: Snapshot,
    /// The first copy that has it, and its place in that.
    pub copy: usize,
    pub place: usize,
}

impl Backup {
    pub fn date(&self) -> Option<Timestamp> {
        date_of(&self.snapshot)
    }
}

/// History objects are named after their last backup's id, so its date compares best with theirs.
fn date_of(snapshot: &Snapshot) -> Option<Timestamp> {
    time_in_name(&snapshot.id).or(snapshot.start)
}

/// A backup of which only the name of a copy tells.
pub struct Gap {
    pub copy: usize,
    pub date: Timestamp,
    pub error: Error,
    /// The copy is not damaged, but under a key that was not given.
    pub is_locked: bool,
}

#[derive(Default)]
pub struct Ledger {
    /// Oldest first.
    pub backups: Vec<Backup>,
    /// Newest first.
    pub gaps: Vec<Gap>,
    /// About the copies that were needed and could not be used, other than those of the gaps.
    pub findings: Vec<Finding>,
    ids: HashSet<String>,
    dates: HashSet<Timestamp>,
}

impl Ledger {
    /// Reads no copy whose name shows that its backups are known.
    pub fn assemble(copies: &[Copy], objects: &Objects) -> Result<Self> {
        let (mut ledger, mut failures, mut current) = (Self::default(), Vec::new(), None);
        let mut finished: HashSet<_> =
            copies.iter().filter(|copy| copy.is_object()).filter_map(|copy| copy.date).collect();
        for (number, copy) in copies.iter().enumerate() {
            let is_known = copy.date.is_some_and(|date| ledger.dates.contains(&date))
                || current.is_some_and(|current| copy.is_earlier_state_of(current));
            if is_known || matches!(copy.place, Place::Torn) {
                continue;
            }
            let is_rotated = matches!(copy.place, Place::Rotated(_));
            let has_news =
                |history: &dyn History| history.snapshots().iter().any(|snapshot| !ledger.ids.contains(&snapshot.id));
            match copy.history_if(objects, |history| !is_rotated || has_news(history)) {
                Ok(Some(history)) => {
                    ledger.add(number, history);
                    ledger.dates.extend(copy.date);
                    match copy.place {
                        Place::Current(_) => current = Some(copy),
                        Place::Object(_) => finished.extend(history.snapshots().last().and_then(date_of)),
                        _ => {}
                    }
                }
                Ok(None) => {}
                // Beside a sound history an old copy is not needed. `verify` names it.
                Err(_) if is_rotated && current.is_some() => {}
                Err(error) => failures.push((number, copy, error)),
            }
        }
        ledger.backups.sort_by_key(|backup| backup.snapshot.start);
        ledger.mark_unfinished(&finished);
        for (number, copy, error) in failures {
            ledger.account_for(number, copy, error, objects)?;
        }
        ledger.gaps.sort_by_key(|gap| std::cmp::Reverse(gap.date));
        Ok(ledger)
    }

    fn add(&mut self, copy: usize, history: &dyn History) {
        for (place, snapshot) in history.snapshots().iter().enumerate() {
            if self.ids.insert(snapshot.id.clone()) {
                self.dates.extend(date_of(snapshot));
                self.backups.push(Backup { snapshot: snapshot.clone(), copy, place });
            }
        }
    }

    /// Stopped by Ctrl-C, ATBU records the part as a backup like any other, but writes no history object for it.
    fn mark_unfinished(&mut self, finished: &HashSet<Timestamp>) {
        let mut writes_objects = false;
        for backup in &mut self.backups {
            let has_object = backup.date().is_some_and(|date| finished.contains(&date));
            backup.snapshot.is_unfinished = writes_objects && !has_object;
            writes_objects |= has_object;
        }
    }

    fn account_for(&mut self, number: usize, copy: &Copy, error: Error, objects: &Objects) -> Result<()> {
        let mut is_locked = false;
        if error.kind != ErrorKind::Input {
            let key = objects.check_key();
            is_locked = key.is_err() || objects.keys.expects_several;
            if self.backups.is_empty() || copy.date > self.reach() {
                key?;
            }
        }
        match copy.date {
            Some(date) if !self.dates.contains(&date) => self.gaps.push(Gap { copy: number, date, error, is_locked }),
            Some(_) if is_locked => {}
            _ => self.findings.push(copy.unusable(&error)),
        }
        Ok(())
    }

    /// The date of the latest backup that is known.
    pub fn reach(&self) -> Option<Timestamp> {
        self.backups.last().and_then(Backup::date)
    }

    /// The copies that the backups are from, in order.
    pub fn copies_used(&self) -> Vec<usize> {
        let mut used: Vec<_> = self.backups.iter().map(|backup| backup.copy).collect();
        used.sort_unstable();
        used.dedup();
        used
    }
}
