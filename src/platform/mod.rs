//! Every call that differs between systems, behind portable signatures: a folder for each family, a file a topic.

mod crew;
#[cfg(not(target_os = "linux"))]
mod elsewhere;
mod facts;
#[cfg(target_os = "linux")]
mod linux;
pub mod parallel;
pub mod served;
mod temporary;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

pub use crew::{Crew, with_crew};
#[cfg(not(target_os = "linux"))]
pub use elsewhere::*;
pub use facts::{Space, Status, Stop};
#[cfg(target_os = "linux")]
pub use linux::*;
pub use temporary::{TMPDIR_ADVICE, temporary_file, temporary_folder};
#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;
