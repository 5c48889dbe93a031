//! Owners, modes and times. A target that cannot hold them costs a warning, never a file.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use foldhash::HashMap;
use jiff::Timestamp;
use parking_lot::Mutex;

use crate::archive::Entry;
use crate::diagnostics::{Code, Escaped, Finding, describe_io};
use crate::platform::{self, FileStatus, Inode};

pub const SET_USER: u32 = 0o4000;
pub const SET_GROUP: u32 = 0o2000;
pub const SET_IDS: u32 = SET_USER | SET_GROUP;
pub const STICKY: u32 = 0o1000;
/// The time resolution of the coarsest file system, FAT, in seconds.
pub const GRANULARITY: u64 = 2;

type Ids = Mutex<HashMap<Vec<u8>, Option<u32>>>;

/// What becomes of the owners that entries have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owners {
    Ignored,
    /// Owners are restored, and set-id bits are not. This is root's default.
    Restored,
    /// `--same-owner`: owners are restored, also on existing folders, and so are set-id bits.
    Exact,
}

pub struct Attributes {
    owners: Owners,
    now: Timestamp,
    users: Ids,
    groups: Ids,
    /// The earliest and latest times, in seconds, that the target has stored correctly. Any between them needs no
    /// check.
    earliest_held: AtomicI64,
    latest_held: AtomicI64,
}

fn cannot(what: &str, why: &str) -> Finding {
    Finding::harmless(Code::AttributesNotSet, format!("{what} cannot be restored here: {why}"))
}

impl Attributes {
    pub fn new(owners: Owners) -> Self {
        Self {
            owners,
            now: Timestamp::now(),
            users: Ids::default(),
            groups: Ids::default(),
            earliest_held: i64::MAX.into(),
            latest_held: i64::MIN.into(),
        }
    }

    /// Whether the entry has an owner or a group to restore.
    fn has_owners(&self, entry: &Entry) -> bool {
        self.owners != Owners::Ignored && entry.owner.or(entry.group).is_some()
    }

    /// The mode to create an entry with: never more open than it will end up.
    pub fn first_mode(&self, entry: &Entry, replaced: Option<&FileStatus>) -> u32 {
        // Until the file has its owners, the group bits would apply to the wrong group.
        let allowed = if self.has_owners(entry) || replaced.is_some() { 0o700 } else { 0o777 };
        let usual = if entry.is_encrypted { 0o600 } else { 0o666 };
        entry.mode.or(replaced.map(|old| old.mode)).map_or(usual, |mode| mode & allowed)
    }

    /// As [`Attributes::apply`], for an entry that replaces a file. It keeps that file's owners and mode unless it has
    /// its own.
    pub fn apply_over(&self, entry: &Entry, inode: Inode, replaced: Option<&FileStatus>) -> Vec<Finding> {
        let Some(old) = replaced else { return self.apply(entry, inode, 0) };
        let mut findings = Vec::new();
        let kept_ids = keep_owners(inode, old);
        if entry.mode.is_none() {
            // New content gets a set-id bit only at the user's wish, and only under the owner that it was set for.
            let may_be_set_id = self.owners == Owners::Exact && !self.has_owners(entry);
            let dropped = old.mode & SET_IDS & !if may_be_set_id { kept_ids } else { 0 };
            if dropped != 0 {
                findings.push(Finding::harmless(Code::AttributesNotSet, "replaced files have lost their set-id bits"));
            }
            match inode.set_mode(old.mode & !dropped) {
                // A file system without modes has given the new file the same as the old.
                Err(error) if !platform::is_unsupported(&error) => findings.push(cannot("modes", &describe_io(&error))),
                _ => {}
            }
        }
        findings.extend(self.apply(entry, inode, 0));
        findings
    }

    /// Sets an entry's owners, mode and times, and adds `kept_bits` to the mode. The findings name no entry, as a
    /// target that refuses an attribute usually refuses it for every file.
    pub fn apply(&self, entry: &Entry, inode: Inode, kept_bits: u32) -> Vec<Finding> {
        let mut findings = Vec::new();
        // A set-id bit under any other owner than the stored one would give away that owner's rights.
        let forbidden = SET_IDS & !self.apply_owners(entry, inode, &mut findings);
        if let Some(mode) = entry.mode
            && let Err(error) = inode.set_mode(mode & !forbidden | kept_bits)
        {
            findings.push(cannot("modes", &describe_io(&error)));
        }
        if entry.modified.or(entry.accessed).is_some() {
            match inode.set_times(entry.accessed.unwrap_or(self.now), entry.modified.unwrap_or(self.now)) {
                Ok(()) => findings.extend(entry.modified.and_then(|time| self.check_time(inode, time))),
                Err(error) => findings.push(cannot("times", &describe_io(&error))),
            }
        }
        findings
    }

    /// Restores the owners, and returns the set-id bits that may then be kept.
    pub fn apply_owners(&self, entry: &Entry, inode: Inode, findings: &mut Vec<Finding>) -> u32 {
        if !self.has_owners(entry) {
            return 0;
        }
        if !platform::HAS_OWNERS {
            findings.push(cannot("owners", "this system has no Unix owners"));
            return 0;
        }
        let (user, group) = self.ids(entry);
        for (name, id, what) in [(entry.owner, user, "user"), (entry.group, group, "group")] {
            if let (Some(name), None) = (name, id) {
                findings.push(cannot("owners", &format!("there is no {what} {}", Escaped(name))));
            }
        }
        match inode.set_owner(user, group) {
            Ok(()) if self.owners == Owners::Exact => user.map_or(0, |_| SET_USER) | group.map_or(0, |_| SET_GROUP),
            Ok(()) => 0,
            Err(error) => {
                findings.push(cannot("owners", &describe_io(&error)));
                0
            }
        }
    }

    /// The ids of an entry's user and group, as far as this system knows them.
    fn ids(&self, entry: &Entry) -> (Option<u32>, Option<u32>) {
        let user = entry.owner.and_then(|name| look_up_once(name, &self.users, platform::user_id));
        (user, entry.group.and_then(|name| look_up_once(name, &self.groups, platform::group_id)))
    }

    /// Cuts a folder's entry down to what opens the `existing` folder to nobody new. True if that has changed it.
    pub fn narrow(&self, entry: &mut Entry, existing: &FileStatus) -> bool {
        let stored = entry.mode;
        // Without its sticky bit, a folder would let those who may write to it remove each other's files.
        entry.mode = stored.map(|mode| mode & (existing.mode | !0o777) | existing.mode & STICKY);
        if self.owners != Owners::Restored {
            return entry.mode != stored;
        }
        let (user, group) = self.ids(entry);
        entry.owner = None;
        entry.group = None;
        entry.mode != stored
            || existing.owners.is_some_and(|own| (user.unwrap_or(own.0), group.unwrap_or(own.1)) != own)
    }

    /// Reads a time back, since file systems silently clamp one that they cannot hold.
    fn check_time(&self, inode: Inode, wanted: Timestamp) -> Option<Finding> {
        let Inode::Open(file) = inode else { return None };
        let second = wanted.as_second();
        if (self.earliest_held.load(Relaxed)..=self.latest_held.load(Relaxed)).contains(&second) {
            return None;
        }
        let held = file.metadata().and_then(|metadata| metadata.modified()).map(Timestamp::try_from);
        match held {
            Ok(Ok(held)) if held.as_second().abs_diff(second) <= GRANULARITY => {
                self.earliest_held.fetch_min(second, Relaxed);
                self.latest_held.fetch_max(second, Relaxed);
                None
            }
            Ok(_) => Some(Finding::harmless(
                Code::AttributesNotSet,
                "the target changes some times, which it cannot hold; fmtx list -l shows them as stored",
            )),
            Err(error) => Some(Finding::harmless(
                Code::AttributesNotSet,
                format!("cannot tell whether the target holds the times: {}", describe_io(&error)),
            )),
        }
    }
}

/// Gives `inode` the owners of `old`, as far as this user may, and returns the set-id bits of those that it got.
fn keep_owners(inode: Inode, old: &FileStatus) -> u32 {
    let Some((user, group)) = old.owners else { return 0 };
    if inode.set_owner(Some(user), Some(group)).is_ok() {
        return SET_IDS;
    }
    inode.set_owner(None, Some(group)).map_or(0, |()| SET_GROUP)
}

/// A name that the system does not know may be a number: that is how an owner without a name is stored.
fn look_up_once(name: &[u8], known: &Ids, look_up: fn(&str) -> Option<u32>) -> Option<u32> {
    let find = || look_up(std::str::from_utf8(name).ok()?).or_else(|| numeric_id(name));
    *known.lock().entry(name.to_vec()).or_insert_with(find)
}

pub fn numeric_id(name: &[u8]) -> Option<u32> {
    std::str::from_utf8(name).ok()?.parse().ok().filter(|&id| id != u32::MAX)
}
