//! What the user may tell the formats.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::table::TableOptions;
use crate::archive::TimeStyle;
use crate::budget::Budget;
use crate::diagnostics::Result;
use crate::tree::Node;

#[derive(Clone, Default)]
pub struct Options {
    pub budget: Arc<Budget>,
    /// ebakup: where the contents are.
    pub storage: Option<Node>,
    /// atbak: the source of keys and passwords. `None` if no key was given.
    pub secrets: Option<Arc<dyn Secrets>>,
    pub unlocked: Arc<Unlocked>,
    /// Set if a bucket is read without credentials.
    pub anonymous: bool,
    /// atbak: restore a store from its objects alone.
    pub ignore_history: bool,
    /// QL media: add the deleted files.
    pub deleted: bool,
    /// QL media: put an emulator's header before each program.
    pub ql_headers: bool,
    pub purpose: Purpose,
    /// Whether a backup's listing has side files for what it has lost.
    pub side_files: bool,
    /// The folder that the run writes to, as [`Node::on_disk`] spells it. A search passes over it.
    pub target: Option<PathBuf>,
    /// Set if the target is the current folder only because the user has named none.
    pub is_default_target: bool,
    /// Long lists in messages are given whole: the files that a search cannot open, or that no snapshot uses.
    pub is_verbose: bool,
    /// How messages show times.
    pub times: TimeStyle,
    /// QDOS: which records, in which form.
    pub table: TableOptions,
}

/// What the command is after, and so how much checking it can afford.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    #[default]
    Names,
    Contents,
    Verifying,
}

/// The keys that passwords have unlocked, or failed to, so that no store in a run asks or derives again.
#[derive(Default)]
pub struct Unlocked(Mutex<HashMap<Vec<u8>, Result<Key>>>);

type Key = Zeroizing<Vec<u8>>;

impl Unlocked {
    pub fn key(&self, id: &[u8], unlock: impl FnOnce() -> Result<Key>) -> Result<Key> {
        self.0.lock().entry(id.into()).or_insert_with(unlock).clone()
    }
}

#[derive(Clone)]
pub struct KeyFile {
    /// The file's name, for messages.
    pub name: String,
    pub bytes: Zeroizing<Vec<u8>>,
}

/// Fetches secrets only when a format turns out to need them, so that nobody is prompted in vain.
pub trait Secrets: Send + Sync {
    fn key_files(&self) -> Result<Vec<KeyFile>>;

    /// The keys that the system's keyring has for a store of these names, if the user has asked for that.
    fn kept_keys(&self, _store_names: &[String], _user: &'static str) -> Result<Vec<KeyFile>> {
        Ok(Vec::new())
    }

    /// The password, in UTF-8, of the keys in the file of that name.
    fn password(&self, key_file: &str) -> Result<Zeroizing<Vec<u8>>>;

    /// Whether that password was typed at a prompt, and the user has another try.
    fn may_ask_again(&self, _key_file: &str) -> bool {
        false
    }

    /// Says that the password was wrong, and replaces it by a new one.
    fn ask_again(&self, _key_file: &str) {}
}
