//! `extract`, `export` and `compare`: planning safe names, and writing entries under them.
//!
//! Path safety lives here alone, so that no format can forget it.

mod attributes;
mod compare;
mod durability;
mod existing;
mod extractor;
mod folders;
mod names;
mod pending;
mod plan;
mod side_files;
mod tar;
mod target_dir;
mod write;

pub use attributes::Owners;
pub use compare::{Change, Comparison, survey_folder};
pub use durability::sync_names;
pub use existing::{Existing, Guard};
pub use extractor::{ExtractOptions, Extractor};
pub use names::Rules;
pub use pending::{PendingFile, remove_temporary_files};
pub use plan::{Plan, PlannedChild, ROOT};
pub use tar::{TarOptions, export};
pub use target_dir::{Target, has_unused_target, make_target_early, remove_unused_target};
