//! Tests that drive the real binary.

#![cfg(unix)]

mod atbak;
#[cfg(target_os = "linux")]
mod bad_sectors;
mod basics;
#[cfg(feature = "cloud")]
mod buckets;
mod carve;
mod choosing;
#[cfg(feature = "cloud")]
mod clouds;
mod compare;
#[cfg(target_os = "linux")]
mod confinement;
mod copies;
mod create;
mod daily;
mod disks;
mod docs;
#[cfg(target_os = "linux")]
mod durability;
mod ebakup;
mod edges;
mod existing;
mod export;
mod faults;
mod files_from;
mod findings;
mod hard_life;
mod headless;
mod heap;
mod history;
#[cfg(target_os = "linux")]
mod holes;
mod imaging;
mod inside;
mod keys;
mod kiss;
mod limits;
mod manifest;
#[cfg(target_os = "linux")]
mod mapfiles;
mod media;
mod mend;
#[cfg(target_os = "linux")]
mod mount;
mod mutation;
mod options;
mod oracle;
mod packages;
mod pieces;
mod privacy;
mod properties;
mod qdos;
mod safety;
mod sandbox;
#[cfg(feature = "cloud")]
mod servers;
mod side_files;
mod signals;
mod sources;
#[path = "../support/mod.rs"]
mod support;
mod target_disks;
mod time;
#[cfg(feature = "cloud")]
mod tls;
mod wording;
mod wrappers;
mod writing;
