//! Errors, findings, and the pieces that messages are made of. Every other layer uses this one.

mod error;
mod finding;
mod sink;
mod text;

pub use error::{Error, ErrorKind, Result};
pub use finding::{Account, Finding, Severity};
pub use sink::{Diagnostics, Location, Muted};
pub use text::{Escaped, counted, describe_io, first_few, in_units, path_bytes};
