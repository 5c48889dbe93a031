//! `-r`: the entries of everything that was found, as one listing.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::nested_path::NestedPath;
use super::{Depth, Finds, Found, Resolver, WalkEvent, walk};
use crate::archive::{Content, Entry, Listed, Listing, OwnedEntry, Timeline, Unfinished};
use crate::diagnostics::{Error, Finding, Result};
use crate::formats::{Format, FormatKind, Purpose};
use crate::input::{Cache, Expense, Input, Node, Slot};

pub struct RecursiveListing {
    resolver: Resolver,
    start: Input,
    snapshot: Option<String>,
    /// By path.
    parts: Vec<Part>,
    /// Where each part's entries start, and the last one's end.
    bounds: Vec<usize>,
    listings: Cache<Arc<dyn Listing>>,
    roots: Cache<Node>,
}

/// One thing that was found. Its entries are copied, so that it need not stay open.
struct Part {
    nested_path: Arc<NestedPath>,
    format: &'static dyn Format,
    has_snapshots: bool,
    entries: Vec<OwnedEntry>,
    listing: Slot<Arc<dyn Listing>>,
}

/// The folder that the entries of what lies at `path` go to.
pub fn folder_for<'p>(format: &dyn Format, path: &'p [u8]) -> &'p [u8] {
    match format.kind() {
        FormatKind::Table => path.get(..memchr::memrchr(b'/', path).unwrap_or(0)).unwrap_or_default(),
        FormatKind::Archive | FormatKind::Backup => path,
    }
}

/// Lists each backup's `snapshot`, or its latest. What is damaged or cannot be opened is reported. Also gives the
/// files and folders that all this lies in.
pub fn list_recursively(
    resolver: &Resolver,
    start: &Input,
    snapshot: Option<&str>,
) -> Result<(RecursiveListing, Vec<Node>)> {
    // Each thread works on one thing, and each level of nesting needs the one around it.
    let room = resolver.options.threads.clamp(2, 16) + 2;
    let (listings, roots) = (Cache::new(room), Cache::new(room + 8));
    let mut parts = Vec::new();
    let mut used = Vec::new();
    let mut finds = Finds::default();
    walk(resolver, start, Depth::Archives, Some(&roots), &mut |event| {
        finds.add(&event);
        if let WalkEvent::Used(node) = event {
            used.extend(node.on_disk().map(|_| node));
        } else if let Some((found, nested_path)) = event.into_found() {
            let context = found.input.context.clone();
            let listed = parts_elsewhere(&found, resolver).and_then(|elsewhere| {
                used.extend(elsewhere);
                Part::list(found, nested_path, resolver, snapshot, &listings)
            });
            if listed.as_ref().map_or(true, |part| part.has_snapshots) {
                finds.add_possible_backup();
            }
            match listed {
                Ok(part) => parts.push(part),
                Err(error) => context.report(error.into_finding()),
            }
        }
        ControlFlow::Continue(())
    });
    finds.check(snapshot)?;
    parts.sort_by_cached_key(|part| part.nested_path.path());
    let mut bounds = vec![0];
    for part in &parts {
        bounds.push(bounds.last().unwrap_or(&0) + part.entries.len());
    }
    let (resolver, start, snapshot) = (resolver.clone(), start.clone(), snapshot.map(Into::into));
    Ok((RecursiveListing { resolver, start, snapshot, parts, bounds, listings, roots }, used))
}

/// The parts of a store, to guard against overwriting, when `--storage` may put them outside the searched folder.
fn parts_elsewhere(found: &Found, resolver: &Resolver) -> Result<Vec<Node>> {
    match resolver.options.storage {
        Some(_) => found.format.parts(&found.input, &resolver.options),
        None => Ok(Vec::new()),
    }
}

/// Lists a backup's `snapshot`, and says whether it is a backup. Any other archive has only one listing.
fn list(resolver: &Resolver, format: &dyn Format, input: &Input, snapshot: Option<&str>) -> Result<(Listed, bool)> {
    let timeline = Timeline::of(format.open(input, &resolver.options)?, format.name())?;
    let has_snapshots = !timeline.snapshots.is_empty();
    let selector = timeline.resolve(snapshot.filter(|_| has_snapshots))?;
    Ok((timeline.list(selector, Unfinished::IsALoss)?, has_snapshots))
}

impl Part {
    fn list(
        found: Found,
        nested_path: Arc<NestedPath>,
        resolver: &Resolver,
        snapshot: Option<&str>,
        listings: &Cache<Arc<dyn Listing>>,
    ) -> Result<Self> {
        let (Found { input, format, .. }, slot) = (found, Slot::default());
        let context = input.context.clone();
        let (Listed { entries: listing, findings, .. }, has_snapshots) = list(resolver, format, &input, snapshot)?;
        let prepared = if resolver.options.purpose == Purpose::Names { Vec::new() } else { listing.prepare()? };
        for finding in findings.into_iter().chain(prepared) {
            context.report(finding);
        }
        let path = nested_path.path();
        let mut entries = Vec::new();
        let mut cost = 0;
        for (_, entry) in listing.entries() {
            cost += context.limits.member_cost(entry.path.as_bytes());
            context.charge(Expense::Members, cost)?;
            entries.push(OwnedEntry::new(Entry { path: entry.path.below(folder_for(format, &path)), ..entry }));
        }
        listings.get(&slot, || Ok(listing.into()))?;
        Ok(Self { nested_path, format, has_snapshots, entries, listing: slot })
    }
}

impl RecursiveListing {
    fn locate(&self, index: usize) -> Option<(&Part, usize)> {
        let part = self.bounds.partition_point(|&start| start <= index).checked_sub(1)?;
        Some((self.parts.get(part)?, index - self.bounds.get(part)?))
    }

    /// The listing that an entry is from, and its number there.
    fn origin(&self, index: usize) -> Result<(Arc<dyn Listing>, usize)> {
        let (part, index) = self.locate(index).ok_or_else(|| Error::usage("no such entry"))?;
        let listing = self.listings.get(&part.listing, || {
            let input = part.nested_path.reopen(&self.start, &self.resolver, &self.roots)?;
            let listing = list(&self.resolver, part.format, &input, self.snapshot.as_deref())?.0.entries;
            let path = part.nested_path.path();
            let paths = listing.entries().map(|(_, entry)| entry.path.below(folder_for(part.format, &path)));
            if !paths.eq(part.entries.iter().map(|owned| owned.entry().path)) {
                return Err(Error::io("what it lies in has changed since it was listed"));
            }
            Ok(listing.into())
        })?;
        Ok((Arc::clone(&*listing), index))
    }

    /// Whether an entry is from a backup. Only there can a content have spares, or be absent.
    fn is_in_backup(&self, index: usize) -> bool {
        self.locate(index).is_some_and(|(part, _)| part.format.kind() == FormatKind::Backup)
    }
}

impl Listing for RecursiveListing {
    fn count(&self) -> usize {
        self.bounds.last().copied().unwrap_or(0)
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        self.locate(index).and_then(|(part, index)| part.entries.get(index)).map(OwnedEntry::entry)
    }

    /// An archive that cannot be opened again costs only its own entries.
    fn content(&self, index: usize) -> Result<Content<'_>> {
        Ok(self.origin(index).map_or_else(
            |error| Content::Lost(error.into_finding()),
            |(listing, index)| Content::Elsewhere(listing, index),
        ))
    }

    fn spare(&self, index: usize, _: usize) -> Result<Option<Content<'_>>> {
        let content = self.is_in_backup(index).then(|| self.content(index)).transpose()?;
        Ok(content.filter(|content| matches!(content, Content::Elsewhere(..))))
    }

    fn absence(&self, index: usize) -> Option<Finding> {
        match self.is_in_backup(index).then(|| self.origin(index))? {
            Ok((listing, index)) => listing.absence(index),
            Err(error) => Some(error.into_finding()),
        }
    }
}
