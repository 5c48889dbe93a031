//! NTFS. Each file and folder is a record in the master file table, the MFT, which is itself such a file.

mod reader;
pub mod record;

pub use reader::{BootSector, Ntfs};
