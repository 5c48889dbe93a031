//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.
mod allocator;
#[cfg(not(target_os = "linux"))]
mod elsewhere;
mod facts;
pub mod filesystem;
mod identity;
#[cfg(target_os = "linux")]
mod linux;
mod temporary;
#[cfg(unix)]
mod unix;
mod wildcards;
#[cfg(windows)]
mod windows;

#[cfg(not(target_os = "linux"))]
pub use elsewhere::*;
pub use facts::{Space, Status, Stop};
pub use identity::FileId;
#[cfg(target_os = "linux")]
pub use linux::*;
pub use temporary::{TMPDIR_ADVICE, temporary_file, temporary_folder};
#[cfg(unix)]
pub use unix::*;
pub use wildcards::match_wildcards;
#[cfg(windows)]
pub use windows::*;
