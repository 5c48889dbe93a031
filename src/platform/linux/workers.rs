//! Threads for the requests that may take long. One is always free, so that a slow file holds up no other.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::Receiver;
use std::sync::{Mutex, PoisonError};
use std::thread::{self, Scope};

use crate::platform::served::Served;

const MAX_WORKERS: usize = 64;
/// Stacks count against a limit on memory.
const STACK: usize = 512 << 10;

pub type Job = Box<dyn FnOnce(&dyn Served) + Send>;

pub struct Workers<'a> {
    files: &'a dyn Served,
    queue: Mutex<Receiver<Job>>,
    started: AtomicUsize,
    free: AtomicUsize,
}

impl<'a> Workers<'a> {
    pub fn new(files: &'a dyn Served, queue: Receiver<Job>) -> Self {
        Self { files, queue: queue.into(), started: 0.into(), free: 0.into() }
    }

    /// It works until the queue's sender is gone.
    pub fn add_one<'s>(&'s self, scope: &'s Scope<'s, '_>) -> io::Result<()> {
        self.started.fetch_add(1, SeqCst);
        thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || self.work(scope)).map(drop)
    }

    fn work<'s>(&'s self, scope: &'s Scope<'s, '_>) {
        loop {
            self.free.fetch_add(1, SeqCst);
            let Ok(job) = self.queue.lock().unwrap_or_else(PoisonError::into_inner).recv() else { return };
            if self.free.fetch_sub(1, SeqCst) == 1 && self.started.load(SeqCst) < MAX_WORKERS {
                // If no thread can be had, the next request waits its turn.
                let _ = self.add_one(scope);
            }
            job(self.files);
        }
    }
}
