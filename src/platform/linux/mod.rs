mod confinement;
mod disks;
mod memory;

pub use confinement::*;
pub use disks::*;
pub use memory::*;
