//! The one sink that every finding ends in, and the progress of a run.

use std::sync::Arc;

use super::{Error, Finding, Result};

/// Receives a run's findings. Formats and workers return theirs with their results, and the caller passes them on in order.
pub trait Diagnostics: Send + Sync {
    fn report(&self, finding: Finding);

    /// Ends the run for a fault that is not the input's, such as a full TMPDIR or a share that has gone. Returning the error
    /// would not be enough, since a format takes a failed read for damage to one file and goes on to the next.
    fn halt(&self, cause: Error);

    /// Halts the run, and gives `cause` back for the caller to return.
    fn halt_with(&self, cause: Error) -> Error {
        self.halt(cause.clone());
        cause
    }
}

/// A sink that drops findings. It forwards `halt` to the inner sink, if there is one.
pub struct Muted(pub Option<Arc<dyn Diagnostics>>);

impl Diagnostics for Muted {
    fn report(&self, _: Finding) {}

    fn halt(&self, cause: Error) {
        if let Some(diagnostics) = &self.0 {
            diagnostics.halt(cause);
        }
    }
}

/// Counts the bytes that are read, from any thread and at any time.
pub trait Progress: Send + Sync {
    /// Adds to the bytes that will be read. `bytes` is only called if there is a progress bar.
    fn expect(&self, _bytes: &dyn Fn() -> u64) {}

    fn advance(&self, _bytes: u64) {}

    /// Moves the progress bar to one of `count` snapshots. `weight` is how many bytes each counts as, and is asked for once.
    fn at_snapshot(&self, _place: usize, _count: usize, _weight: u64) {}

    /// Names an entry for `-v`.
    fn name_if_verbose(&self, _path: &dyn Fn() -> Vec<u8>) {}

    /// Runs `sync`, which waits for the disk and cannot tell how far it has got.
    fn while_syncing(&self, sync: &mut dyn FnMut()) {
        sync();
    }

    /// Shows a bar for a search that comes before the command's own work, or takes it away. [`Search`] does both.
    fn set_search(&self, _sought: Option<Sought>) {}

    /// Moves that bar on, in its own unit. 0 only shows that the search is alive.
    fn searched(&self, _count: u64) {}

    /// Fails once the run has been [halted](Diagnostics::halt).
    fn may_go_on(&self) -> Result<()> {
        Ok(())
    }
}

impl Progress for Muted {}

/// What a search looks for, which decides how its progress is shown.
#[derive(Clone, Copy)]
pub enum Sought {
    /// What fmtx reads, among any number of files and folders.
    Files,
    /// The formats' signatures, on a disk of this many bytes.
    Signatures(u64),
    /// The damaged ones among this many finds.
    Checks(u64),
    /// The pieces of this many fragmented files.
    Pieces(u64),
    /// This many contents, by their digests.
    Contents(u64),
}

/// Shows the bar of a search until it is dropped.
pub struct Search<'a>(&'a dyn Progress);

impl<'a> Search<'a> {
    pub fn start(progress: &'a dyn Progress, sought: Sought) -> Self {
        progress.set_search(Some(sought));
        Self(progress)
    }
}

impl Drop for Search<'_> {
    fn drop(&mut self) {
        self.0.set_search(None);
    }
}
