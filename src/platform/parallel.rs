//! Work on several threads, with results in the order of the work.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread;

/// What the process needs besides its workers, and what each of those may hold open at once.
const RESERVED_DESCRIPTORS: u64 = 14;
const DESCRIPTORS_PER_THREAD: u64 = 6;
/// Each thread has a stack and buffers, and beyond this many no disk gets faster.
const MAX_THREADS: usize = 16;
/// Threads take runs of neighbouring items, so that each stays in its own folders.
const MAX_RUN: usize = 256;

struct Results<T, E, D> {
    next: usize,
    early: BTreeMap<usize, Vec<Result<T, E>>>,
    deliver: D,
    outcome: Result<(), E>,
}

/// Does `work` on every item, each thread with a `state` of its own, and hands the results to `deliver` in order.
/// Stops at the first error.
pub fn in_order<I: Sync, S, T: Send, E: Send>(
    items: &[I],
    threads: usize,
    state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &I) -> Result<T, E> + Sync,
    deliver: impl FnMut(T) + Send,
) -> Result<(), E> {
    let affordable = super::descriptor_limit()
        .map_or(u64::MAX, |limit| limit.saturating_sub(RESERVED_DESCRIPTORS) / DESCRIPTORS_PER_THREAD);
    let threads = (threads.min(MAX_THREADS).min(items.len()) as u64).min(affordable).max(1) as usize;
    let threads = super::threads_that_fit(threads, 0);
    let runs: Vec<_> = items.chunks((items.len() / (32 * threads)).clamp(1, MAX_RUN)).collect();
    let (taken, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let results = Mutex::new(Results { next: 0, early: BTreeMap::new(), deliver, outcome: Ok(()) });
    let worker = || {
        let mut state = state();
        while let number = taken.fetch_add(1, Relaxed)
            && let Some(run) = runs.get(number)
        {
            let wanted = run.iter().take_while(|_| !failed.load(Relaxed));
            let done = wanted.map(|item| work(&mut state, item).inspect_err(|_| failed.store(true, Relaxed))).collect();
            let results = &mut *results.lock().unwrap_or_else(PoisonError::into_inner);
            results.early.insert(number, done);
            while let Some(done) = results.early.remove(&results.next) {
                results.next += 1;
                for result in done {
                    if results.outcome.is_ok() {
                        results.outcome = result.map(&mut results.deliver);
                    }
                }
            }
        }
    };
    super::with_crew(|crew| {
        // If a thread cannot be had, the others do its share.
        for _ in 1..threads {
            let _ = crew.start(thread::Builder::new(), worker);
        }
        worker();
    });
    results.into_inner().unwrap_or_else(PoisonError::into_inner).outcome
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_and_end_at_an_error() {
        let items: Vec<u32> = (0..5000).collect();
        let mut seen = Vec::new();
        in_order(&items, 4, || (), |(), &item| Ok::<_, ()>(item), |item| seen.push(item)).unwrap();
        assert_eq!(seen, items);

        let fail_at_99 = |(): &mut (), &item: &u32| if item == 99 { Err("full") } else { Ok(item) };
        let error = in_order(&items, 4, || (), fail_at_99, |item| assert!(item < 99)).unwrap_err();
        assert_eq!(error, "full");
    }
}
