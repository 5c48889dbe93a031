//! Keys and passwords: from files, stdin, the keyring, the environment or a hidden prompt, never from arguments.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::args::{KeyArgs, open_or_stdin};
use super::messages::say_plain;
use crate::diagnostics::{Error, Escaped, Location, Result, describe_io, is_stdin};
use crate::formats::{KeyFile, Secrets};
use crate::platform::{self, Terminal};
use crate::source::text;

const MAX_FILE: usize = 1 << 20;
/// How often a password may be typed.
const TRIES: usize = 3;

type Secret = Zeroizing<Vec<u8>>;

static PROMPTED_ON: OnceLock<Terminal> = OnceLock::new();

pub struct UserSecrets {
    key_files: Vec<PathBuf>,
    /// The value of `--keyring`. `Some(None)` means the option alone: each store's own name is looked up.
    keyring: Option<Option<String>>,
    password_file: Option<PathBuf>,
    /// The key files, cached because a pipe can be read only once.
    keys_read: OnceLock<Result<Vec<KeyFile>>>,
    password_read: OnceLock<Result<Secret>>,
    /// By the name of the key, each password that was typed for it.
    typed: Mutex<HashMap<String, Vec<Result<Secret>>>>,
}

impl UserSecrets {
    /// Builds the source of secrets from the options. `None` if no key was given.
    pub fn from_options(keys: &KeyArgs, inputs: &[&PathBuf]) -> Result<Option<Arc<dyn Secrets>>> {
        let mut key_files = keys.key_file.clone();
        let keyring = keys.keyring.clone();
        let password_file = keys.password_file.clone();
        if key_files.is_empty() && keyring.is_none() {
            key_files.extend(platform::variable("FMTX_KEY_FILE").filter(|path| !path.is_empty()).map(PathBuf::from));
        }
        let on_stdin = key_files.iter().chain(&password_file).filter(|path| is_stdin(path)).count();
        if on_stdin + usize::from(inputs.iter().any(|input| is_stdin(input))) > 1 {
            return Err(Error::usage("only one of the input, a key and the password can come on stdin")
                .hint("give the others as files, or as <(COMMAND)"));
        }
        if key_files.is_empty() && keyring.is_none() {
            return Ok(None);
        }
        platform::forbid_core_dumps()
            .map_err(|error| Error::io(format!("cannot keep the key out of a core dump: {}", describe_io(&error))))?;
        let (keys_read, password_read, typed) = Default::default();
        Ok(Some(Arc::new(Self { key_files, keyring, password_file, keys_read, password_read, typed })))
    }

    fn prompt_for(&self, key_file: &str) -> Result<Secret> {
        let is_the_only = self.key_files.len() + usize::from(self.keyring.is_some()) == 1;
        ask(if is_the_only { "the key" } else { key_file })
    }

    /// The password that was typed last. The first call asks for one.
    fn ask_once(&self, key_file: &str) -> Result<Secret> {
        let mut typed = self.typed.lock();
        let tries = typed.entry(key_file.into()).or_insert_with(|| vec![self.prompt_for(key_file)]);
        tries.last().cloned().unwrap_or_else(|| self.prompt_for(key_file))
    }
}

impl Secrets for UserSecrets {
    fn key_files(&self) -> Result<Vec<KeyFile>> {
        let key_file =
            |path: &PathBuf| Ok(KeyFile { name: Location::of(path).to_string(), bytes: read(path, "key file")? });
        self.keys_read.get_or_init(|| self.key_files.iter().map(key_file).collect()).clone()
    }

    fn kept_keys(&self, store_names: &[String], user: &'static str) -> Result<Vec<KeyFile>> {
        match &self.keyring {
            None => Ok(Vec::new()),
            Some(Some(name)) => keyring_keys(std::slice::from_ref(name), user),
            Some(None) => keyring_keys(store_names, user),
        }
    }

    fn may_ask_again(&self, key_file: &str) -> bool {
        self.typed.lock().get(key_file).is_some_and(|tries| tries.len() < TRIES)
    }

    fn ask_again(&self, key_file: &str) {
        say_plain("That password is wrong; try again.");
        self.typed.lock().entry(key_file.into()).or_default().push(self.prompt_for(key_file));
    }

    fn password(&self, key_file: &str) -> Result<Secret> {
        let given = match (&self.password_file, platform::variable("FMTX_PASSWORD")) {
            // Reading a terminal's stdin would echo the password, so a hidden prompt is used.
            (Some(file), _) if is_stdin(file) && io::stdin().is_terminal() => self.ask_once(key_file)?,
            (Some(file), _) => self.password_read.get_or_init(|| read(file, "password file")).clone()?,
            (None, Some(value)) if !value.is_empty() => value.into_encoded_bytes().into(),
            _ => self.ask_once(key_file)?,
        };
        let text = text::decode(&given);
        let is_garbled = text.contains(char::REPLACEMENT_CHARACTER);
        let garbled = is_garbled.then_some("is neither UTF-8 nor UTF-16, so its letters are uncertain");
        if let Some(fault) = text::fault(&text).or(garbled) {
            return Err(Error::key(format!("the password {fault}")).hint("save it as UTF-8"));
        }
        match text::without_line_end(text.as_bytes()) {
            [] => Err(Error::key("the password is empty")),
            password => Ok(password.to_vec().into()),
        }
    }
}

fn ask(key: &str) -> Result<Secret> {
    let terminal = Terminal::open().ok_or_else(|| {
        Error::key("the key is protected by a password, and there is no terminal to ask on")
            .hint("pass --password-file FILE, or set FMTX_PASSWORD")
    })?;
    PROMPTED_ON.get_or_init(|| terminal);
    match rpassword::prompt_password(format!("Password for {key}: ")) {
        Ok(typed) => Ok(typed.into_bytes().into()),
        // Ctrl-C: the signal is on its way, and decides the exit code.
        Err(error) if error.kind() == io::ErrorKind::Interrupted && platform::heeds_interrupts() => loop {
            std::thread::park();
        },
        Err(error) => Err(Error::key(format!("cannot read the password: {}", describe_io(&error)))),
    }
}

/// Turns the echo back on, for a process that is stopped at the prompt.
pub fn restore_terminal() {
    if let Some(terminal) = PROMPTED_ON.get() {
        // The process is ending, and a terminal that refuses is gone.
        let _ = terminal.restore();
    }
}

/// Reads a secret into one allocation, since a buffer that grows would leave copies behind.
fn read(path: &Path, what: &str) -> Result<Secret> {
    let name = Location::of(path);
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_FILE + 64));
    open_or_stdin(path)
        .and_then(|file| file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::key(format!("cannot read the {what} {name}: {}", describe_io(&error))))?;
    if bytes.len() > MAX_FILE {
        Err(Error::limit(format!("the {what} {name} is past the limit of 1 MiB")))
    } else {
        Ok(bytes)
    }
}

/// How many names are looked up. Each may make the keyring ask to be unlocked, and a store can list any number.
const MAX_NAMES: usize = 16;

/// The keys that `user` has under these names. Fails if there is none.
fn keyring_keys(names: &[String], user: &'static str) -> Result<Vec<KeyFile>> {
    if names.is_empty() {
        return Err(Error::key("nothing here tells under which name the keyring has its key")
            .hint("pass --keyring=NAME, with the name that ATBU knows the storage by"));
    }
    let names: Vec<_> = names.iter().take(MAX_NAMES).map(|name| name.to_lowercase()).collect();
    let mut keys = Vec::new();
    // A name from a store must not pass for an option of the program that is asked.
    for name in names.iter().filter(|name| !name.starts_with('-') && !name.contains('\0')) {
        let service = name.clone();
        if let Some(bytes) = platform::unconfined(move || platform::keyring_secret(&service, user)).map_err(unusable)? {
            keys.push(KeyFile { name: format!("the keyring's {}", Escaped(name.as_bytes())), bytes });
        }
    }
    if keys.is_empty() {
        return Err(Error::key(format!("the keyring has no key for {}", Escaped(names.join(" or ").as_bytes())))
            .hint("run this as the user who made the backups, on that machine; --keyring=NAME tries another name"));
    }
    Ok(keys)
}

fn unusable(error: io::Error) -> Error {
    let hint = match error.kind() {
        io::ErrorKind::NotFound => "install secret-tool (the package libsecret-tools), or pass --key-file",
        _ => "run this in your desktop session, with the keyring unlocked; or pass --key-file",
    };
    Error::key(format!("cannot ask the keyring: {}", Escaped(describe_io(&error).as_bytes()))).hint(hint)
}
