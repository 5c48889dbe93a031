//! Threads that borrow from their caller, and are gone when it goes on.

use std::io;
use std::thread::{self, Builder, Scope, ScopedJoinHandle};

pub struct Crew<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    started: Vec<ScopedJoinHandle<'scope, ()>>,
}

impl<'scope> Crew<'scope, '_> {
    pub fn start(&mut self, thread: Builder, work: impl FnOnce() + Send + 'scope) -> io::Result<()> {
        self.started.push(thread.spawn_scoped(self.scope, work)?);
        Ok(())
    }
}

/// [`thread::scope`] waits only for the threads' work, so the process may exit while they are being taken down. Under Wine that
/// now and then crashes or hangs it, and costs the exit code. This waits for the threads themselves.
pub fn with_crew<'env, T>(lead: impl for<'scope> FnOnce(&mut Crew<'scope, 'env>) -> T) -> T {
    thread::scope(|scope| {
        let mut crew = Crew { scope, started: Vec::new() };
        let result = lead(&mut crew);
        for thread in crew.started {
            if let Err(panic) = thread.join() {
                std::panic::resume_unwind(panic);
            }
        }
        result
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use std::time::Duration;

    use super::*;

    static IS_GONE: AtomicBool = AtomicBool::new(false);

    struct SlowToGo;

    impl Drop for SlowToGo {
        fn drop(&mut self) {
            thread::sleep(Duration::from_millis(50));
            IS_GONE.store(true, SeqCst);
        }
    }

    #[test]
    fn a_thread_has_dropped_its_own_values_when_the_caller_goes_on() {
        thread_local!(static OWN: Box<SlowToGo> = Box::new(SlowToGo));
        with_crew(|crew| crew.start(Builder::new(), || OWN.with(|_| ()))).unwrap();
        assert!(IS_GONE.load(SeqCst));
    }
}
