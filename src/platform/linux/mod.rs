mod disks;
mod mount;
mod requests;
mod workers;

pub use disks::*;
pub use mount::*;
