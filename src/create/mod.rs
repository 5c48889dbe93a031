//! `create`: reading the files to pack, and writing the one output file.

mod files;
mod output;

pub use files::{FileToPack, Gathered, ReadAhead};
pub use output::{compressed, write_new_file};
