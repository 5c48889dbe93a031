//! Where entries go: a folder, a tar stream, a plain stream, a mount, or nowhere, which is verifying.
//!
//! Path safety lives here alone, so that no format can forget it.

mod ahead;
mod attempt;
mod attributes;
mod compare;
mod compress;
mod copies;
mod differences;
mod durability;
mod existing;
mod extract;
mod folders;
mod leaf;
mod mount;
mod names;
mod new_file;
mod order;
mod pending;
mod plan;
mod probe;
mod read;
mod repair;
mod report;
mod sample;
mod survey;
mod tar;
mod target;
mod verify;
mod versions;

pub use ahead::{has_unused_target, make_ahead, remove_unused_target};
pub use attempt::{Delivery, Metered, Origin};
pub use attributes::Owners;
pub use compare::{Change, Comparison, survey_folder};
pub use compress::compressed;
pub use copies::choose_copy;
pub use existing::{Existing, Guard};
pub use extract::Extraction;
pub use mount::{Branch, Mounted};
pub use names::Rules;
pub use new_file::write_new_file;
pub use pending::remove_temporary_files;
pub use plan::Plan;
pub use read::{link_target, measure, read_best, stream};
pub use report::{Observer, Outcome, Progress, Report};
pub use sample::Sample;
pub use survey::{Surveyed, each_snapshot};
pub use tar::{TarOptions, export};
pub use target::{ExtractOptions, Target};
pub use verify::{InCopy, Verdict, Verifier, rival_copies};
pub use versions::OlderVersions;
