mod confinement;
mod disks;
mod memory;
mod mount;
mod requests;
mod syncing;

pub use confinement::*;
pub use disks::*;
pub use memory::*;
pub use mount::*;
pub use syncing::*;
