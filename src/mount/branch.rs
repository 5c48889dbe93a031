//! One listing in a mount. It is read when it is first entered, and again if it had to make room for others.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use parking_lot::Mutex;

use crate::archive::{Copied, Delivery, Entry, Integrity, Item, Kind, Listing, Observer, Report};
use crate::budget::{Budget, Cache, Cost, Slot};
use crate::diagnostics::{Code, Diagnostics, Effect, Error, ErrorKind, Finding, Hint, Muted, Progress, Result};
use crate::extract::{Plan, PlannedChild, ROOT, Rules};
use crate::platform;
use crate::source::{Access, Context, Source, Spool};
use crate::tree::join;

/// The largest file that is kept in memory. A larger one goes to a temporary file.
const MAX_IN_MEMORY: usize = 128 << 10;

const CONTENTS_ROOM: Cost = Cost { memory: 32 << 20, temporary: 1 << 30, descriptors: 32 };

const LISTINGS_ROOM: u64 = 2 << 30;

/// An entry takes about this much memory in a listing and among the mount's names.
const BYTES_PER_ENTRY: u64 = 400;

/// The most listings that a mount keeps cached. Even a short one may keep a history open.
const MAX_LISTINGS: u64 = 32;

/// Gives a listing and the entries to show of it, and reports its findings.
type ListEntries = Box<dyn Fn(&dyn Diagnostics) -> Result<(Arc<dyn Listing>, Vec<usize>)> + Send + Sync>;

pub struct Branch {
    /// The name of the branch's folder. Empty if it is the whole mount.
    pub name: String,
    /// The time of entries that have none of their own.
    pub time: Timestamp,
    /// The input's context. If it is secret, all entries count as encrypted.
    pub context: Context,
    load: ListEntries,
    slot: Slot<LoadedBranch>,
    /// A hash of the names. The kernel caches their inode numbers, so each reading of the listing has to give the same ones.
    fingerprint: OnceLock<u64>,
    /// The findings so far. A file is read again once it has left the cache, and is to be reported once.
    reported: Mutex<HashSet<Finding>>,
}

pub struct LoadedBranch {
    listing: Arc<dyn Listing>,
    /// The top folder is number 0, and the same plan always gives the same numbers.
    pub names: Vec<Name>,
    /// The checked contents, by the number of their name.
    contents: Vec<Slot<Source>>,
    /// The sizes that only reading tells, by entry.
    measured: Mutex<HashMap<usize, u64>>,
    prepared: OnceLock<Result<()>>,
}

#[derive(Hash)]
pub struct Name {
    pub name: Box<[u8]>,
    pub parent: usize,
    /// The entry's number in the listing. `None` for a folder that the archive does not describe.
    entry: Option<usize>,
    /// Set if the entry is encrypted for lying in another, or if the folder holds one that is encrypted.
    is_private: bool,
    /// The numbers of a folder's children, sorted by name. `None` for anything but a folder.
    pub children: Option<Range<usize>>,
}

/// Passes on a branch's findings that are new, with the paths that the mount has.
struct BranchObserver<'a>(&'a Branch, &'a dyn Observer);

impl Diagnostics for BranchObserver<'_> {
    fn report(&self, mut finding: Finding) {
        if self.0.reported.lock().insert(finding.clone()) {
            finding.path = finding.path.map(|path| join(self.0.name.as_bytes(), &path));
            self.1.report(finding);
        }
    }

    fn halt(&self, cause: Error) {
        self.1.halt(cause);
    }
}

impl Progress for BranchObserver<'_> {}

impl Observer for BranchObserver<'_> {
    fn finished(&self, listing: &dyn Listing, report: &Report, written: &dyn Fn() -> Vec<u8>) {
        self.1.finished(listing, report, &|| join(self.0.name.as_bytes(), &written()));
    }
}

impl Branch {
    pub fn new(name: String, time: Timestamp, context: Context, load: ListEntries) -> Self {
        Self {
            name,
            time,
            context,
            load,
            slot: Slot::default(),
            fingerprint: OnceLock::new(),
            reported: Mutex::default(),
        }
    }

    pub(super) fn enter(&self, caches: &Caches, observer: &dyn Observer) -> Result<Arc<LoadedBranch>> {
        caches.listings.get(&self.slot, || {
            // Room is made beforehand, since running out of memory would end the mount.
            let mut largest = caches.largest.lock();
            caches.listings.make_room(*largest);
            let observer = &BranchObserver(self, observer);
            let (listing, selected) = (self.load)(observer)?;
            let names =
                number_names(&Plan::new(&*listing, &selected, 0, Rules::default(), self.context.is_secret, observer));
            let fingerprint = foldhash::fast::FixedState::default().hash_one(&names);
            if *self.fingerprint.get_or_init(|| fingerprint) != fingerprint {
                return Err(Error::io("it has changed since it was first entered").hint("mount it again"));
            }
            let cost =
                Cost::of_memory((listing.count() as u64).saturating_mul(BYTES_PER_ENTRY).max(caches.least_listing));
            largest.memory = largest.memory.max(cost.memory);
            let contents = names.iter().map(|_| Slot::default()).collect();
            Ok((LoadedBranch { listing, names, contents, measured: Mutex::default(), prepared: OnceLock::new() }, cost))
        })
    }

    /// A file's checked bytes. `None` after reporting why it cannot be served.
    pub(super) fn contents(
        &self,
        loaded: &LoadedBranch,
        number: usize,
        caches: &Caches,
        observer: &dyn Observer,
    ) -> Option<Arc<Source>> {
        let observer = &BranchObserver(self, observer);
        let name = loaded.names.get(number)?;
        let index = name.entry?;
        let tell = |integrity: Integrity| {
            Report::of(index, integrity).with_older_version(&*loaded.listing).send(&*loaded.listing, observer)
        };
        let mut fault = None;
        let read = || {
            loaded.prepare()?;
            let entry = loaded.entry(name)?;
            let (contents, integrity) = self.fetch(loaded.listing.item(index), &entry)?;
            let Some(contents) = contents else {
                fault = Some(integrity);
                return Err(Error::io("it cannot be read"));
            };
            tell(integrity);
            // Even a tiny file is charged the maximum, which keeps the cache's list short.
            let cost = Cost { memory: MAX_IN_MEMORY as u64, ..contents.cost() };
            Ok((contents, cost))
        };
        match caches.contents.get(loaded.contents.get(number)?, read) {
            Ok(contents) => return Some(contents),
            Err(error) if error.kind == ErrorKind::Resources => {
                observer.report(loaded.listing.about_entry(index, error.clone().into_finding(Effect::None)));
                observer.halt(error);
            }
            Err(error) => tell(fault.unwrap_or_else(|| error.into_finding(Effect::Lost).into())),
        }
        None
    }

    /// Reads an item that is shown as `entry`. Gives no bytes if they are damaged or of another length.
    fn fetch(&self, item: Item, entry: &Entry) -> Result<(Option<Source>, Integrity)> {
        let size = entry.size.unwrap_or(0);
        if entry.kind == Kind::Symlink {
            return item.link_target().map(|(target, integrity)| (target.map(Source::from), integrity));
        }
        let fresh = || Ok(Spool::new(MAX_IN_MEMORY, Context { is_secret: entry.is_encrypted, ..self.context.clone() }));
        let (spool, Delivery { copied: Copied { length, integrity, .. }, .. }) = item.read(&Muted(None), fresh)?;
        Ok(match integrity {
            _ if integrity.is_damaged() => (None, integrity),
            _ if length != size => {
                let finding = Finding::lost(Code::Corrupt, format!("it has {length} bytes, not the {size} stated"));
                (None, finding.hint(Hint::run("extract", "gives a file whatever its length")).into())
            }
            _ => (Some(spool.finish(Access::Plain)?), integrity),
        })
    }
}

impl LoadedBranch {
    /// A name's entry, with a size if it has content. One that cannot be measured is shown as empty, and fails when it is opened.
    pub fn entry(&self, name: &Name) -> Result<Entry<'_>> {
        let Some(index) = name.entry else { return Ok(Entry::implied_folder(name.is_private)) };
        let mut entry = self.listing.known_entry(index)?;
        entry.is_encrypted |= name.is_private;
        if entry.size.is_none() && entry.kind.has_content() {
            let known = self.measured.lock().get(&index).copied();
            let read = || self.prepare().and_then(|()| self.listing.item(index).check());
            let size = known.unwrap_or_else(|| read().map_or(0, |best| best.copied.length));
            entry.size = Some(*self.measured.lock().entry(index).or_insert(size));
        }
        Ok(entry)
    }

    /// Fetches keys and whatever else reading contents needs, once.
    pub fn prepare(&self) -> Result<()> {
        self.prepared.get_or_init(|| self.listing.prepare()).clone()
    }

    pub fn find(&self, folder: usize, name: &[u8]) -> Option<usize> {
        let children = self.names.get(folder)?.children.clone()?;
        let place = self.names.get(children.clone())?.binary_search_by(|child| (*child.name).cmp(name)).ok()?;
        Some(children.start + place)
    }
}

fn number_names(plan: &Plan) -> Vec<Name> {
    let is_private = |id: usize| plan.folder(id).is_some_and(|folder| folder.is_private);
    let mut names =
        vec![Name { name: Box::default(), parent: 0, entry: None, is_private: is_private(ROOT), children: None }];
    let mut pending = vec![(0, ROOT)];
    while let Some((parent, planned)) = pending.pop() {
        let describe = |child: &PlannedChild| match child {
            PlannedChild::Leaf(leaf) => Some((leaf.name.clone(), Some(leaf.entry), None)),
            PlannedChild::Folder(id) => plan.folder(*id).map(|folder| (folder.name.clone(), folder.entry, Some(*id))),
        };
        let mut children: Vec<_> =
            plan.folder(planned).iter().flat_map(|folder| &folder.children).filter_map(describe).collect();
        children.sort();
        let numbers = names.len()..names.len() + children.len();
        for (name, entry, folder) in children {
            pending.extend(folder.map(|folder| (names.len(), folder)));
            let is_private = folder.map_or(plan.is_secret, is_private);
            names.push(Name { name, parent, entry, is_private, children: None });
        }
        if let Some(folder) = names.get_mut(parent) {
            folder.children = Some(numbers);
        }
    }
    names
}

/// What a mount keeps of the listings and files that were used last.
pub struct Caches {
    contents: Arc<Cache>,
    listings: Cache,
    least_listing: u64,
    /// The cost of the largest listing so far. It is locked while a listing is read, which takes memory of its own.
    largest: Mutex<Cost>,
}

impl Caches {
    /// Sizes the caches. Most of the available memory is left for the threads, and for reading the next listing.
    pub fn new(budget: &Budget) -> Self {
        let available = platform::available_memory().unwrap_or(u64::MAX);
        let room = LISTINGS_ROOM.min(available / 4);
        Self {
            contents: budget.cache(Cost { memory: CONTENTS_ROOM.memory.min(available / 16), ..CONTENTS_ROOM }),
            listings: Cache::new(Cost::of_memory(room)),
            least_listing: (room / MAX_LISTINGS).max(1),
            largest: Mutex::default(),
        }
    }
}
