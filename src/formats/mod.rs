//! The formats, a folder each. They implement the [`Format`] trait, and the registry lists them.

pub mod atbak;
mod carver;
mod ebakup;
mod foreign;
mod format;
pub mod kiss;
mod options;
pub mod qdos;
mod ql;
mod qlmedia;
mod registry;
pub mod table;

pub use carver::{Carver, Carving, Clues, Conclusion, End, OldFile, OldFiles, RANDOM_SAMPLE, Wanted, looks_random};
pub use foreign::Foreign;
pub use format::{Confidence, Detection, Format};
pub use options::{KeyFile, Options, Purpose, Secrets};
pub use registry::{FORMATS, best_match, detect_format};
