//! Work on several threads, with results in the order of the work.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, Builder, ScopedJoinHandle};

use parking_lot::Mutex;

/// The results that wait for their turn.
struct ReorderBuffer<'a, T, E> {
    /// How many runs have been delivered.
    next: usize,
    /// The later runs that are done, by their numbers, each with the error that ended it.
    waiting: BTreeMap<usize, (Vec<T>, Option<E>)>,
    deliver: &'a mut (dyn FnMut(T) + Send),
    failure: Option<E>,
}

impl<T, E> ReorderBuffer<'_, T, E> {
    /// Takes the results of one run, and delivers all whose turn has come.
    fn add(&mut self, number: usize, done: Vec<T>, failure: Option<E>) {
        self.waiting.insert(number, (done, failure));
        while self.failure.is_none()
            && let Some((done, failure)) = self.waiting.remove(&self.next)
        {
            for result in done {
                (self.deliver)(result);
            }
            self.next += 1;
            self.failure = failure;
        }
    }
}

/// Runs [`Budget::in_order`](super::Budget::in_order) on this thread and `threads - 1` others, which count themselves in `busy`.
pub(super) fn in_order<I: Sync, S: Default, T: Send, E: Send>(
    items: &[I],
    size_of: &dyn Fn(&I) -> u64,
    threads: usize,
    busy: &AtomicUsize,
    work: &(dyn Fn(&mut S, &I) -> Result<T, E> + Sync),
    deliver: &mut (dyn FnMut(T) + Send),
) -> Result<(), E> {
    let schedule = Schedule::new(items.len(), threads, &|item| items.get(item).map_or(0, size_of));
    let first_failed_run = AtomicUsize::new(usize::MAX);
    let results = Mutex::new(ReorderBuffer { next: 0, waiting: BTreeMap::new(), deliver, failure: None });
    let worker = |thread| {
        let mut state = S::default();
        for (number, run) in schedule.runs_for(thread) {
            let mut done = Vec::with_capacity(run.len());
            let mut failure = None;
            for item in items.get(run).unwrap_or_default() {
                if first_failed_run.load(Relaxed) <= number {
                    break;
                }
                match work(&mut state, item) {
                    Ok(result) => done.push(result),
                    Err(error) => {
                        first_failed_run.fetch_min(number, Relaxed);
                        failure = Some(error);
                    }
                }
            }
            results.lock().add(number, done, failure);
        }
        busy.fetch_sub(1, Relaxed);
    };
    busy.fetch_add(threads, Relaxed);
    scope(|scope| {
        for thread in 1..threads {
            // If a thread cannot be had, the others do its share.
            if scope.start(Builder::new(), move || worker(thread)).is_err() {
                busy.fetch_sub(1, Relaxed);
            }
        }
        worker(0);
    });
    results.into_inner().failure.map_or(Ok(()), Err)
}

/// The threads of one [`scope`].
pub struct Scope<'scope, 'env> {
    scope: &'scope thread::Scope<'scope, 'env>,
    started: Vec<ScopedJoinHandle<'scope, ()>>,
}

impl<'scope> Scope<'scope, '_> {
    pub fn start(&mut self, thread: Builder, work: impl FnOnce() + Send + 'scope) -> io::Result<()> {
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
pub const FULL_RUN_BYTES: u64 = 8 << 20;
/// A run of this size is worth starting early: left to the end, it would keep one core busy and the others idle.
const LARGE_RUN_BYTES: u64 = 32 << 20;

struct Schedule {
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
    /// Only thread 1 starts with the large runs, so that results keep coming in order.
    fn runs_for(&self, thread: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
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
        in_order(&items, &|_| 0, 4, &0.into(), &|(): &mut (), &item| Ok::<_, ()>(item), &mut |item| seen.push(item))
            .unwrap();
        assert_eq!(seen, items);

        let fail_at_99 = |(): &mut (), &item: &u32| if item == 99 { Err("full") } else { Ok(item) };
        let error = in_order(&items, &|_| 0, 4, &0.into(), &fail_at_99, &mut |item| assert!(item < 99)).unwrap_err();
        assert_eq!(error, "full");
    }

    #[test]
    fn a_large_item_that_starts_early_and_fails_costs_no_earlier_item() {
        let items: Vec<u32> = (0..100).collect();
        let size_of = |&item: &u32| if item == 90 { 1 << 30 } else { 8 << 20 };

        let has_started = AtomicBool::new(false);
        let work = |(): &mut (), &item: &u32| {
            if item < 90 {
                while !has_started.load(Relaxed) {
                    thread::yield_now();
                }
                return Ok(item);
            }
            has_started.store(true, Relaxed);

            Err(item)
        };
        let mut seen = Vec::new();
        assert_eq!(in_order(&items, &size_of, 2, &0.into(), &work, &mut |item| seen.push(item)), Err(90));
        assert_eq!(seen, items[..90]);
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
