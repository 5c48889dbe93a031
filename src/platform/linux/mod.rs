mod confinement;
mod disks;
mod memory;
mod mount;
mod requests;

pub use confinement::*;
pub use disks::*;
pub use memory::*;
pub use mount::*;
