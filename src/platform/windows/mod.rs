mod calls;
mod errors;
mod files;
mod folder;
mod process;
mod secrets;
mod sharing;
mod streams;

pub use errors::*;
pub use files::*;
pub use folder::*;
pub use process::*;
pub use secrets::*;
pub use streams::*;
