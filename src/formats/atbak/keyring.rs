//! The user's keys, fetched and unlocked at most once, and only when an object needs them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use zeroize::Zeroizing;

use super::cipher::Key;
use super::key_file::{self, MAX_ITERATIONS, Protected, Stored};
use crate::diagnostics::{Error, Escaped, Result};
use crate::formats::{KeyFile, Options, Secrets};

const KEYRING_USER: &str = "ATBU-backup-enc-key";

/// The keys of one file, which share a password.
struct FileKeys {
    name: String,
    clear: Vec<Arc<Key>>,
    protected: Vec<(Protected, OnceLock<Result<Arc<Key>>>)>,
}

pub struct Keyring {
    pub options: Arc<Options>,
    by_file: OnceLock<Result<Vec<FileKeys>>>,
    iterations_spent: AtomicU64,
    /// Set once any key has opened an object.
    proven: AtomicBool,
    /// The names that the store was set up under, each perhaps with a key of its own.
    pub store_names: Vec<String>,
}

impl Keyring {
    pub fn new(options: &Arc<Options>) -> Self {
        let (by_file, iterations_spent, proven) = Default::default();
        Self { options: options.clone(), by_file, iterations_spent, proven, store_names: Vec::new() }
    }

    /// Whether the store uses several keys. If not, an object that a proven key does not open is damaged, and no
    /// reason to ask for a password.
    pub fn expects_several(&self) -> bool {
        self.store_names.len() > 1
    }

    /// The ways to give a key that would work for this store.
    pub fn how_to_give(&self) -> String {
        let (name, keyring) = match self.store_names.first() {
            Some(name) => (Escaped(name.as_bytes()).to_string(), "--keyring"),
            None => ("NAME".into(), "--keyring=NAME"),
        };
        format!(
            "pass {keyring} on the machine that made the backups; elsewhere, --key-file FILE with what \
             `atbu creds export {name} FILE` wrote there"
        )
    }

    pub fn has_opened_something(&self) -> bool {
        self.proven.load(Relaxed)
    }

    pub fn is_empty(&self) -> bool {
        self.options.secrets.is_none()
    }

    fn secrets(&self) -> Result<&dyn Secrets> {
        self.options
            .secrets
            .as_deref()
            .ok_or_else(|| Error::key("it is encrypted, and no key was given").hint(self.how_to_give()))
    }

    /// Asks for every password now. Fails if keys were given, and none can be used.
    pub fn unlock_all(&self) -> Result<()> {
        let is_usable = std::cell::Cell::new(false);
        let tried = self.try_each(|_| {
            is_usable.set(true);
            None
        });
        if self.is_empty() || is_usable.get() { Ok(()) } else { tried }
    }

    /// Calls `open` with each key until it succeeds. Unprotected keys come first, as they need no prompt.
    pub fn try_each<T>(&self, open: impl Fn(&Arc<Key>) -> Option<T>) -> Result<T> {
        let by_file = self.by_file.get_or_init(|| self.load()).as_ref().map_err(Error::clone)?;
        let mut failure = Error::key("the key does not open it: the key is another store's, or the object is damaged")
            .hint("check that the key file was exported for this store");
        let may_unlock = !self.proven.load(Relaxed) || self.expects_several() || by_file.len() > 1;
        let clear = by_file.iter().flat_map(|file_keys| &file_keys.clear).map(Ok);
        let protected = by_file.iter().flat_map(|file_keys| {
            file_keys
                .protected
                .iter()
                .filter(move |(_, key)| may_unlock || matches!(key.get(), Some(Ok(_))))
                .map(|(protected, key)| key.get_or_init(|| self.unlock(file_keys, protected)).as_ref())
        });
        for key in clear.chain(protected) {
            match key.map(&open) {
                Ok(Some(opened)) => {
                    self.proven.store(true, Relaxed);
                    return Ok(opened);
                }
                Ok(None) => {}
                Err(error) => failure = error.clone(),
            }
        }
        Err(failure)
    }

    fn load(&self) -> Result<Vec<FileKeys>> {
        let secrets = self.secrets()?;
        let files = [secrets.key_files()?, secrets.kept_keys(&self.store_names, KEYRING_USER)?].concat();
        let mut by_file = Vec::new();
        for KeyFile { name, bytes } in &files {
            let keys =
                key_file::parse(bytes).map_err(|error| if files.len() > 1 { error.about(name) } else { error })?;
            let mut clear = Vec::new();
            let mut protected = Vec::new();
            for key in keys {
                match key {
                    Stored::Clear(bytes) => clear.extend(Key::new(&bytes).map(Arc::new)),
                    Stored::Protected(key) => protected.push((key, OnceLock::new())),
                }
            }
            by_file.push(FileKeys { name: name.clone(), clear, protected });
        }
        Ok(by_file)
    }

    fn unlock(&self, file_keys: &FileKeys, protected: &Protected) -> Result<Arc<Key>> {
        let bytes = self.options.unlocked.key(&protected.id(), || self.derive(file_keys, protected))?;
        Key::new(&bytes).map(Arc::new).ok_or_else(key_file::damaged_under_password)
    }

    fn derive(&self, file_keys: &FileKeys, protected: &Protected) -> Result<Zeroizing<Vec<u8>>> {
        let iterations = u64::from(protected.iterations);
        let total = self.iterations_spent.fetch_add(iterations, Relaxed) + iterations;
        if total > MAX_ITERATIONS {
            return Err(key_file::too_many_iterations(total).hint("export the key of this one store alone"));
        }
        let others: Vec<_> =
            file_keys.protected.iter().map(|(other, _)| other).filter(|other| other.id() != protected.id()).collect();
        protected.unlock_with(self.secrets()?, &file_keys.name, &others)
    }
}
