//! Work on several threads, with results in the order of the work.

#![cfg_attr(windows, allow(clippy::missing_const_for_thread_local, reason = "it overlooks the const under MinGW"))]

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Builder, ScopedJoinHandle};

use parking_lot::{Condvar, Mutex};

use crate::platform;

/// The descriptors that the process needs besides its workers, and that each worker may hold at once.
const RESERVED_DESCRIPTORS: u64 = 14;
const DESCRIPTORS_PER_THREAD: u64 = 6;
/// The most threads that one job gets. Each has a stack and buffers, and beyond this many no disk gets faster.
const MAX_THREADS: usize = 16;

thread_local! {
    /// In a worker of [`in_order`]: what the workers share, and the number of the run that it works on.
    static TURN: RefCell<Option<(Arc<Workers>, usize)>> = const { RefCell::new(None) };
}

/// What the workers of one [`in_order`] know of each other.
#[derive(Default)]
struct Workers {
    /// How many workers have not yet run out of work.
    busy: AtomicUsize,
    /// How many runs have been delivered.
    delivered: Mutex<usize>,
    has_delivered: Condvar,
}

/// Whether this thread is a worker of [`in_order`]. Workers run in no fixed order, so their messages have to be sorted.
pub fn is_worker() -> bool {
    TURN.with_borrow(Option::is_some)
}

/// In a worker of [`in_order`], waits until all earlier items are done. The caller must hold no lock that those may need.
pub fn wait_for_turn() {
    if let Some((workers, own)) = TURN.with_borrow(Clone::clone) {
        workers.has_delivered.wait_while(&mut workers.delivered.lock(), |count| *count < own);
    }
}

/// In a worker of [`in_order`], how many of the others still have work.
pub fn other_busy_workers() -> usize {
    TURN.with_borrow(|turn| turn.as_ref().map_or(0, |(workers, _)| workers.busy.load(Relaxed).saturating_sub(1)))
}

/// The results that wait for their turn.
struct ReorderBuffer<'a, T, E> {
    /// How many runs have been delivered.
    next: usize,
    /// The runs from `next` on. `None` for one that is not done yet.
    waiting: VecDeque<Option<Vec<Result<T, E>>>>,
    deliver: &'a mut (dyn FnMut(T) + Send),
    outcome: Result<(), E>,
}

impl<T, E> ReorderBuffer<'_, T, E> {
    /// Takes the results of one run, and delivers all whose turn has come.
    fn add(&mut self, number: usize, done: Vec<Result<T, E>>) {
        let place = number - self.next;
        self.waiting.resize_with(self.waiting.len().max(place + 1), || None);
        if let Some(slot) = self.waiting.get_mut(place) {
            *slot = Some(done);
        }
        while let Some(done) = self.waiting.front_mut().and_then(Option::take) {
            self.waiting.pop_front();
            self.next += 1;
            for result in done {
                if self.outcome.is_ok() {
                    self.outcome = result.map(&mut self.deliver);
                }
            }
        }
    }
}

/// Does `work` on every item, each thread with a state of its own, and hands the results to `deliver` in order.
/// Stops at the first error.
pub fn in_order<I: Sync, S: Default, T: Send, E: Send>(
    items: &[I],
    threads: usize,
    work: &(dyn Fn(&mut S, &I) -> Result<T, E> + Sync),
    deliver: &mut (dyn FnMut(T) + Send),
) -> Result<(), E> {
    in_order_by_size(items, &|_| 0, threads, work, deliver)
}

/// As [`in_order`], for items whose work grows with their size in bytes. The largest are started early.
pub fn in_order_by_size<I: Sync, S: Default, T: Send, E: Send>(
    items: &[I],
    size_of: &dyn Fn(&I) -> u64,
    threads: usize,
    work: &(dyn Fn(&mut S, &I) -> Result<T, E> + Sync),
    deliver: &mut (dyn FnMut(T) + Send),
) -> Result<(), E> {
    let threads = affordable(threads.min(items.len()));
    let schedule = Schedule::new(items.len(), threads, &|item| items.get(item).map_or(0, size_of));
    let first_failed_run = AtomicUsize::new(usize::MAX);
    let results = Mutex::new(ReorderBuffer { next: 0, waiting: VecDeque::new(), deliver, outcome: Ok(()) });
    let workers = Arc::<Workers>::default();
    on_threads(threads, &workers, &|thread| {
        let mut state = S::default();
        for (number, run) in schedule.runs_for(thread) {
            TURN.set(Some((workers.clone(), number)));
            let mut done = Vec::with_capacity(run.len());
            for item in items.get(run).unwrap_or_default() {
                if first_failed_run.load(Relaxed) <= number {
                    break;
                }
                let result = work(&mut state, item);
                if result.is_err() {
                    first_failed_run.fetch_min(number, Relaxed);
                }
                done.push(result);
            }
            let mut results = results.lock();
            results.add(number, done);
            *workers.delivered.lock() = results.next;
            workers.has_delivered.notify_all();
        }
    });
    results.into_inner().outcome
}

/// How many of the `wanted` threads the limits on descriptors and memory allow.
fn affordable(wanted: usize) -> usize {
    let by_descriptors = platform::descriptor_limit()
        .map_or(u64::MAX, |limit| limit.saturating_sub(RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_THREAD);
    platform::threads_that_fit((wanted.min(MAX_THREADS) as u64).min(by_descriptors).max(1) as usize, 0)
}

/// Runs `worker` on this thread, as number 0, and on `threads - 1` others.
fn on_threads(threads: usize, workers: &Workers, worker: &(dyn Fn(usize) + Sync)) {
    let outer_turn = TURN.take();
    workers.busy.store(threads, Relaxed);
    let leave = || workers.busy.fetch_sub(1, Relaxed);
    let run = |number| {
        worker(number);
        leave();
    };
    scope(|scope| {
        for number in 1..threads {
            // If a thread cannot be had, the others do its share.
            if scope.start(Builder::new(), move || run(number)).is_err() {
                leave();
            }
        }
        run(0);
    });
    TURN.set(outer_turn);
}

/// As [`in_order`], for work that cannot fail.
pub fn map_in_order<I: Sync, T: Send>(
    items: &[I],
    threads: usize,
    work: impl Fn(&I) -> T + Sync,
    mut deliver: impl FnMut(T) + Send,
) {
    let Ok(()) = in_order(items, threads, &|(): &mut (), item| Ok::<_, Infallible>(work(item)), &mut deliver);
}

/// The threads of one [`scope`].
pub struct Scope<'scope, 'env> {
    scope: &'scope thread::Scope<'scope, 'env>,
    started: Vec<ScopedJoinHandle<'scope, ()>>,
}

impl<'scope> Scope<'scope, '_> {
    pub fn start(&mut self, thread: Builder, work: impl FnOnce() + Send + 'scope) -> io::Result<()> {
        // Boxed, so that starting a thread is compiled only once.
        let work: Box<dyn FnOnce() + Send + 'scope> = Box::new(work);
        self.started.push(thread.spawn_scoped(self.scope, work)?);
        Ok(())
    }
}

/// [`thread::scope`] waits only for the threads' work, so the process may exit while they are being taken down. Under Wine that
/// now and then crashes or hangs it, and costs the exit code. This waits for the threads themselves.
pub fn scope<'env, T>(lead: impl for<'scope> FnOnce(&mut Scope<'scope, 'env>) -> T) -> T {
    thread::scope(|inner| {
        let mut scope = Scope { scope: inner, started: Vec::new() };
        let result = lead(&mut scope);
        for thread in scope.started {
            if let Err(panic) = thread.join() {
                std::panic::resume_unwind(panic);
            }
        }
        result
    })
}

/// Threads take runs of neighbouring items, so that each stays in its own folders.
const MAX_RUN_ITEMS: usize = 256;
/// A run also ends at this size, so that the threads finish at about the same time.
const FULL_RUN_BYTES: u64 = 8 << 20;
/// A run of this size is worth starting early: left to the end, it would keep one core busy and the others idle.
const LARGE_RUN_BYTES: u64 = 32 << 20;

pub struct Schedule {
    /// Each run's items, and whether a thread has taken it.
    runs: Vec<(Range<usize>, AtomicBool)>,
    /// The numbers of the large runs, largest first.
    large: Vec<usize>,
    next: AtomicUsize,
}

impl Schedule {
    pub fn new(count: usize, threads: usize, size_of: &dyn Fn(usize) -> u64) -> Self {
        let run_items = (count / (32 * threads)).clamp(1, MAX_RUN_ITEMS);
        let mut runs = Vec::new();
        let mut large = Vec::new();
        let mut start = 0;
        let mut bytes = 0u64;
        for item in 0..count {
            bytes = bytes.saturating_add(size_of(item));
            let end = item + 1;
            if end - start < run_items && bytes < FULL_RUN_BYTES && end < count {
                continue;
            }
            if bytes >= LARGE_RUN_BYTES {
                large.push((bytes, runs.len()));
            }
            runs.push((start..end, AtomicBool::new(false)));
            start = end;
            bytes = 0;
        }
        large.sort_by_key(|&(bytes, _)| Reverse(bytes));
        Self { runs, large: large.into_iter().map(|(_, number)| number).collect(), next: AtomicUsize::new(0) }
    }

    /// The runs for one thread to work on, each with its number. No two threads get the same run.
    ///
    /// Only thread 1 starts with the large runs. Thread 0 always exists and keeps to the order, so a thread that waits
    /// for its turn never waits for a run that nobody will take.
    pub fn runs_for(&self, thread: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        let early = if thread == 1 { self.large.as_slice() } else { &[] };
        let in_order = std::iter::repeat_with(|| self.next.fetch_add(1, Relaxed));
        early.iter().copied().chain(in_order.take_while(|&number| number < self.runs.len())).filter_map(|number| {
            let (items, is_taken) = self.runs.get(number)?;
            (!is_taken.swap(true, Relaxed)).then(|| (number, items.clone()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::AtomicBool;
    use std::time::Duration;

    #[test]
    fn results_come_in_order_and_end_at_an_error() {
        let items: Vec<u32> = (0..5000).collect();
        let mut seen = Vec::new();
        in_order(&items, 4, &|(): &mut (), &item| Ok::<_, ()>(item), &mut |item| seen.push(item)).unwrap();
        assert_eq!(seen, items);

        let fail_at_99 = |(): &mut (), &item: &u32| if item == 99 { Err("full") } else { Ok(item) };
        let error = in_order(&items, 4, &fail_at_99, &mut |item| assert!(item < 99)).unwrap_err();
        assert_eq!(error, "full");
    }

    #[test]
    fn a_large_item_that_starts_early_can_wait_for_its_turn_and_its_failure_costs_no_earlier_item() {
        let items: Vec<u32> = (0..100).collect();
        let size_of = |&item: &u32| if item == 90 { 1 << 30 } else { 8 << 20 };
        for waits in [false, true] {
            let has_started = AtomicBool::new(false);
            let work = |(): &mut (), &item: &u32| {
                if item < 90 {
                    while !has_started.load(Relaxed) {
                        thread::yield_now();
                    }
                    return Ok(item);
                }
                has_started.store(true, Relaxed);
                if waits {
                    wait_for_turn();
                }
                Err(item)
            };
            let mut seen = Vec::new();
            assert_eq!(in_order_by_size(&items, &size_of, 2, &work, &mut |item| seen.push(item)), Err(90));
            assert_eq!(seen, items[..90]);
        }
    }

    static IS_GONE: AtomicBool = AtomicBool::new(false);

    struct SlowToGo;

    impl Drop for SlowToGo {
        fn drop(&mut self) {
            thread::sleep(Duration::from_millis(50));
            IS_GONE.store(true, Relaxed);
        }
    }

    #[test]
    fn a_thread_has_dropped_its_own_values_when_the_caller_goes_on() {
        thread_local!(static OWN: Box<SlowToGo> = Box::new(SlowToGo));
        scope(|scope| scope.start(Builder::new(), || OWN.with(|_| ()))).unwrap();
        assert!(IS_GONE.load(Relaxed));
    }

    #[test]
    fn one_thread_starts_with_the_largest_files_and_every_item_is_taken_once() {
        let size_of = |item| match item {
            500 => 40 << 20,
            999 => 300 << 20,
            _ => 100,
        };
        let schedule = Schedule::new(1000, 2, &size_of);
        let mut taken: Vec<_> = schedule.runs_for(1).take(3).collect();
        assert_eq!(taken.iter().map(|(_, items)| items.end).collect::<Vec<_>>(), [1000, 501, 15]);
        let rest: Vec<_> = schedule.runs_for(0).collect();
        assert!(rest.is_sorted_by_key(|(number, _)| *number));
        taken.extend(rest);
        taken.sort_by_key(|(number, _)| *number);
        assert!(taken.into_iter().flat_map(|(_, items)| items).eq(0..1000));
    }
}
