//! Remembering an outage, so that it is not waited for again and again.

use parking_lot::Mutex;
use std::time::{Duration, Instant};

use crate::diagnostics::{Error, Result};

/// After a failure, further attempts fail at once for this long. Only a mount runs long enough to try again.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

/// A failure that is not tried again for a while.
#[derive(Default)]
pub struct Backoff(Mutex<Option<(Instant, Error)>>);

impl Backoff {
    pub fn check(&self) -> Result<()> {
        match &*self.0.lock() {
            Some((since, error)) if since.elapsed() < REMEMBERED_FOR => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn remember(&self, error: &Error) {
        *self.0.lock() = Some((Instant::now(), error.clone()));
    }
}
