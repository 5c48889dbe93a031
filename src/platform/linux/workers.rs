//! Threads for the requests that may take long. One is always free, so that a slow file holds up no other.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use crate::platform::served::Served;

const MAX_WORKERS: usize = 64;
/// Stacks count against a limit on memory.
const STACK: usize = 512 << 10;
/// A program that copies a folder asks for its next file sooner than a sleeping thread could be woken.
const AWAKE_FOR: Duration = Duration::from_micros(200);

type Job = Box<dyn FnOnce(&dyn Served) + Send>;

/// Waking a thread costs more than most jobs do, and a channel behind a lock would wake two for each.
#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    started: usize,
    busy: usize,
    /// Not busy, and sure to look for a job before they sleep.
    awake: usize,
    is_closed: bool,
}

impl Queue {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The workers end once this is dropped.
pub struct Jobs(Arc<Queue>);

impl Jobs {
    pub fn add(&self, job: impl FnOnce(&dyn Served) + Send + 'static) {
        let mut state = self.0.state();
        state.jobs.push_back(Box::new(job));
        let needs_waking = state.jobs.len() > state.awake;
        drop(state);
        if needs_waking {
            self.0.changed.notify_one();
        }
    }
}

impl Drop for Jobs {
    fn drop(&mut self) {
        self.0.state().is_closed = true;
        self.0.changed.notify_all();
    }
}

pub struct Workers<'a> {
    files: &'a dyn Served,
    queue: Arc<Queue>,
}

impl<'a> Workers<'a> {
    pub fn new(files: &'a dyn Served) -> (Self, Jobs) {
        let queue = Arc::<Queue>::default();
        (Self { files, queue: queue.clone() }, Jobs(queue))
    }

    pub fn add_one<'s>(&'s self, scope: &'s Scope<'s, '_>) -> io::Result<()> {
        thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || self.work(scope))?;
        self.queue.state().started += 1;
        Ok(())
    }

    fn work<'s>(&'s self, scope: &'s Scope<'s, '_>) {
        while let Some((job, needs_another)) = self.next_job() {
            if needs_another {
                // If no thread can be had, the next request waits its turn.
                let _ = self.add_one(scope);
            }
            job(self.files);
            self.queue.state().busy -= 1;
        }
    }

    /// With whether another worker is needed now.
    fn next_job(&self) -> Option<(Job, bool)> {
        let has_nothing = |state: &mut State| state.jobs.is_empty() && !state.is_closed;
        let since = Instant::now();
        self.queue.state().awake += 1;
        while since.elapsed() < AWAKE_FOR && has_nothing(&mut self.queue.state()) {
            thread::yield_now();
        }
        let mut state = self.queue.state();
        state.awake -= 1;
        state = self.queue.changed.wait_while(state, has_nothing).unwrap_or_else(PoisonError::into_inner);
        let job = state.jobs.pop_front()?;
        state.busy += 1;
        Some((job, state.busy >= state.started && state.started < MAX_WORKERS))
    }
}
