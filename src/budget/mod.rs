//! What a run may use: threads, memory and descriptors. Every thread count is decided here.

mod cache;
pub mod threads;

use std::convert::Infallible;
use std::io;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::platform;

pub use cache::{Cache, Cost, Evictable, Slot};

/// The most threads that one job gets. Each has a stack and buffers, and beyond this many no disk gets faster.
const MAX_THREADS: usize = 16;
/// The descriptors that the process needs besides its workers, and that each worker may hold at once.
const RESERVED_DESCRIPTORS: u64 = 14;
const DESCRIPTORS_PER_THREAD: u64 = 6;

/// Made once, at the start of a run. The default allows one thread.
#[derive(Default)]
pub struct Budget {
    /// The threads for work that keeps a core busy.
    threads: usize,
    /// Set unless `-j` has fixed that number.
    may_add_threads: bool,
    /// How many workers have not yet run out of work.
    busy: AtomicUsize,
    /// The caches to empty when `TMPDIR` or the descriptors run short.
    caches: Mutex<Vec<Weak<dyn Evictable>>>,
    /// The work spent on searches for a flipped bit that found nothing, for each `salvage::Pool`.
    pub wasted_repair_work: [Arc<AtomicU64>; 3],
    /// The bytes that copies of buckets' packages take in `TMPDIR`.
    pub spilled_bytes: AtomicU64,
}

/// A kind of work, as far as that decides its number of threads.
#[derive(Clone, Copy)]
pub enum Load {
    /// Work that has to be done in order.
    Serial,
    /// Work for every core.
    Busy,
    /// Reading many small files of a folder. Most of the time may go in waiting for a disk, which serves several requests at once.
    SmallFiles,
    /// Reading the starts of this many files.
    Sniffing(usize),
    /// Reading snapshots of this many entries each.
    Snapshots(usize),
    /// Opening small files ahead of `create`'s one writer.
    ReadAhead,
    /// Answering a mount's requests. Checking a large file takes a thread for long, and should not hold up the rest.
    Serving,
}

impl Budget {
    /// `jobs` is the value of `-j`. Without it, a bucket gets more threads than cores, since its time goes in waiting.
    pub fn new(jobs: Option<NonZeroUsize>, is_remote: bool) -> Arc<Self> {
        let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let threads = jobs.map_or_else(|| if is_remote { MAX_THREADS } else { cores() }, NonZeroUsize::get);
        Arc::new(Self { threads, may_add_threads: jobs.is_none(), ..Self::default() })
    }

    /// How many threads `load` gets, within the limits on memory and descriptors.
    pub fn threads_for(&self, load: Load) -> usize {
        let (wanted, bytes_each) = match load {
            Load::Serial => return 1,
            Load::SmallFiles if self.may_add_threads => (self.threads.max(8), 0),
            Load::Busy | Load::SmallFiles => (self.threads, 0),
            // Starting a thread takes as long as sniffing 16 files.
            Load::Sniffing(files) => (self.threads.min(files / 16), 0),
            // An entry takes up to 1 KiB while its snapshot is read, and all threads together hold about 250,000.
            Load::Snapshots(entries) => (self.threads.min(250_000 / entries.max(1)), entries as u64 * 1024),
            Load::ReadAhead => (self.threads.min(4), 0),
            // fuser reserves 16 MiB for each thread. That counts four times, to leave room for the listings.
            Load::Serving => return platform::threads_that_fit(MAX_THREADS, 4 * (16 << 20)),
        };
        let by_descriptors = platform::descriptor_limit()
            .map_or(u64::MAX, |limit| limit.saturating_sub(RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_THREAD);
        platform::threads_that_fit((wanted.min(MAX_THREADS) as u64).min(by_descriptors).max(1) as usize, bytes_each)
    }

    /// Whether a core is idle, so that the caller gains by sharing one long file with other threads.
    pub fn has_idle_thread(&self) -> bool {
        self.threads > self.busy.load(Relaxed).max(1) && platform::threads_that_fit(2, 0) > 1
    }

    /// Whether workers are running. They meet damage in no fixed order, so their messages have to be sorted.
    pub fn has_workers(&self) -> bool {
        self.busy.load(Relaxed) > 0
    }

    /// Does `work` on every item, each thread with a state of its own, and hands the results to `deliver` in order.
    /// The items that are largest by `size_of` are started early. Stops at the first error.
    pub fn in_order<I: Sync, S: Default, T: Send, E: Send>(
        &self,
        load: Load,
        items: &[I],
        size_of: impl Fn(&I) -> u64,
        work: impl Fn(&mut S, &I) -> Result<T, E> + Sync,
        mut deliver: impl FnMut(T) + Send,
    ) -> Result<(), E> {
        let count = if items.len() > 1 { self.threads_for(load).min(items.len()) } else { 1 };
        threads::in_order(items, &size_of, count, &self.busy, &work, &mut deliver)
    }

    /// As [`Budget::in_order`], for work that cannot fail.
    pub fn map_in_order<I: Sync, T: Send>(
        &self,
        load: Load,
        items: &[I],
        work: impl Fn(&I) -> T + Sync,
        deliver: impl FnMut(T) + Send,
    ) {
        let Ok(()) = self.in_order(load, items, |_| 0, |(): &mut (), item| Ok::<_, Infallible>(work(item)), deliver);
    }

    /// A cache of open files, which is emptied in a shortage.
    pub fn cache(&self, room: Cost) -> Arc<Cache> {
        let cache = Arc::new(Cache::new(room));
        self.evict_on_shortage(Arc::downgrade(&cache) as _);
        cache
    }

    pub fn evict_on_shortage(&self, cache: Weak<dyn Evictable>) {
        let mut caches = self.caches.lock();
        caches.retain(|other| other.strong_count() > 0);
        caches.push(cache);
    }

    /// Makes a call, and repeats it for as long as it fails for lack of space or descriptors and a cache can free some.
    pub fn despite_shortage<T>(&self, mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        let is_shortage = |error: &io::Error| {
            matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
                || platform::is_exhaustion(error)
        };
        let free_something = || {
            let caches: Vec<_> = self.caches.lock().iter().filter_map(Weak::upgrade).collect();
            caches.iter().rev().any(|cache| cache.evict())
        };
        loop {
            match call() {
                Err(error) if is_shortage(&error) && free_something() => {}
                done => return done,
            }
        }
    }
}

/// Whether `bytes` could be allocated now. Ask before setting aside a length that comes from an input, since a failed
/// allocation ends the run.
pub fn has_memory_for(bytes: usize) -> bool {
    bytes < 1 << 20 || memmap2::MmapMut::map_anon(bytes).is_ok()
}
