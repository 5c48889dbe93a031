#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod attributes;
mod errors;
mod files;
mod folder;
mod keyring;
mod paths;
mod secrets;
mod signals;
mod streams;
mod terminal;
mod users;
mod volume;

pub use attributes::*;
pub use errors::*;
pub use files::*;
pub use folder::*;
pub use keyring::*;
pub use paths::*;
pub use secrets::*;
pub use signals::*;
pub use streams::*;
pub use terminal::*;
pub use users::*;
