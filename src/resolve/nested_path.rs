//! The way back to something that a search found. Not all finds can stay open, so they are reopened on demand.

use std::any::Any;
use std::sync::Arc;

use super::Resolver;
use crate::budget::{Budget, Cache, Cost, Slot};
use crate::diagnostics::Result;
use crate::tree::{Input, Node, join};

const MEMORY: u64 = 64 << 20;
const MAX_DESCRIPTORS: u64 = 64;
/// The estimated memory of an index or a listing: for each entry, and at least.
const BYTES_PER_ENTRY: u64 = 128;
const LEAST_BYTES: u64 = 64 << 10;

/// A cache for what lies on nested paths. It keeps `temporary` bytes of unpacked files beside those in use.
pub fn cache_of_open_files(temporary: u64, budget: &Budget) -> Arc<Cache> {
    budget.cache(Cost { memory: MEMORY, temporary, descriptors: MAX_DESCRIPTORS }.within_system_limits())
}

/// The cost of an index or a listing. A very large one counts for less, or it would leave no room for what lies inside it.
pub fn cost_of_entries(count: usize) -> Cost {
    Cost::of_memory((count as u64).saturating_mul(BYTES_PER_ENTRY).clamp(LEAST_BYTES, MEMORY / 8))
}

/// An open value with a handle on what it lies in, so that a cache never drops an outer file before an inner one.
pub struct Open<T> {
    pub value: T,
    _around: Option<Arc<dyn Any + Send + Sync>>,
}

impl<T> Open<T> {
    pub fn within<A: Any + Send + Sync>(value: T, around: Option<Arc<Open<A>>>) -> Self {
        Self { value, _around: around.map(|around| around as _) }
    }
}

/// The path from INPUT to something that a search found, through the files that it lies in.
pub struct NestedPath {
    /// The file that this lies in, if that is not INPUT itself.
    within: Option<Arc<NestedPath>>,
    /// The path from that file's root, or from INPUT.
    step: Vec<u8>,
    is_folder: bool,
    /// Set if opening this file takes room in `TMPDIR`.
    is_spooled: bool,
    input: Slot<Open<Input>>,
    /// The root of this file's tree, once the file has been entered.
    root: Slot<Open<Node>>,
}

impl NestedPath {
    /// The place of `input`, which the search has just opened.
    pub fn new(within: Option<&Arc<Self>>, step: &[u8], input: &Input) -> Arc<Self> {
        Arc::new(Self {
            within: within.cloned(),
            step: step.into(),
            is_folder: input.source().is_none(),
            is_spooled: cost_of(input).temporary > 0,
            input: Slot::default(),
            root: Slot::default(),
        })
    }

    /// The whole path from INPUT. Empty for INPUT itself.
    pub fn path(&self) -> Vec<u8> {
        self.within.as_ref().map_or(self.step.clone(), |within| join(&within.path(), &self.step))
    }

    /// Whether both need the same files in `TMPDIR`, so that reading them at once takes no more room than reading one.
    pub fn shares_spools_with(&self, other: &Self) -> bool {
        self.innermost_spooled().map(std::ptr::from_ref) == other.innermost_spooled().map(std::ptr::from_ref)
    }

    fn innermost_spooled(&self) -> Option<&Self> {
        std::iter::successors(Some(self), |place| place.within.as_deref()).find(|place| place.is_spooled)
    }

    /// Opens what lies here, and whatever around it is not open any more.
    pub fn reopen(&self, start: &Input, resolver: &Resolver, cache: &Cache) -> Result<Arc<Open<Input>>> {
        cache.get(&self.input, || {
            let around = self.within.as_ref().map(|within| within.reenter(start, resolver, cache)).transpose()?;
            let folder =
                around.as_ref().map(|root| &root.value).or(start.place.as_ref().filter(|_| !self.step.is_empty()));
            let input = match folder.map(|folder| folder.child(&self.step)) {
                Some(node) if self.is_folder => Input::of_folder(node),
                Some(node) => Input::of_file(node)?,
                None => start.clone(),
            };
            let cost = cost_of(&input);
            Ok((Open::within(input, around), cost))
        })
    }

    fn reenter(&self, start: &Input, resolver: &Resolver, cache: &Cache) -> Result<Arc<Open<Node>>> {
        cache.get(&self.root, || {
            let input = self.reopen(start, resolver, cache)?;
            let root = resolver.enter_file(input.value.clone())?;
            let cost = cost_of_entries(root.tree_size());
            Ok((Open::within(root, Some(input)), cost))
        })
    }

    /// Keeps the input that the search has opened here, for as long as there is room.
    pub fn keep_input(&self, input: &Input, cache: &Cache) -> Result<Arc<Open<Input>>> {
        let around = self.within.as_ref().and_then(|within| within.root.get());
        cache.get(&self.input, || Ok((Open::within(input.clone(), around), cost_of(input))))
    }

    /// As [`NestedPath::keep_input`], for the `root` of that input too.
    pub fn keep_root(&self, input: &Input, root: &Node, cache: &Cache) -> Result<Arc<Open<Node>>> {
        let input = self.keep_input(input, cache)?;
        cache.get(&self.root, || Ok((Open::within(root.clone(), Some(input)), cost_of_entries(root.tree_size()))))
    }
}

/// What keeping `input` open costs. A store is charged a descriptor for its history.
fn cost_of(input: &Input) -> Cost {
    input.source().map_or(Cost { descriptors: 1, ..Cost::default() }, |source| source.cost())
}
