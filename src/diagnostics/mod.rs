//! Errors, findings, and the pieces that messages are made of.

mod error;
mod finding;
mod sink;
mod text;

pub use error::{Error, ErrorKind, Result};
pub use finding::{Code, Effect, Finding, Severity, SummaryText};
pub use sink::{Diagnostics, Muted, Progress, Search, Sought};
pub use text::{Escaped, Hint, Location, counted, describe_io, first_few, in_units, is_stdin, path_bytes};
