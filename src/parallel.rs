//! Work on several threads, with results in the order of the work.

#![cfg_attr(windows, allow(clippy::missing_const_for_thread_local, reason = "it overlooks the const under MinGW"))]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Builder, ScopedJoinHandle};

use crate::platform;

/// The descriptors that the process needs besides its workers, and that each worker may hold at once.
const RESERVED_DESCRIPTORS: u64 = 14;
const DESCRIPTORS_PER_THREAD: u64 = 6;
/// Each thread has a stack and buffers, and beyond this many no disk gets faster.
const MAX_THREADS: usize = 16;
/// Threads take runs of neighbouring items, so that each stays in its own folders.
const MAX_RUN: usize = 256;

thread_local! {
    /// For a worker of [`in_order`], the progress of all, and the number of its own run.
    static TURN: RefCell<Option<(Arc<Delivered>, usize)>> = const { RefCell::new(None) };
}

/// How many runs have been delivered.
#[derive(Default)]
struct Delivered {
    count: Mutex<usize>,
    has_grown: Condvar,
}

/// Whether this thread is a worker of [`in_order`]. Workers run in no fixed order, so their messages have to be sorted.
pub fn is_worker() -> bool {
    TURN.with_borrow(Option::is_some)
}

/// In a worker of [`in_order`], waits until all earlier items are done. The caller must hold no lock that those may need.
pub fn wait_for_turn() {
    if let Some((delivered, own)) = TURN.with_borrow(Clone::clone) {
        drop(delivered.has_grown.wait_while(lock(&delivered.count), |count| *count < own));
    }
}

/// Locks `mutex`. A panic ends the run anyway, so a poisoned lock is no reason to fail a second time.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Results<T, E, D> {
    next: usize,
    early: BTreeMap<usize, Vec<Result<T, E>>>,
    deliver: D,
    outcome: Result<(), E>,
}

/// Does `work` on every item, each thread with a state of its own, and hands the results to `deliver` in order.
/// Stops at the first error.
pub fn in_order<I: Sync, S: Default, T: Send, E: Send>(
    items: &[I],
    threads: usize,
    work: impl Fn(&mut S, &I) -> Result<T, E> + Sync,
    deliver: impl FnMut(T) + Send,
) -> Result<(), E> {
    let affordable = platform::descriptor_limit()
        .map_or(u64::MAX, |limit| limit.saturating_sub(RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_THREAD);
    let threads = (threads.min(MAX_THREADS).min(items.len()) as u64).min(affordable).max(1) as usize;
    let threads = platform::threads_that_fit(threads, 0);
    let runs: Vec<_> = items.chunks((items.len() / (32 * threads)).clamp(1, MAX_RUN)).collect();
    let (taken, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let results = Mutex::new(Results { next: 0, early: BTreeMap::new(), deliver, outcome: Ok(()) });
    let delivered = Arc::<Delivered>::default();
    let worker = || {
        let mut state = S::default();
        let outer_turn = TURN.take();
        while let number = taken.fetch_add(1, Relaxed)
            && let Some(run) = runs.get(number)
        {
            TURN.set(Some((delivered.clone(), number)));
            let wanted = run.iter().take_while(|_| !failed.load(Relaxed));
            let done = wanted.map(|item| work(&mut state, item).inspect_err(|_| failed.store(true, Relaxed))).collect();
            let results = &mut *lock(&results);
            results.early.insert(number, done);
            while let Some(done) = results.early.remove(&results.next) {
                results.next += 1;
                for result in done {
                    if results.outcome.is_ok() {
                        results.outcome = result.map(&mut results.deliver);
                    }
                }
            }
            *lock(&delivered.count) = results.next;
            delivered.has_grown.notify_all();
        }
        TURN.set(outer_turn);
    };
    scope(|scope| {
        // If a thread cannot be had, the others do its share.
        for _ in 1..threads {
            let _ = scope.start(Builder::new(), worker);
        }
        worker();
    });
    results.into_inner().unwrap_or_else(PoisonError::into_inner).outcome
}

/// As [`in_order`], for work that cannot fail.
pub fn map_in_order<I: Sync, T: Send>(
    items: &[I],
    threads: usize,
    work: impl Fn(&I) -> T + Sync,
    deliver: impl FnMut(T) + Send,
) {
    let Ok(()) = in_order(items, threads, |(): &mut (), item| Ok::<_, Infallible>(work(item)), deliver);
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn results_come_in_order_and_end_at_an_error() {
        let items: Vec<u32> = (0..5000).collect();
        let mut seen = Vec::new();
        in_order(&items, 4, |(): &mut (), &item| Ok::<_, ()>(item), |item| seen.push(item)).unwrap();
        assert_eq!(seen, items);

        let fail_at_99 = |(): &mut (), &item: &u32| if item == 99 { Err("full") } else { Ok(item) };
        let error = in_order(&items, 4, fail_at_99, |item| assert!(item < 99)).unwrap_err();
        assert_eq!(error, "full");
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
}
