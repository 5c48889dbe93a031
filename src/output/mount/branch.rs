//! One listing in a mount. It is read when it is first entered, and again if it had to make room for others.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::{HashMap, HashSet};

use super::contents::fetch;
use super::names::{Name, Names};
use crate::archive::{Entry, Error, ErrorKind, Finding, Kind, Listing, Result, Shelf, Slot, Timestamp};
use crate::output::names::Rules;
use crate::output::plan::Plan;
use crate::output::read::measure;
use crate::output::report::{Observer, Outcome};
use crate::platform::served::{self, Attributes, Contents};

/// How many entries the branches that were used last may have in all. Two always fit.
const ROOM: u64 = 400_000;
const LEAST_WEIGHT: u64 = ROOM / 32;

pub enum Lent<'a> {
    Borrowed(&'a dyn Listing),
    Owned(Box<dyn Listing + 'a>),
}

/// Gives a listing and the entries to show of it. What it has to say, it says to the observer.
type Read<'a> = Box<dyn Fn(&dyn Observer) -> Result<(Lent<'a>, Vec<usize>)> + Sync + 'a>;

/// The path and the message of each finding, so that it is told once.
type Told = Mutex<HashSet<(Option<Vec<u8>>, String)>>;

pub struct Branch<'a> {
    /// Empty if it is the whole mount.
    pub name: String,
    /// For what has none of its own.
    pub time: Timestamp,
    read: Read<'a>,
    slot: Slot<Entered<'a>>,
    /// Of its names. The kernel keeps their numbers, so they have to come out the same each time.
    fingerprint: OnceLock<u64>,
    told: Told,
    /// Why a sound file could not be served: no temporary file could be written.
    pub failure: OnceLock<Error>,
}

pub struct Entered<'a> {
    listing: Lent<'a>,
    pub names: Names,
    /// By the numbers of the names.
    contents: Vec<Slot<Contents>>,
    /// The sizes that only reading tells, by entry.
    measured: Mutex<HashMap<usize, u64>>,
    prepared: OnceLock<Result<()>>,
}

/// Passes on what has not been told yet, with the paths that the mount has.
pub struct Teller<'b> {
    branch: &'b str,
    told: &'b Told,
    failure: &'b OnceLock<Error>,
    observer: &'b dyn Observer,
}

impl Teller<'_> {
    fn in_mount(&self, path: Vec<u8>) -> Vec<u8> {
        if self.branch.is_empty() { path } else { [self.branch.as_bytes(), b"/", &path].concat() }
    }
}

impl Observer for Teller<'_> {
    fn finding(&self, mut finding: Finding) {
        let key = (finding.path.clone(), finding.message.clone());
        if self.told.lock().unwrap_or_else(PoisonError::into_inner).insert(key) {
            finding.path = finding.path.map(|path| self.in_mount(path));
            self.observer.finding(finding);
        }
    }

    fn outcome(&self, outcome: Outcome, path: &dyn Fn() -> Vec<u8>) {
        let is_news = outcome.is_delivered()
            || self.told.lock().unwrap_or_else(PoisonError::into_inner).insert((Some(path()), String::new()));
        if is_news {
            self.observer.outcome(outcome, &|| self.in_mount(path()));
        }
    }

    fn advance(&self, _: u64) {}
}

pub fn shelf<'a>() -> Shelf<Entered<'a>> {
    Shelf::by_weight(ROOM, |entered| (entered.listing().count() as u64).clamp(LEAST_WEIGHT, ROOM / 2))
}

impl<'a> Branch<'a> {
    pub fn new(
        name: String,
        time: Timestamp,
        read: impl Fn(&dyn Observer) -> Result<(Lent<'a>, Vec<usize>)> + Sync + 'a,
    ) -> Self {
        Self {
            name,
            time,
            read: Box::new(read),
            slot: Slot::default(),
            fingerprint: OnceLock::new(),
            told: Mutex::default(),
            failure: OnceLock::new(),
        }
    }

    pub fn teller<'b>(&'b self, observer: &'b dyn Observer) -> Teller<'b> {
        Teller { branch: &self.name, told: &self.told, failure: &self.failure, observer }
    }

    pub fn enter(&self, shelf: &Shelf<Entered<'a>>, teller: &Teller) -> Result<Arc<Entered<'a>>> {
        shelf.get(&self.slot, || {
            let (listing, selected) = (self.read)(teller)?;
            let names = Names::of(&Plan::new(listing.get(), &selected, 0, Rules::default(), teller));
            let fingerprint = foldhash::fast::FixedState::default().hash_one(names.all());
            if *self.fingerprint.get_or_init(|| fingerprint) != fingerprint {
                return Err(Error::input("it has changed since it was first entered").hint("mount it again"));
            }
            let contents = names.all().iter().map(|_| Slot::default()).collect();
            Ok(Entered { listing, names, contents, measured: Mutex::default(), prepared: OnceLock::new() })
        })
    }
}

impl<'a> Lent<'a> {
    fn get(&self) -> &(dyn Listing + 'a) {
        match self {
            Self::Borrowed(listing) => *listing,
            Self::Owned(listing) => &**listing,
        }
    }
}

/// `time` is for an entry that has none.
pub fn attributes_of(entry: &Entry, id: u64, time: Timestamp) -> Attributes {
    let (kind, usual_mode) = match entry.kind {
        Kind::Folder => (served::Kind::Folder, 0o755),
        Kind::Symlink => (served::Kind::Symlink, 0o777),
        Kind::Fifo => (served::Kind::Fifo, 0o644),
        _ => (served::Kind::File, 0o644),
    };
    let stored_mode = entry.mode.filter(|_| kind != served::Kind::Symlink);
    let modified = entry.modified.unwrap_or(time);
    Attributes {
        id,
        kind,
        size: entry.size.unwrap_or(0),
        mode: stored_mode.map_or(usual_mode, |mode| (mode & 0o1777) as u16),
        modified,
        accessed: entry.accessed.unwrap_or(modified),
    }
}

impl Entered<'_> {
    fn listing(&self) -> &dyn Listing {
        self.listing.get()
    }

    /// Always with a size, if it has content. One that cannot be measured is shown as empty, and fails when it is opened.
    pub fn entry(&self, name: &Name, teller: &Teller) -> Result<Entry<'_>> {
        let Some(index) = name.entry else { return Ok(Entry { kind: Kind::Folder, ..Entry::default() }) };
        let mut entry = self.listing().known_entry(index)?;
        if entry.size.is_none() && entry.kind.has_content() {
            let measured = || self.measured.lock().unwrap_or_else(PoisonError::into_inner);
            let known = measured().get(&index).copied();
            let read = || self.prepare(teller).and_then(|()| measure(self.listing(), index, None));
            let size = known.unwrap_or_else(|| read().map_or(0, |(length, _)| length));
            entry.size = Some(*measured().entry(index).or_insert(size));
        }
        Ok(entry)
    }

    /// Gets ready to read contents.
    pub fn prepare(&self, teller: &Teller) -> Result<()> {
        let prepare = || {
            for finding in self.listing().prepare()? {
                teller.finding(finding);
            }
            Ok(())
        };
        self.prepared.get_or_init(prepare).clone()
    }

    /// `None` after saying why.
    pub fn contents(&self, number: usize, cache: &Shelf<Contents>, teller: &Teller) -> Option<Arc<Contents>> {
        let (name, slot) = self.names.all().get(number).zip(self.contents.get(number))?;
        let index = name.entry?;
        let tell = |outcome: Outcome, finding: Option<Finding>| {
            let path = self.listing().path_bytes(index);
            if let Some(finding) = finding {
                teller.finding(finding.of(&path));
            }
            teller.outcome(outcome, &|| path.clone());
        };
        let mut fault = None;
        let read = || {
            self.prepare(teller)?;
            let (contents, integrity) = fetch(self.listing(), index, self.entry(name, teller)?.size.unwrap_or(0))?;
            let Some(contents) = contents else {
                fault = integrity.into_finding();
                return Err(Error::input("it cannot be read"));
            };
            tell(Outcome::from(&integrity), integrity.into_finding());
            Ok(contents)
        };
        match cache.get(slot, read) {
            Ok(contents) => Some(contents),
            Err(error) if matches!(error.kind, ErrorKind::Output(_)) => {
                teller.finding(Finding::warning(error.message.clone()).of(&self.listing().path_bytes(index)));
                teller.failure.get_or_init(|| error);
                None
            }
            Err(error) => {
                tell(Outcome::Lost, fault.or(Some(error.into_finding())));
                None
            }
        }
    }
}
