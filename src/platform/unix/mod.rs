mod errors;
mod files;
mod folder;
mod signals;
mod streams;
mod terminal;
mod users;

pub use errors::*;
pub use files::*;
pub use folder::*;
pub use signals::*;
pub use streams::*;
pub use terminal::*;
pub use users::*;
