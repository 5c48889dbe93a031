//! Errors, findings, and the pieces that messages are made of. Every other layer uses this one.

mod code;
mod error;
mod finding;
mod hint;
mod location;
mod sink;
mod text;

pub use code::{Code, Effect, Severity};
pub use error::{Error, ErrorKind, Result};
pub use finding::{Account, Finding};
pub use hint::Hint;
pub use location::Location;
pub use sink::{Diagnostics, Muted};
pub use text::{Escaped, counted, describe_io, first_few, in_units, path_bytes};
