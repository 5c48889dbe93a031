//! GNU ddrescue's mapfiles, which say what an image lacks. Without one, a sector that was never read looks like zeros.

mod beside;
mod cache;
mod choose;
mod command_line;
mod parse;

pub use beside::may_be_mapfile;
pub use cache::MapfileCache;
pub use choose::Mapfiles;
pub use parse::Mapfile;
