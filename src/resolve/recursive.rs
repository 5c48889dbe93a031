//! `-r`: the entries of everything that was found, as one listing.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::nested_path::{NestedPath, Open, cache_of_open_files, cost_of_entries};
use super::walk::{WalkEvent, walk};
use super::{Depth, Finds, Found, Resolver, refuse_own_store};
use crate::archive::{Content, Copies, Entry, Listed, Listing, OwnedEntry, Position, Unfinished};
use crate::budget::{Cache, Slot};
use crate::copies::open_archive;
use crate::diagnostics::{Effect, Error, ErrorKind, Finding, Location, Result};
use crate::formats::{Format, FormatKind, Purpose};
use crate::source::Expense;
use crate::tree::{Input, Node, folder_of, join};

/// How many unpacked bytes stay in `TMPDIR` for a command that reads entries in any order.
const RANDOM_ACCESS_CACHE_BYTES: u64 = 1 << 30;

type OpenListing = Open<Box<dyn Listing>>;

impl AsRef<dyn Listing> for OpenListing {
    fn as_ref(&self) -> &(dyn Listing + 'static) {
        &*self.value
    }
}

pub struct RecursiveListing {
    resolver: Resolver,
    start: Input,
    snapshot: Option<String>,
    /// The archives that were found, sorted by path.
    parts: Vec<Part>,
    /// Where each part's entries start, and the last one's end.
    bounds: Vec<usize>,
    cache: Cache,
}

/// One thing that was found. Its entries are copied, so that it need not stay open.
struct Part {
    nested_path: Arc<NestedPath>,
    location: Location,
    format: &'static dyn Format,
    has_snapshots: bool,
    entries: Vec<OwnedEntry>,
    position: Position,
    /// The offset of each entry, if it is a store in a streamed package.
    offsets: Vec<Option<u64>>,
    listing: Slot<OpenListing>,
}

/// The folder that the entries of what lies at `path` go to.
pub fn folder_for<'p>(format: &dyn Format, path: &'p [u8]) -> &'p [u8] {
    match format.kind() {
        FormatKind::Table => folder_of(path),
        FormatKind::Archive | FormatKind::Backup => path,
    }
}

/// Lists everything in `start`, with each backup's `snapshot` or its latest, and reports what is damaged or cannot be
/// opened. Also returns the files and folders that all this lies in. Unless `random_access` is set, the command has to
/// read in the order of [`Listing::position`].
pub fn list_recursively(
    resolver: &Resolver,
    start: &Input,
    snapshot: Option<&str>,
    random_access: bool,
) -> Result<(RecursiveListing, Vec<Node>)> {
    let cache = cache_of_open_files(if random_access { RANDOM_ACCESS_CACHE_BYTES } else { 0 });
    let mut parts = Vec::new();
    let mut used = Vec::new();
    let mut finds = Finds::default();
    walk(resolver, start, Depth::Archives, Some(&cache), &mut |event| {
        finds.add(&event);
        if let WalkEvent::Used(node) = event {
            used.extend((!node.on_disk().is_empty()).then_some(node));
        } else if let Some((found, nested_path)) = event.into_found() {
            let context = found.input.context.clone();
            let listed = parts_elsewhere(&found, resolver).and_then(|elsewhere| {
                used.extend(elsewhere);
                Part::list(found, nested_path, resolver, snapshot, &cache)
            });
            if listed.as_ref().map_or(true, |part| part.has_snapshots) {
                finds.add_possible_backup();
            }
            match listed {
                Ok(part) => parts.push(part.after(parts.last())),
                Err(error) => context.report(error.into_finding(Effect::Incomplete)),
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
    let resolver = resolver.clone();
    let start = start.clone();
    let snapshot = snapshot.map(Into::into);
    Ok((RecursiveListing { resolver, start, snapshot, parts, bounds, cache }, used))
}

/// The parts of a store, to guard against overwriting, when `--storage` may put them outside the searched folder.
fn parts_elsewhere(found: &Found, resolver: &Resolver) -> Result<Vec<Node>> {
    match resolver.options.storage {
        Some(_) => found.format.parts(&found.input, &resolver.options),
        None => Ok(Vec::new()),
    }
}

/// Lists a backup's `snapshot`, and says whether it is a backup. Any other archive has only one listing.
fn list(
    resolver: &Resolver,
    format: &'static dyn Format,
    input: &Input,
    snapshot: Option<&str>,
) -> Result<(Listed, bool)> {
    let timeline = open_archive(format, input, &resolver.options)?;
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
        cache: &Cache,
    ) -> Result<Self> {
        let Found { input, format, .. } = found;
        let context = input.context.clone();
        let path = nested_path.path();
        refuse_own_store(format, &input, &path, &resolver.options)?;
        let (Listed { entries: listing, findings, .. }, has_snapshots) = list(resolver, format, &input, snapshot)?;
        if resolver.options.purpose != Purpose::Names {
            listing.prepare()?;
        }
        for mut finding in findings {
            finding.path = finding.path.map(|own| join(folder_for(format, &path), &own));
            context.report(finding);
        }
        let mut entries = Vec::new();
        let mut cost = 0;
        let is_streamed = input.place.as_ref().is_some_and(Node::is_streamed);
        let mut offsets = Vec::new();
        for (index, entry) in listing.entries() {
            if is_streamed && input.source().is_none() {
                offsets.push(listing.position(index).offset);
            }
            cost += context.limits.member_cost(entry.path.as_bytes());
            context.charge(Expense::Members, cost)?;
            entries.push(OwnedEntry::new(Entry { path: entry.path.below(folder_for(format, &path)), ..entry }));
        }
        let slot = Slot::default();
        let kept = nested_path.keep_input(&input, cache)?;
        cache.get(&slot, || Ok((Open::within(listing, Some(kept)), cost_of_entries(entries.len()))))?;
        let position = Position::at(input.place.as_ref().filter(|_| is_streamed).and_then(Node::offset));
        Ok(Self {
            nested_path,
            location: context.location,
            format,
            has_snapshots,
            entries,
            position,
            offsets,
            listing: slot,
        })
    }

    /// Places this part after the one that the search met before it.
    fn after(mut self, before: Option<&Self>) -> Self {
        if let Some(before) = before {
            let starts_batch = !self.nested_path.shares_spools_with(&before.nested_path);
            self.position.batch = before.position.batch + usize::from(starts_batch);
            self.position.archive = before.position.archive + 1;
        }
        self
    }
}

impl RecursiveListing {
    fn locate(&self, index: usize) -> Option<(&Part, usize)> {
        let part = self.bounds.partition_point(|&start| start <= index).checked_sub(1)?;
        Some((self.parts.get(part)?, index - self.bounds.get(part)?))
    }

    /// The listing that an entry is from, and its number there.
    fn origin(&self, index: usize) -> Result<(Arc<OpenListing>, usize)> {
        let (part, index) = self.locate(index).ok_or_else(Error::no_such_entry)?;
        let listing = self.cache.get(&part.listing, || {
            let input = part.nested_path.reopen(&self.start, &self.resolver, &self.cache)?;
            let listing = list(&self.resolver, part.format, &input.value, self.snapshot.as_deref())?.0.entries;
            let path = part.nested_path.path();
            let paths = listing.entries().map(|(_, entry)| entry.path.below(folder_for(part.format, &path)));
            if !paths.eq(part.entries.iter().map(|owned| owned.entry().path)) {
                return Err(Error::io("what it lies in has changed since it was listed"));
            }
            Ok((Open::within(listing, Some(input)), cost_of_entries(part.entries.len())))
        })?;
        Ok((listing, index))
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
        match self.origin(index) {
            Ok((listing, index)) => Ok(Content::Elsewhere(listing, index)),
            Err(error) if error.kind == ErrorKind::Resources => Err(error),
            Err(error) => Ok(Content::Lost(error.into_finding(Effect::Lost))),
        }
    }

    fn spare(&self, index: usize, _: usize) -> Result<Option<Content<'_>>> {
        let content = self.is_in_backup(index).then(|| self.content(index)).transpose()?;
        Ok(content.filter(|content| matches!(content, Content::Elsewhere(..))))
    }

    fn copies(&self, index: usize) -> Option<(Arc<dyn Copies>, usize)> {
        // An archive that cannot be opened again says so when its content is asked for.
        self.origin(index).ok().and_then(|(listing, index)| listing.value.copies(index))
    }

    fn position(&self, index: usize) -> Position {
        let Some((part, index)) = self.locate(index) else { return Position::default() };
        Position { offset: part.offsets.get(index).copied().unwrap_or(part.position.offset), ..part.position }
    }

    fn object(&self, index: usize) -> Option<Vec<u8>> {
        let (listing, index) = self.is_in_backup(index).then(|| self.origin(index))?.ok()?;
        listing.value.object(index)
    }

    fn location(&self, index: usize) -> Option<Location> {
        self.locate(index).map(|(part, _)| part.location.clone())
    }

    fn known_loss(&self, index: usize) -> Option<Finding> {
        match (self.is_in_backup(index) || self.entry(index)?.is_lost).then(|| self.origin(index))? {
            Ok((listing, index)) => listing.value.known_loss(index),
            Err(error) => Some(error.into_finding(Effect::Lost)),
        }
    }
}
