//! Disks, partitions and their images, each as a [`Tree`](super::Tree). A file in one is a splice of the disk, so it has
//! the disk's holes.

pub mod ext4;
mod extents;
pub mod fat;
mod kinds;
pub mod ntfs;
mod partitions;
mod records;
mod volume;

pub use extents::{Clusters, Extent, are_in_order};
pub use kinds::DiskKind;
pub use records::{TRY_CARVING, number};
