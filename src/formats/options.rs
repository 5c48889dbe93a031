//! What the user may tell the formats.

use std::path::PathBuf;

use zeroize::Zeroizing;

use super::table::TableOptions;
use crate::archive::Result;

#[derive(Default)]
pub struct Options {
    /// How many threads one extraction may use.
    pub threads: usize,
    /// ebakup: where the contents are.
    pub storage: Option<PathBuf>,
    /// atbak: `None` if no key was given.
    pub secrets: Option<Box<dyn Secrets>>,
    /// atbak: restore a store from its objects alone.
    pub ignore_history: bool,
    /// QDOS: which records, in which form.
    pub table: TableOptions,
}

/// Fetches secrets only when a format turns out to need them, so that nobody is prompted in vain.
pub trait Secrets: Send + Sync {
    /// The bytes of the key file.
    fn key_file(&self) -> Result<Zeroizing<Vec<u8>>>;

    /// The password in UTF-8.
    fn password(&self) -> Result<Zeroizing<Vec<u8>>>;
}
