//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.

mod facts;
#[cfg(unix)]
mod unix;

pub use facts::{Space, Status, Stop};
#[cfg(unix)]
pub use unix::*;
