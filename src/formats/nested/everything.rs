//! `-r`: the entries of everything that was found, as one listing.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::explorer::{Explorer, Found};
use super::finds::Finds;
use super::held::Held;
use super::route::Route;
use super::walk::{Depth, Sighting};
use crate::archive::{Copies, Entry, Error, Finding, Integrity, Listing, Noted, Result, Shelf, Slot};
use crate::formats::{Format, Nature, Purpose};
use crate::input::{Input, Node};

pub struct Everything {
    explorer: Explorer,
    start: Input,
    snapshot: Option<String>,
    /// By path.
    parts: Vec<Part>,
    /// Where each part's entries start, and the last one's end.
    bounds: Vec<usize>,
    listings: Shelf<Held>,
    roots: Shelf<Node>,
}

/// One thing that was found. Its entries are noted, so that it need not stay open.
struct Part {
    route: Arc<Route>,
    format: &'static dyn Format,
    has_snapshots: bool,
    entries: Vec<Noted>,
    held: Slot<Held>,
}

/// The folder that the entries of what lies at `path` go to.
pub fn folder_for<'p>(format: &dyn Format, path: &'p [u8]) -> &'p [u8] {
    match format.nature() {
        Nature::Table => path.get(..memchr::memrchr(b'/', path).unwrap_or(0)).unwrap_or_default(),
        Nature::Archive | Nature::Backup => path,
    }
}

/// Lists each backup's `snapshot`, or its latest. What is damaged or cannot be opened is noted on the way. Also gives the
/// files and folders that all this lies in.
pub fn list_everything(explorer: &Explorer, start: &Input, snapshot: Option<&str>) -> Result<(Everything, Vec<Node>)> {
    // Each thread works on one thing, and each level of nesting needs the one around it.
    let room = explorer.options.threads.clamp(2, 16) + 2;
    let (listings, roots) = (Shelf::new(room), Shelf::new(room + 8));
    let mut parts = Vec::new();
    let mut used = Vec::new();
    let mut finds = Finds::default();
    explorer.walk_keeping(start, Depth::Archives, Some(&roots), &mut |sighting| {
        finds.add(&sighting);
        if let Sighting::Used(node) = sighting {
            used.extend(node.on_disk().map(|_| node));
        } else if let Some((found, route)) = sighting.into_found() {
            let way = found.input.way.clone();
            let listed = parts_elsewhere(&found, explorer).and_then(|elsewhere| {
                used.extend(elsewhere);
                Part::list(found, route, explorer, snapshot, &listings)
            });
            if listed.as_ref().map_or(true, |part| part.has_snapshots) {
                finds.add_possible_backup();
            }
            match listed {
                Ok(part) => parts.push(part),
                Err(error) => way.note(error.into_finding()),
            }
        }
        ControlFlow::Continue(())
    });
    finds.check(snapshot)?;
    parts.sort_by_cached_key(|part| part.route.path());
    let mut bounds = vec![0];
    for part in &parts {
        bounds.push(bounds.last().unwrap_or(&0) + part.entries.len());
    }
    let (explorer, start, snapshot) = (explorer.clone(), start.clone(), snapshot.map(Into::into));
    Ok((Everything { explorer, start, snapshot, parts, bounds, listings, roots }, used))
}

/// The parts of a store, to guard against overwriting, when `--storage` may put them outside the searched folder.
fn parts_elsewhere(found: &Found, explorer: &Explorer) -> Result<Vec<Node>> {
    match explorer.options.storage {
        Some(_) => found.format.parts(&found.input, &explorer.options),
        None => Ok(Vec::new()),
    }
}

impl Part {
    fn list(
        found: Found,
        route: Arc<Route>,
        explorer: &Explorer,
        snapshot: Option<&str>,
        listings: &Shelf<Held>,
    ) -> Result<Self> {
        let (Found { input, format, .. }, slot) = (found, Slot::default());
        let way = input.way.clone();
        let (held, findings) = Held::open(format, input, explorer.options.clone(), snapshot)?;
        let prepared =
            if explorer.options.purpose == Purpose::Names { Vec::new() } else { held.listing().prepare()? };
        for finding in findings.into_iter().chain(prepared) {
            way.note(finding);
        }
        let (path, mut entries) = (route.path(), Vec::new());
        for (_, entry) in held.listing().entries() {
            way.spend_on_member(entry.path.as_bytes())?;
            entries.push(Noted::new(Entry { path: entry.path.below(folder_for(format, &path)), ..entry }));
        }
        let has_snapshots = held.has_snapshots()?;
        listings.get(&slot, || Ok(held))?;
        Ok(Self { route, format, has_snapshots, entries, held: slot })
    }
}

impl Everything {
    fn locate(&self, index: usize) -> Option<(&Part, usize)> {
        let part = self.bounds.partition_point(|&start| start <= index).checked_sub(1)?;
        Some((self.parts.get(part)?, index - self.bounds.get(part)?))
    }

    /// The listing that an entry is from, and its number there.
    fn origin(&self, index: usize) -> Result<(Arc<Held>, usize)> {
        let (part, index) = self.locate(index).ok_or_else(|| Error::usage("no such entry"))?;
        let held = self.listings.get(&part.held, || {
            let input = part.route.reopen(&self.start, &self.explorer, &self.roots)?;
            let (held, _) = Held::open(part.format, input, self.explorer.options.clone(), self.snapshot.as_deref())?;
            let path = part.route.path();
            let paths = held.listing().entries().map(|(_, entry)| entry.path.below(folder_for(part.format, &path)));
            if !paths.eq(part.entries.iter().map(|noted| noted.entry().path)) {
                return Err(Error::input("what it lies in has changed since it was listed"));
            }
            Ok(held)
        })?;
        Ok((held, index))
    }

    /// One thing that fails costs only its own entries.
    fn read(&self, index: usize, spare: Option<usize>, out: &mut dyn Write) -> Result<Integrity> {
        match self.origin(index) {
            Ok((held, index)) => held.listing().extract_copy(index, spare, out),
            Err(error) => Ok(Integrity::Damaged(error.into_finding())),
        }
    }

    /// Only a backup has copies. If it cannot be opened again, reading the entry says so.
    fn in_backup(&self, index: usize) -> Option<(Arc<Held>, usize)> {
        self.locate(index).filter(|(part, _)| part.format.nature() == Nature::Backup)?;
        self.origin(index).ok()
    }
}

impl Listing for Everything {
    fn count(&self) -> usize {
        self.bounds.last().copied().unwrap_or(0)
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.locate(index).and_then(|(part, index)| part.entries.get(index)).map(Noted::entry)
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.read(index, None, out)
    }

    fn copies(&self) -> Option<&dyn Copies> {
        Some(self)
    }
}

impl Copies for Everything {
    /// The keys of two stores say nothing of each other.
    fn key(&self, _: usize) -> Option<Vec<u8>> {
        None
    }

    fn absence(&self, index: usize) -> Option<Finding> {
        self.in_backup(index).and_then(|(held, index)| held.listing().copies()?.absence(index))
    }

    fn spares(&self, index: usize) -> usize {
        self.in_backup(index).map_or(0, |(held, index)| held.listing().spares(index))
    }

    fn extract_spare(&self, index: usize, spare: usize, out: &mut dyn Write) -> Result<Integrity> {
        self.read(index, Some(spare), out)
    }
}
