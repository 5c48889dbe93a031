//! The standard streams.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

/// Standard input as a file, so that it can be mapped when it is one.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// Standard output without the line buffering of [`io::Stdout`].
pub fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// Standard error without the lock of [`io::Stderr`].
pub fn stderr() -> io::Result<File> {
    Ok(io::stderr().as_fd().try_clone_to_owned()?.into())
}
