//! Tests that drive the real binary.

#![cfg(unix)]

mod atbak;
mod basics;
mod create;
mod docs;
mod ebakup;
mod export;
mod faults;
mod hard_life;
mod history;
mod kiss;
mod limits;
mod mutation;
mod oracle;
mod properties;
mod qdos;
mod safety;
mod sandbox;
#[path = "../support/mod.rs"]
mod support;
mod wrappers;
