//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.

mod facts;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

pub use facts::{Space, Status, Stop};
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;
