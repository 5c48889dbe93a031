//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.
mod allocator;
#[cfg(not(target_os = "linux"))]
mod elsewhere;
mod files;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(unix)]
mod unix;
mod wildcards;
#[cfg(windows)]
mod windows;

#[cfg(not(target_os = "linux"))]
pub use elsewhere::*;
pub use files::*;
#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(unix)]
pub use unix::*;
pub use wildcards::match_wildcards;
#[cfg(windows)]
pub use windows::*;
