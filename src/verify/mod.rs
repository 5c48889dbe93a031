//! `verify`: reading and checking everything, and writing nothing.

mod audit;
mod counts;
mod verifier;

pub use audit::{Audit, Results};
pub use counts::Counts;
pub use verifier::Sample;
