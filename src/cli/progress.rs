//! The progress bar: on a terminal only, and only once the work has taken half a second.

use std::sync::OnceLock;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::diagnostics::Sought;

const PATIENCE: Duration = Duration::from_millis(500);
const TEMPLATE: &str = "[{wide_bar}] {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left";
const OF_SNAPSHOTS: &str = "[{wide_bar}] snapshot {msg}, {eta} left";
const OF_SYNCING: &str = "{spinner} waiting until the files are on the disk";

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ")
}

pub struct Bar {
    bar: ProgressBar,
    started: Instant,
    /// How many bytes reading one snapshot counts as.
    snapshot_weight: OnceLock<u64>,
}

impl Bar {
    pub fn start() -> Self {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden()).with_style(style(TEMPLATE));
        Self { bar, started: Instant::now(), snapshot_weight: OnceLock::new() }
    }

    pub fn of_search(sought: Sought) -> Self {
        let (template, total) = match sought {
            Sought::Files => ("{spinner} searching: {human_pos} files and folders so far", 0),
            Sought::Signatures(bytes) => (TEMPLATE, bytes),
            Sought::Checks(files) => ("{spinner} checking what was found: {human_pos} of {human_len} files", files),
            Sought::Pieces(files) => {
                ("{spinner} putting files together from their pieces: {human_pos} of {human_len} tried", files)
            }
            Sought::Contents(files) => {
                ("{spinner} searching for files by their checksums: {human_pos} of {human_len} found", files)
            }
        };
        let bar = Self::start();
        bar.bar.set_style(style(template));
        bar.expect(total);
        bar
    }

    pub fn at_snapshot(&self, place: usize, count: usize, weight: u64) {
        let weight = *self.snapshot_weight.get_or_init(|| {
            self.bar.set_style(style(OF_SNAPSHOTS));
            self.expect(weight.saturating_mul(count as u64));
            weight
        });
        self.bar.set_message(format!("{} of {count}", place + 1));
        self.advance(weight);
    }

    pub fn expect(&self, bytes: u64) {
        self.bar.inc_length(bytes);
    }

    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
        if self.bar.is_hidden() && self.started.elapsed() > PATIENCE {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
    }

    /// Says what fmtx is waiting for while `sync` runs, if that takes long.
    pub fn while_syncing(&self, sync: &mut dyn FnMut()) {
        let (done, ended) = mpsc::channel::<()>();
        let show = move || {
            while ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                self.bar.set_style(style(OF_SYNCING));
                self.advance(0);
                self.bar.tick();
            }
        };
        std::thread::scope(|scope| {
            // Without this thread the bar only stands still.
            let _ = std::thread::Builder::new().spawn_scoped(scope, show);
            sync();
            drop(done);
        });
    }

    /// Takes the bar off the screen while `print` runs.
    pub fn aside(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.clear();
    }
}
