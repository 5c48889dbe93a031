//! The standard streams.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;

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
