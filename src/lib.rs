//! The inside of the `fmtx` command.
//!
//! **This library is internal and offers no API.** It exists so that tests, benchmarks and fuzz targets can reach the
//! code, and anything in it may change in any release. The stable interface is the command line.
//!
//! Each folder is a feature, or what features are built on. `docs/architecture.md` has the terms, and says which folder
//! may use which.

#![cfg_attr(
    not(test),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)
)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod archive;
pub mod budget;
pub mod carve;
pub mod cli;
pub mod copies;
pub mod create;
pub mod diagnostics;
pub mod extract;
pub mod formats;
#[cfg(target_os = "linux")]
pub mod mount;
pub mod platform;
pub mod resolve;
pub mod salvage;
pub mod source;
pub mod tree;
pub mod verify;
