//! The user's keys, fetched and unlocked at most once, and only when an object needs them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use zeroize::Zeroizing;

use super::cipher::Key;
use super::key_file::{self, HOW_TO_EXPORT, MAX_ITERATIONS, Protected, Stored};
use crate::archive::{Error, Result};
use crate::formats::Secrets;
use crate::input::text;

struct Candidate {
    protected: Option<Protected>,
    key: OnceLock<Result<Key>>,
}

pub struct Keyring<'a> {
    secrets: Option<&'a dyn Secrets>,
    candidates: OnceLock<Result<Vec<Candidate>>>,
    password: OnceLock<Result<Zeroizing<Vec<u8>>>>,
    iterations_spent: AtomicU64,
    /// Some key has opened something, so an object that none opens is damaged, and no reason to ask for more.
    proven: AtomicBool,
}

impl<'a> Keyring<'a> {
    pub fn new(secrets: Option<&'a dyn Secrets>) -> Self {
        let (candidates, password, iterations_spent, proven) = Default::default();
        Self { secrets, candidates, password, iterations_spent, proven }
    }

    pub fn is_empty(&self) -> bool {
        self.secrets.is_none()
    }

    fn secrets(&self) -> Result<&'a dyn Secrets> {
        self.secrets.ok_or_else(|| Error::key("it is encrypted, and no key was given").hint(HOW_TO_EXPORT))
    }

    /// What `open` makes of the first key that it accepts.
    pub fn try_each<'k, T>(&'k self, open: impl Fn(&'k Key) -> Option<T>) -> Result<T> {
        let mut failure = Error::key("the key does not open it: the key is another store's, or the object is damaged")
            .hint("check that the key file was exported for this store");
        let proven = self.proven.load(Relaxed);
        for candidate in self.candidates.get_or_init(|| self.load()).as_ref().map_err(Error::clone)? {
            let key = match &candidate.protected {
                Some(protected) if !proven => Some(candidate.key.get_or_init(|| self.unlock(protected))),
                _ => candidate.key.get(),
            };
            match key.map(|key| key.as_ref().map(&open)) {
                Some(Ok(Some(opened))) => {
                    self.proven.store(true, Relaxed);
                    return Ok(opened);
                }
                Some(Err(error)) if !proven => failure = error.clone(),
                _ => {}
            }
        }
        Err(failure)
    }

    /// Clear keys come first, as they need no prompt.
    fn load(&self) -> Result<Vec<Candidate>> {
        let candidate = |stored| match stored {
            Stored::Clear(bytes) => Some(Candidate { protected: None, key: Ok(Key::new(&bytes)?).into() }),
            Stored::Protected(protected) => Some(Candidate { protected: Some(protected), key: OnceLock::new() }),
        };
        let mut candidates: Vec<_> =
            key_file::parse(&self.secrets()?.key_file()?)?.into_iter().filter_map(candidate).collect();
        candidates.sort_by_key(|candidate| candidate.protected.is_some());
        Ok(candidates)
    }

    fn unlock(&self, protected: &Protected) -> Result<Key> {
        let iterations = u64::from(protected.iterations);
        let total = self.iterations_spent.fetch_add(iterations, Relaxed) + iterations;
        if total > MAX_ITERATIONS {
            return Err(key_file::too_many_iterations(total).hint("export the key of this one store alone"));
        }
        let password = self.password.get_or_init(|| self.secrets()?.password()).as_ref().map_err(Error::clone)?;
        // An editor may have left blank lines around it.
        let lines: Vec<_> = text::lines(password).collect();
        let only_line = if let [line] = *lines { Some(line).filter(|line| line.len() < password.len()) } else { None };
        protected.unlock(password).or_else(|| protected.unlock(only_line?)).unwrap_or_else(|| {
            Err(Error::key("the password is wrong").hint(match *lines {
                [_, _, ..] => "it has more than one line: remove the other text around it",
                [spaced] if spaced.trim_ascii() != spaced => {
                    "it starts or ends with a space, which counts as part of it"
                }
                _ => "check it and try again; a key that also needs a YubiKey cannot be unlocked by fmtx",
            }))
        })
    }
}
