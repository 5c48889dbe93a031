//! Terminals.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use rustix::termios::{self, Termios};

/// The width in columns. `None` unless `stream` is a terminal.
pub fn terminal_width(stream: impl AsFd) -> Option<usize> {
    termios::tcgetwinsize(stream).ok().map(|size| size.ws_col.into()).filter(|&width| width > 0)
}

/// Whether the terminals on stdout and stderr understand escape sequences. Only `TERM` can say otherwise.
pub fn enable_escapes() -> bool {
    true
}

/// The controlling terminal, for prompts when the standard streams are redirected, and its original settings.
pub struct Terminal(File, Termios);

impl Terminal {
    pub fn open() -> Option<Self> {
        let device = File::open("/dev/tty").ok()?;
        let settings = termios::tcgetattr(&device).ok()?;
        Some(Self(device, settings))
    }

    pub fn restore(&self) -> io::Result<()> {
        Ok(termios::tcsetattr(&self.0, termios::OptionalActions::Now, &self.1)?)
    }
}
