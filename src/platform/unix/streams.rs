//! The standard streams, and terminals.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::termios::{self, Termios};

/// Standard input as a file, so that it can be mapped when it is one.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// Standard output without the line buffering of [`io::Stdout`].
pub type Output = Blocking<File>;

impl Output {
    pub fn open() -> io::Result<Self> {
        Ok(Self(io::stdout().as_fd().try_clone_to_owned()?.into()))
    }

    pub fn file(&self) -> &File {
        &self.0
    }

    /// Closes this duplicate of stdout. A file system reports its failures at each closing, not only at the last.
    pub fn close(self) -> io::Result<()> {
        super::close(self.0)
    }
}

/// Standard error without the lock of [`io::Stderr`].
pub fn stderr() -> io::Result<File> {
    Ok(io::stderr().as_fd().try_clone_to_owned()?.into())
}

/// A stream that blocks even if another program has set it to non-blocking.
pub struct Blocking<S>(pub S);

impl<S: AsFd> Blocking<S> {
    fn until_ready<T>(&mut self, event: PollFlags, mut call: impl FnMut(&mut S) -> io::Result<T>) -> io::Result<T> {
        loop {
            match call(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    retry_on_intr(|| poll(&mut [PollFd::new(&self.0, event)], None))?;
                }
                done => return done,
            }
        }
    }
}

impl<S: AsFd + Read> Read for Blocking<S> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.until_ready(PollFlags::IN, |stream| stream.read(out))
    }
}

impl<S: AsFd + Write> Write for Blocking<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.until_ready(PollFlags::OUT, |stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.until_ready(PollFlags::OUT, Write::flush)
    }
}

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
