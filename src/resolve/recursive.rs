//! `-r`: the entries of everything that was found, as one listing.

use std::sync::Arc;

use super::nested_path::{NestedPath, Open, cache_of_open_files, cost_of_entries};
use super::target::refuse_own_store;
use super::{Found, Resolver, for_each_archive, open_archive};
use crate::archive::{Entry, Item, Listed, Listing, Nesting, OwnedEntry, Position, Unfinished};
use crate::budget::{Cache, Slot};
use crate::diagnostics::{Error, Location, Result, Search, Sought};
use crate::formats::{Format, Purpose};
use crate::source::Expense;
use crate::tree::{Input, Node, folder_of, join};

/// How many unpacked bytes stay in `TMPDIR` for a command that reads entries in any order.
const RANDOM_ACCESS_CACHE_BYTES: u64 = 1 << 30;

pub struct RecursiveListing {
    resolver: Resolver,
    start: Input,
    snapshot: Option<String>,
    /// The archives that were found, sorted by path.
    parts: Vec<Part>,
    /// Where each part's entries start, and the last one's end.
    bounds: Vec<usize>,
    cache: Arc<Cache>,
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
    listing: Slot<Open<Box<dyn Listing>>>,
}

/// The folder that the entries of what lies at `path` go to.
pub fn folder_for<'p>(format: &dyn Format, path: &'p [u8]) -> &'p [u8] {
    if format.is_table() { folder_of(path) } else { path }
}

/// Lists everything in `start`, with each backup's `snapshot` or its latest, and reports what is damaged or cannot be
/// opened. Also returns the files and folders that all this lies in. Unless `random_access` is set, the command has to
/// read in the order of their [positions](Position).
pub fn list_recursively(
    resolver: &Resolver,
    start: &Input,
    snapshot: Option<&str>,
    random_access: bool,
) -> Result<(RecursiveListing, Vec<Node>)> {
    let cache =
        cache_of_open_files(if random_access { RANDOM_ACCESS_CACHE_BYTES } else { 0 }, &resolver.options.budget);
    let _search = Search::start(&*start.context.progress, Sought::Files);
    let mut parts = Vec::new();
    let mut used = Vec::new();
    let mut elsewhere = Vec::new();
    let mut keep_if_on_disk = |node: Node| used.extend((!node.on_disk().is_empty()).then_some(node));
    for_each_archive(resolver, start, snapshot, Some(&cache), &mut keep_if_on_disk, &mut |found, nested_path| {
        // `--storage` may put the parts of a store outside the searched folder.
        if resolver.options.storage.is_some() {
            elsewhere.extend(found.format.store_parts(&found.input, &resolver.options)?);
        }
        let part = Part::list(found, nested_path, resolver, snapshot, &cache)?;
        let has_snapshots = part.has_snapshots;
        parts.push(part.after(parts.last()));
        Ok(has_snapshots)
    })?;
    used.append(&mut elsewhere);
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
                offsets.push(listing.item(index).offset());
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

    /// The item of an entry, from its archive, which may have to be opened again.
    fn reopen(&self, index: usize) -> Result<Item> {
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
        let mut item = listing.value.item(index);
        item.lease = Some(listing);
        Ok(item)
    }
}

impl Listing for RecursiveListing {
    fn count(&self) -> usize {
        self.bounds.last().copied().unwrap_or(0)
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let (part, index) = self.locate(index)?;
        let position =
            Position { offset: part.offsets.get(index).copied().unwrap_or(part.position.offset), ..part.position };
        let nesting = Nesting { location: &part.location, position, is_backup: part.format.as_backup().is_some() };
        Some(Entry { nesting: Some(nesting), ..part.entries.get(index)?.entry() })
    }

    fn item(&self, index: usize) -> Item {
        self.reopen(index).unwrap_or_else(Item::unavailable)
    }
}
