//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.

#[cfg(unix)]
mod unix;

#[cfg(unix)]
pub use unix::*;
