//! What is known of the way from the user's INPUT down to some bytes: its name, its cost, and the damage met on it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::source::Access;
use crate::archive::{Error, Escaped, Finding, Result};

/// Output may always reach this size, however small the input.
const EXPANSION_FLOOR: u64 = 1 << 30;
pub const DEFAULT_EXPANSION: u64 = 2000;
const MAX_DEPTH: usize = 8;
/// Knowing of a member takes memory and time, however small it is, so each counts as this many bytes. A bomb multiplies
/// by nesting, so below the first level they cost more.
const MEMBER_COST: u64 = 2 << 10;
const NESTED_MEMBER_COST: u64 = 16 << 10;
const PATH_BYTE_COST: u64 = 16;
/// After this many files that are nested too deep, the one around them all is given up.
const REFUSALS_BORNE: u64 = 16;

#[derive(Clone)]
pub struct Way {
    /// The whole path, escaped.
    pub shown: String,
    pub access: Access,
    /// It may lead to raw bytes, which can start as anything.
    pub(super) is_carving: bool,
    /// How many archives it leads through.
    depth: usize,
    /// How much of `shown` names the last of them, unless that is only packaging.
    archive: Option<usize>,
    max_expansion: u64,
    /// `None` above the first file. All levels inside that file share it.
    budget: Option<Arc<Budget>>,
    met: Arc<Mutex<Vec<Met>>>,
    pub halt: Halt,
    /// The name, for messages, of the first backup that the INPUT path leads through. `--snapshot` cannot apply to it.
    pub entered_backup: Arc<OnceLock<String>>,
}

/// Why the run cannot go on, once that is so. Formats take a failed read for damage to one file, and go on to the next.
#[derive(Clone, Default)]
pub struct Halt {
    /// A bucket is out of reach. A mount outlasts this, as the bucket may come back.
    pub outage: Arc<OnceLock<Error>>,
    /// A temporary file cannot be written.
    pub spool_failure: Arc<OnceLock<Error>>,
}

impl Halt {
    pub fn cause(&self) -> Option<&Error> {
        self.outage.get().or(self.spool_failure.get())
    }
}

/// Damage to something that the wanted bytes lie in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Met {
    /// The whole path of what is damaged, escaped.
    pub place: String,
    pub finding: Finding,
}

struct Budget {
    limit: u64,
    spent: AtomicU64,
}

impl Way {
    pub fn new(shown: String, access: Access, max_expansion: u64) -> Self {
        Self {
            shown,
            access,
            is_carving: false,
            depth: 0,
            archive: None,
            max_expansion,
            budget: None,
            met: Arc::default(),
            halt: Halt::default(),
            entered_backup: Arc::default(),
        }
    }

    /// Nothing is mapped then: disks that are carved are large, and often failing.
    #[must_use]
    pub fn for_carving(self) -> Self {
        Self { access: Access::Plain, is_carving: true, ..self }
    }

    /// The way to `path`, counted from here.
    #[must_use]
    pub fn on_to(&self, path: &[u8]) -> Self {
        if path.is_empty() {
            return self.clone();
        }
        Self { shown: format!("{}/{}", self.shown.trim_end_matches('/'), Escaped(path)), ..self.clone() }
    }

    /// The way into the archive that this one leads to.
    pub fn inward(&self) -> Result<Self> {
        if self.depth == MAX_DEPTH {
            self.spend(self.expansion_limit() / REFUSALS_BORNE, "its nested archives go")?;
            return Err(Error::limit(format!("it is nested past the limit of {MAX_DEPTH} levels"))
                .hint("unpack the outer ones yourself and try again"));
        }
        Ok(Self { depth: self.depth + 1, archive: None, ..self.clone() })
    }

    /// As [`Way::inward`], for an archive whose entries the commands can name.
    pub fn among_entries(&self) -> Result<Self> {
        Ok(Self { archive: Some(self.shown.len()), ..self.inward()? })
    }

    /// The archive and the path in it, if this leads to such an entry.
    pub fn as_entry(&self) -> Option<(&str, &str)> {
        let (archive, path) = self.shown.split_at_checked(self.archive?)?;
        Some((archive, path.trim_start_matches('/')))
    }

    pub fn is_in_a_file(&self) -> bool {
        self.depth > 0
    }

    /// Counts one member of that archive against the expansion limit.
    pub fn spend_on_member(&self, path: &[u8]) -> Result<()> {
        let cost = if self.depth > 1 { NESTED_MEMBER_COST } else { MEMBER_COST };
        self.spend(cost + PATH_BYTE_COST * path.len() as u64, "its members add up")
    }

    /// Lets a file of `length` bytes expand, unless it lies in one that has set the limit already.
    #[must_use]
    pub(super) fn allowing_for(self, length: u64) -> Self {
        let limit = length.saturating_mul(self.max_expansion).max(EXPANSION_FLOOR);
        if self.budget.is_some() { self } else { self.limited_to(limit) }
    }

    #[must_use]
    pub fn limited_to(self, limit: u64) -> Self {
        Self { budget: Some(Arc::new(Budget { limit, spent: AtomicU64::new(0) })), ..self }
    }

    /// The most bytes that the outermost file may expand to.
    pub fn expansion_limit(&self) -> u64 {
        self.budget.as_ref().map_or(EXPANSION_FLOOR, |budget| budget.limit)
    }

    /// What is left of that.
    pub fn allowance(&self) -> u64 {
        self.budget.as_ref().map_or(u64::MAX, |budget| budget.limit.saturating_sub(budget.spent.load(Relaxed)))
    }

    /// Counts `bytes` against the expansion limit. `what` starts the message if they pass it.
    pub fn spend(&self, bytes: u64, what: &str) -> Result<()> {
        let Some(budget) = &self.budget else { return Ok(()) };
        let add = |spent: u64| Some(spent.saturating_add(bytes));
        let (Ok(before) | Err(before)) = budget.spent.fetch_update(Relaxed, Relaxed, add);
        if before.saturating_add(bytes) > budget.limit { Err(self.past_the_limit(what)) } else { Ok(()) }
    }

    pub fn past_the_limit(&self, what: &str) -> Error {
        Error::limit(format!("{what} past the expansion limit of {} bytes", self.expansion_limit()))
            .hint("if you trust this file, allow a larger multiple of its size with --max-expansion N")
    }

    pub fn note(&self, finding: Finding) {
        self.met.lock().unwrap_or_else(PoisonError::into_inner).push(Met { place: self.shown.clone(), finding });
    }

    /// What was noted anywhere below INPUT since the last call, in an order that no thread has a say in.
    pub fn take_met(&self) -> Vec<Met> {
        let mut met = std::mem::take(&mut *self.met.lock().unwrap_or_else(PoisonError::into_inner));
        met.sort_by(|one, other| one.place.cmp(&other.place));
        met.dedup();
        met
    }
}
