//! `verify`: reading and checking everything, and writing nothing.

mod audit;
mod counts;
mod verifier;

pub use audit::{Audit, Outcomes};
pub use counts::{CopyCounts, Counts};
pub use verifier::Sample;
