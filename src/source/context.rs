//! What every file and folder inherits from those around it, and the limits that keep an archive bomb from filling the disk.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::RandomState;
use parking_lot::Mutex;

use super::MapfileCache;
use crate::budget::Budget;
use crate::diagnostics::{Diagnostics, Effect, Error, Finding, Location, Muted, Progress, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Access {
    /// Large files are mapped into memory.
    #[default]
    Mapped,
    Plain,
    /// As `Plain`, for the raw bytes of a disk, which may start like any kind of file by chance.
    Raw,
}

#[derive(Clone)]
pub struct Context {
    pub location: Location,
    pub limits: Limits,
    pub diagnostics: Arc<dyn Diagnostics>,
    pub progress: Arc<dyn Progress>,
    pub access: Access,
    /// Set inside an encrypted entry. What lies there reaches `TMPDIR` only encrypted, and is extracted for its owner alone.
    pub is_secret: bool,
    pub mapfiles: Arc<MapfileCache>,
    pub budget: Arc<Budget>,
}

impl Default for Context {
    /// A context for bytes that the user has not named. Its findings are dropped.
    fn default() -> Self {
        let limits = Limits::new(DEFAULT_EXPANSION);
        let (location, access, is_secret, mapfiles, budget) = Default::default();
        let muted = Arc::new(Muted(None));
        Self { location, limits, diagnostics: muted.clone(), progress: muted, access, is_secret, mapfiles, budget }
    }
}

impl Context {
    /// The context of `path`, which is relative to this one.
    #[must_use]
    pub fn join(&self, path: &[u8]) -> Self {
        Self { location: self.location.join(path), ..self.clone() }
    }

    /// The context of the root of the archive that lies here.
    pub fn enter(&self) -> Result<Self> {
        Ok(Self { limits: self.limits.enter(&self.location)?, ..self.clone() })
    }

    pub fn report(&self, finding: Finding) {
        self.diagnostics.report(finding.in_input(Some(self.location.clone())));
    }

    /// Reports a finding of an archive that a path or a search only passes through. A lost entry of it may have held any
    /// files, so that is `incomplete` and names no path.
    pub fn report_inside(&self, mut finding: Finding) {
        finding.effect = finding.effect.min(Effect::Incomplete);
        self.join(&finding.path.take().unwrap_or_default()).report(finding);
    }

    pub fn allowance(&self, expense: Expense) -> u64 {
        self.limits.allowance(&self.location, expense)
    }

    pub fn charge(&self, expense: Expense, bytes: u64) -> Result<()> {
        self.limits.charge(&self.location, expense, bytes)
    }
}

/// Output may always reach this size, however small the input.
const EXPANSION_FLOOR: u64 = 1 << 30;
pub const DEFAULT_EXPANSION: u64 = 2000;
const MAX_DEPTH: usize = 8;
/// Indexing a member takes memory and time, however small it is, so each counts as this many bytes. A bomb multiplies by
/// nesting, so below the first level they cost more.
const MEMBER_COST: u64 = 2 << 10;
const NESTED_MEMBER_COST: u64 = 16 << 10;
const PATH_BYTE_COST: u64 = 16;
/// After this many files that are nested too deep, the outermost file is given up.
const MAX_TOO_DEEP: u64 = 16;

#[derive(Clone)]
pub struct Limits {
    /// How many archives lie around this point.
    pub depth: usize,
    max_expansion: u64,
    /// `None` above the outermost file. Everything inside that file shares one limit.
    expansion: Option<Arc<Expansion>>,
}

/// The kinds of expansion that are charged to the limit. A location pays for each at most once, however often it is
/// opened.
#[derive(Clone, Copy, Hash)]
pub enum Expense {
    Content,
    Members,
    /// The wrapper's name, and how many others lie around it.
    Wrapper(&'static str, usize),
    TooDeep,
}

struct Expansion {
    limit: u64,
    hasher: RandomState,
    spent: Mutex<Spent>,
}

#[derive(Default)]
struct Spent {
    total: u64,
    /// The bytes that were unpacked only to check them. They have a limit of their own, so that they cost no file its place.
    checked: u64,
    /// What each location has paid for each expense. The key is a hash, since a zip may have a million members.
    paid: HashMap<u64, u64>,
}

impl Limits {
    pub fn new(max_expansion: u64) -> Self {
        Self { depth: 0, max_expansion, expansion: None }
    }

    /// Gives a file of `length` bytes its limit, unless it lies in a file that has one already.
    #[must_use]
    pub fn for_file(self, length: u64) -> Self {
        let limit = length.saturating_mul(self.max_expansion).max(EXPANSION_FLOOR);
        if self.expansion.is_some() { self } else { self.with_expansion_limit(limit) }
    }

    #[must_use]
    pub fn with_expansion_limit(self, limit: u64) -> Self {
        Self {
            expansion: Some(Expansion { limit, hasher: RandomState::default(), spent: Mutex::default() }.into()),
            ..self
        }
    }

    /// The limits inside the archive at `location`.
    pub fn enter(&self, location: &Location) -> Result<Self> {
        if self.depth == MAX_DEPTH {
            self.charge(location, Expense::TooDeep, self.expansion_limit() / MAX_TOO_DEEP)?;
            return Err(Error::limit(format!("it is nested past the limit of {MAX_DEPTH} levels"))
                .hint("unpack the outer ones yourself and try again"));
        }
        Ok(Self { depth: self.depth + 1, ..self.clone() })
    }

    /// What one member of an archive at this depth adds to [`Expense::Members`].
    pub fn member_cost(&self, path: &[u8]) -> u64 {
        PATH_BYTE_COST * path.len() as u64 + if self.depth > 1 { NESTED_MEMBER_COST } else { MEMBER_COST }
    }

    /// The most bytes that the outermost file may expand to.
    pub fn expansion_limit(&self) -> u64 {
        self.expansion.as_ref().map_or(EXPANSION_FLOOR, |expansion| expansion.limit)
    }

    /// What is left under the limit.
    pub fn remaining(&self) -> u64 {
        self.expansion
            .as_ref()
            .map_or(u64::MAX, |expansion| expansion.limit.saturating_sub(expansion.spent.lock().total))
    }

    /// The most that [`Limits::charge`] would accept: what is left, and what has been paid for the same thing.
    pub fn allowance(&self, location: &Location, expense: Expense) -> u64 {
        let Some(expansion) = &self.expansion else { return u64::MAX };
        let key = expansion.hasher.hash_one((location, self.depth, expense));
        let paid = expansion.spent.lock().paid.get(&key).copied().unwrap_or(0);
        self.remaining().saturating_add(paid)
    }

    /// Raises what `location` has paid for `expense` to `bytes`.
    pub fn charge(&self, location: &Location, expense: Expense, bytes: u64) -> Result<()> {
        let Some(expansion) = &self.expansion else { return Ok(()) };
        let Spent { total, paid, .. } = &mut *expansion.spent.lock();
        let paid = paid.entry(expansion.hasher.hash_one((location, self.depth, expense))).or_default();
        if bytes <= *paid {
            return Ok(());
        }
        *total = total.saturating_add(bytes - *paid);
        if *total <= expansion.limit {
            *paid = bytes;
            return Ok(());
        }
        Err(self.exceeded(&match expense {
            Expense::Content => "it expands".into(),
            Expense::Members => "its members add up".into(),
            Expense::Wrapper(name, _) => format!("its {name} wrapper expands"),
            Expense::TooDeep => "its nested archives go".into(),
        }))
    }

    /// Whether `bytes` more may be decompressed only to check them. If so, they are counted.
    pub fn allows_check(&self, bytes: u64) -> bool {
        let Some(expansion) = &self.expansion else { return true };
        let checked = &mut expansion.spent.lock().checked;
        let total = checked.checked_add(bytes).filter(|&total| total <= expansion.limit);
        *checked = total.unwrap_or(*checked);
        total.is_some()
    }

    /// The error for passing the expansion limit. `what` starts its message.
    pub fn exceeded(&self, what: &str) -> Error {
        Error::limit(format!("{what} past the expansion limit of {} bytes", self.expansion_limit()))
            .hint("if you trust this file, allow a larger multiple of its size with --max-expansion N")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_charged_once_however_often_it_is_opened() {
        let limits = Limits::new(1).with_expansion_limit(10);
        let charge = |name: &str, bytes| limits.charge(&Location::new(name.into()), Expense::Content, bytes).is_ok();
        assert_eq!([charge("a", 6), charge("a", 6), charge("b", 6), charge("a", 6)], [true, true, false, true]);
    }
}
