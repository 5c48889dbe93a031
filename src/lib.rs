//! The inside of the `fmtx` command.
//!
//! **This library is internal and offers no API.** It exists so that tests, benchmarks and fuzz targets can reach the
//! code, and anything in it may change in any release. The stable interface is the command line.
//!
//! Data flows one way: arguments -> [`input`] -> [`formats`] -> entries and findings ([`archive`]) -> [`output`].

#![cfg_attr(
    not(test),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, clippy::string_slice)
)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod archive;
pub mod cli;
pub mod formats;
pub mod input;
pub mod output;
pub mod platform;
