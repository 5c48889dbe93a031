//! One listing in a mount. It is read when it is first entered, and again if it had to make room for others.

use std::any::Any;
use std::borrow::Cow;
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use parking_lot::Mutex;

use crate::archive::{
    Copied, Delivery, Entry, Integrity, Kind, Listing, Observer, Report, link_target, measure, read_best,
};
use crate::budget::{Cache, Cost, Slot};
use crate::diagnostics::{Code, Diagnostics, Effect, Error, ErrorKind, Finding, Hint, Progress, Result};
use crate::extract::ROOT;
use crate::extract::{Plan, PlannedChild, Rules};
use crate::platform;
use crate::platform::filesystem::{self, Answer, Attributes, Contents, Refusal};
use crate::source::{Access, Source, Spool};

/// Gives a listing and the entries to show of it, and reports its findings.
type Read = Box<dyn Fn(&dyn Diagnostics) -> Result<(Arc<dyn Listing>, Vec<usize>)> + Send + Sync>;

/// The findings so far. A file is read again once it has left the cache, and is to be reported once.
type Reported = Mutex<HashSet<Finding>>;

pub struct Branch {
    /// The name of the branch's folder. Empty if it is the whole mount.
    pub name: String,
    /// The time of entries that have none of their own.
    pub time: Timestamp,
    /// Set if all entries count as encrypted.
    pub is_secret: bool,
    read: Read,
    slot: Slot<LoadedBranch>,
    /// A hash of the names. The kernel caches their inode numbers, so each reading of the listing has to give the same
    /// ones.
    fingerprint: OnceLock<u64>,
    reported: Reported,
}

pub struct LoadedBranch {
    listing: Arc<dyn Listing>,
    pub names: Names,
    /// The checked contents, indexed by the number of their name.
    contents: Vec<Slot<Source>>,
    /// The sizes that only reading tells, by entry.
    measured: Mutex<HashMap<usize, u64>>,
    prepared: OnceLock<Result<()>>,
}

/// Passes on the findings that are new, with the paths that the mount has.
pub struct BranchObserver<'b> {
    branch: &'b str,
    reported: &'b Reported,
    run: &'b Arc<dyn Observer>,
}

impl BranchObserver<'_> {
    fn in_mount(&self, path: Vec<u8>) -> Vec<u8> {
        if self.branch.is_empty() { path } else { [self.branch.as_bytes(), b"/", &path].concat() }
    }
}

impl Diagnostics for BranchObserver<'_> {
    fn report(&self, mut finding: Finding) {
        if self.reported.lock().insert(finding.clone()) {
            finding.path = finding.path.map(|path| self.in_mount(path));
            self.run.report(finding);
        }
    }

    fn halt(&self, cause: Error) {
        self.run.halt(cause);
    }
}

impl Progress for BranchObserver<'_> {}

impl Observer for BranchObserver<'_> {
    fn finished(&self, listing: &dyn Listing, report: &Report, written: &dyn Fn() -> Vec<u8>) {
        self.run.finished(listing, report, &|| self.in_mount(written()));
    }
}

impl Branch {
    pub fn new(name: String, time: Timestamp, is_secret: bool, read: Read) -> Self {
        Self {
            name,
            time,
            is_secret,
            read,
            slot: Slot::default(),
            fingerprint: OnceLock::new(),
            reported: Mutex::default(),
        }
    }

    pub fn observer<'b>(&'b self, run: &'b Arc<dyn Observer>) -> BranchObserver<'b> {
        BranchObserver { branch: &self.name, reported: &self.reported, run }
    }

    pub fn enter(&self, caches: &Caches, observer: &BranchObserver) -> Result<Arc<LoadedBranch>> {
        caches.listing(&self.slot, || {
            let (listing, selected) = (self.read)(observer)?;
            let names = Names::of(&Plan::new(&*listing, &selected, 0, Rules::default(), self.is_secret, observer));
            let fingerprint = foldhash::fast::FixedState::default().hash_one(names.all());
            if *self.fingerprint.get_or_init(|| fingerprint) != fingerprint {
                return Err(Error::io("it has changed since it was first entered").hint("mount it again"));
            }
            let contents = names.all().iter().map(|_| Slot::default()).collect();
            let count = listing.count();
            Ok((
                LoadedBranch { listing, names, contents, measured: Mutex::default(), prepared: OnceLock::new() },
                count,
            ))
        })
    }
}

/// An entry's attributes in the mount. `time` is for an entry that has none of its own.
pub fn attributes_of(entry: &Entry, id: u64, time: Timestamp) -> Attributes {
    let kind = match entry.kind {
        Kind::Folder => filesystem::Kind::Folder,
        Kind::Symlink => filesystem::Kind::Symlink,
        Kind::Fifo => filesystem::Kind::Fifo,
        _ => filesystem::Kind::File,
    };
    let modified = entry.modified.unwrap_or(time);
    Attributes {
        id,
        kind,
        size: entry.size.unwrap_or(0),
        mode: if entry.kind == Kind::Symlink { 0o777 } else { (entry.mode_or_usual() & 0o1777) as u16 },
        modified,
        accessed: entry.accessed.unwrap_or(modified),
    }
}

impl LoadedBranch {
    /// A name's entry, with a size if it has content. One that cannot be measured is shown as empty, and fails when it is opened.
    pub fn entry(&self, name: &Name) -> Result<Entry<'_>> {
        let Some(index) = name.entry else { return Ok(Entry::implied_folder(name.is_private)) };
        let mut entry = self.listing.known_entry(index)?;
        entry.is_encrypted |= name.is_private;
        if entry.size.is_none() && entry.kind.has_content() {
            let measured = || self.measured.lock();
            let known = measured().get(&index).copied();
            let read = || self.prepare().and_then(|()| measure(&*self.listing, index, None));
            let size = known.unwrap_or_else(|| read().map_or(0, |copied| copied.length));
            entry.size = Some(*measured().entry(index).or_insert(size));
        }
        Ok(entry)
    }

    /// Fetches keys and whatever else reading contents needs, once.
    pub fn prepare(&self) -> Result<()> {
        self.prepared.get_or_init(|| self.listing.prepare()).clone()
    }

    /// A file's checked bytes. `None` after reporting why it cannot be served.
    pub fn contents(&self, number: usize, caches: &Caches, observer: &BranchObserver) -> Option<Arc<Source>> {
        let name = self.names.all().get(number)?;
        let index = name.entry?;
        let tell = |integrity: Integrity| Report::of(index, integrity).send(&*self.listing, observer);
        let mut fault = None;
        let read = || {
            self.prepare()?;
            let (contents, integrity) = fetch(&*self.listing, index, &self.entry(name)?, &(observer.run.clone() as _))?;
            let Some(contents) = contents else {
                fault = Some(integrity);
                return Err(Error::io("it cannot be read"));
            };
            tell(integrity);
            Ok(contents)
        };
        match caches.contents(self.contents.get(number)?, read) {
            Ok(contents) => return Some(contents),
            Err(error) if error.kind == ErrorKind::Resources => {
                observer.report(self.listing.about_entry(index, error.clone().into_finding(Effect::None)));
                observer.halt(error);
            }
            Err(error) => tell(fault.unwrap_or_else(|| error.into_finding(Effect::Lost).into())),
        }
        None
    }
}

impl Contents for Source {
    fn size(&self) -> u64 {
        self.len()
    }

    /// A failed read of a temporary file has reported itself already.
    fn bytes(&self, range: Range<u64>) -> Answer<Cow<'_, [u8]>> {
        self.read(range).map_err(|_| Refusal::Failed)
    }
}

/// Reads an entry that is shown as `entry`. Gives no bytes if they are damaged or of another length.
fn fetch(
    listing: &dyn Listing,
    index: usize,
    entry: &Entry,
    diagnostics: &Arc<dyn Diagnostics>,
) -> Result<(Option<Source>, Integrity)> {
    let size = entry.size.unwrap_or(0);
    if entry.kind == Kind::Symlink {
        return link_target(listing, index).map(|(target, integrity)| (target.map(Source::from), integrity));
    }
    let Delivery { out, copied: Copied { length, integrity, .. }, .. } =
        read_best(listing, index, None, &mut || Ok(Spool::new(MAX_IN_MEMORY, entry.is_encrypted, diagnostics)))?;
    Ok(match integrity {
        _ if integrity.is_damaged() => (None, integrity),
        _ if length != size => {
            let finding = Finding::lost(Code::Corrupt, format!("it has {length} bytes, not the {size} stated"));
            (None, finding.hint(Hint::run("extract", "gives a file whatever its length")).into())
        }
        _ => (Some(out.finish(Access::Plain)?), integrity),
    })
}

/// The largest file that is kept in memory. A larger one goes to a temporary file.
pub const MAX_IN_MEMORY: usize = 128 << 10;
const CONTENTS_ROOM: Cost = Cost { memory: 32 << 20, temporary: 1 << 30, descriptors: 32 };
const LISTINGS_ROOM: u64 = 2 << 30;
/// An entry takes about this much memory in a listing and among the mount's names.
const BYTES_PER_ENTRY: u64 = 400;
/// Even a short listing may keep a history open, so no more than this many are kept.
const MAX_LISTINGS: u64 = 32;

pub struct Caches {
    contents: Cache,
    listings: Cache,
    least_listing: u64,
    /// The cost of the largest listing so far. It is locked while a listing is read, which takes memory of its own.
    largest: Mutex<Cost>,
}

impl Caches {
    /// Sizes the caches. Most of the available memory is left for the threads, and for reading the next listing.
    pub fn new() -> Self {
        let available = platform::available_memory().unwrap_or(u64::MAX);
        let room = LISTINGS_ROOM.min(available / 4);
        Self {
            contents: Cache::new(Cost { memory: CONTENTS_ROOM.memory.min(available / 16), ..CONTENTS_ROOM }),
            listings: Cache::new(Cost::of_memory(room)),
            least_listing: (room / MAX_LISTINGS).max(1),
            largest: Mutex::default(),
        }
    }

    /// Gives a cached listing, or calls `read`, which also returns the number of entries. Room is made beforehand,
    /// since running out of memory would end the mount.
    pub fn listing<T: Any + Send + Sync>(
        &self,
        slot: &Slot<T>,
        read: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        self.listings.get(slot, || {
            let mut largest = self.largest.lock();
            self.listings.make_room(*largest);
            let (listing, entries) = read()?;
            let cost = Cost::of_memory((entries as u64).saturating_mul(BYTES_PER_ENTRY).max(self.least_listing));
            largest.memory = largest.memory.max(cost.memory);
            Ok((listing, cost))
        })
    }

    pub fn contents(&self, slot: &Slot<Source>, read: impl FnOnce() -> Result<Source>) -> Result<Arc<Source>> {
        self.contents.get(slot, || {
            let contents = read()?;
            // Even a tiny file is charged the maximum, which keeps the cache's list short.
            let cost = Cost { memory: MAX_IN_MEMORY as u64, ..contents.cost() };
            Ok((contents, cost))
        })
    }
}

/// The names in a mount, by number. The top folder is number 0, and the same plan always gives the same numbers.
pub struct Names(Vec<Name>);

#[derive(Hash)]
pub struct Name {
    pub name: Box<[u8]>,
    pub parent: usize,
    /// The entry's number in the listing. `None` for a folder that the archive does not describe.
    pub entry: Option<usize>,
    /// Set if the entry is encrypted for lying in another, or if the folder holds one that is encrypted.
    pub is_private: bool,
    /// The numbers of a folder's children, sorted by name. `None` for anything but a folder.
    pub children: Option<Range<usize>>,
}

impl Names {
    pub fn of(plan: &Plan) -> Self {
        let is_private = |id: usize| plan.folder(id).is_some_and(|folder| folder.is_private);
        let mut names =
            vec![Name { name: Box::default(), parent: 0, entry: None, is_private: is_private(ROOT), children: None }];
        let mut pending = vec![(0, ROOT)];
        while let Some((parent, planned)) = pending.pop() {
            let describe = |child: &PlannedChild| match child {
                PlannedChild::Leaf(leaf) => Some((leaf.name.clone(), Some(leaf.entry), None)),
                PlannedChild::Folder(id) => {
                    plan.folder(*id).map(|folder| (folder.name.clone(), folder.entry, Some(*id)))
                }
            };
            let mut children: Vec<_> =
                plan.folder(planned).iter().flat_map(|folder| &folder.children).filter_map(describe).collect();
            children.sort();
            let numbers = names.len()..names.len() + children.len();
            for (name, entry, folder) in children {
                pending.extend(folder.map(|folder| (names.len(), folder)));
                names.push(Name {
                    name,
                    parent,
                    entry,
                    is_private: folder.map_or(plan.is_secret, is_private),
                    children: None,
                });
            }
            if let Some(folder) = names.get_mut(parent) {
                folder.children = Some(numbers);
            }
        }
        Self(names)
    }

    pub fn all(&self) -> &[Name] {
        &self.0
    }

    pub fn find(&self, folder: usize, name: &[u8]) -> Option<usize> {
        let children = self.0.get(folder)?.children.clone()?;
        let place = self.0.get(children.clone())?.binary_search_by(|child| (*child.name).cmp(name)).ok()?;
        Some(children.start + place)
    }
}
