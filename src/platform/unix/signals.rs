//! Ending tidily when the process must end.

use std::io;

use signal_hook::consts::{SIGBUS, SIGINT, SIGTERM, SIGXFSZ};

/// Why the process must end now.
pub enum Stop {
    /// It was asked to, and should exit with this code.
    Interrupted(u8),
    /// A mapped input has shrunk or cannot be read.
    MappingFault,
}

/// Runs `last_words` on a thread of its own when the process must end, then exits with the code that it returns.
#[allow(unsafe_code)]
pub fn on_stop(last_words: fn(Stop) -> u8) -> io::Result<()> {
    // SAFETY: this only removes the runtime's handler, which would let the fault of a second thread kill the process.
    unsafe { libc::signal(SIGBUS, libc::SIG_DFL) };
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGBUS, SIGXFSZ])?;
    std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        // Catching SIGXFSZ is enough: the write that caused it then fails with a proper error.
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            let stop = if signal == SIGBUS { Stop::MappingFault } else { Stop::Interrupted(128 + signal as u8) };
            signal_hook::low_level::exit(last_words(stop).into());
        }
    })?;
    // The faulting read cannot be resumed, so once the thread above has the news, the reader waits for the end.
    let wait = || {
        loop {
            // SAFETY: `pause` has no preconditions.
            unsafe { libc::pause() };
        }
    };
    // SAFETY: the handler calls only `pause`, which is async-signal-safe, and it cannot panic.
    unsafe { signal_hook::low_level::register(SIGBUS, wait) }.map(drop)
}
