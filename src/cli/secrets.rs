//! Keys and passwords: from files, the environment or a hidden prompt, never from arguments.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use zeroize::Zeroizing;

use crate::archive::{Error, Escaped, Result, describe_io};
use crate::formats::{KeyFile, Secrets};
use crate::input::text;
use crate::platform::{self, Terminal};

const MAX_FILE: usize = 1 << 20;

static PROMPTED_ON: OnceLock<Terminal> = OnceLock::new();

pub struct UserSecrets {
    key_files: Vec<PathBuf>,
    password_file: Option<PathBuf>,
    /// Kept for the next store or key, as a pipe can be read only once.
    keys_read: OnceLock<Result<Vec<KeyFile>>>,
    password_read: OnceLock<Result<Zeroizing<Vec<u8>>>>,
}

impl UserSecrets {
    pub fn new(key_files: Vec<PathBuf>, password_file: Option<PathBuf>) -> Self {
        Self { key_files, password_file, keys_read: OnceLock::new(), password_read: OnceLock::new() }
    }
}

impl Secrets for UserSecrets {
    fn key_files(&self) -> Result<Vec<KeyFile>> {
        let key_file = |path: &PathBuf| Ok(KeyFile { name: Escaped::path(path), bytes: read(path, "key file")? });
        self.keys_read.get_or_init(|| self.key_files.iter().map(key_file).collect()).clone()
    }

    fn password(&self, key_file: &str) -> Result<Zeroizing<Vec<u8>>> {
        let given = match (&self.password_file, std::env::var_os("FMTX_PASSWORD")) {
            (Some(file), _) => self.password_read.get_or_init(|| read(file, "password file")).clone()?,
            (None, Some(value)) if !value.is_empty() => value.into_encoded_bytes().into(),
            _ => ask(if self.key_files.len() > 1 { key_file } else { "the key" })?,
        };
        let mut password = text::decode(&given).filter(|text| std::str::from_utf8(text).is_ok()).ok_or_else(|| {
            Error::key("the password is neither UTF-8 nor UTF-16, so its letters are uncertain")
                .hint("save it as UTF-8")
        })?;
        let length = text::without_line_end(&password).len();
        password.truncate(length);
        if password.is_empty() { Err(Error::key("the password is empty")) } else { Ok(password) }
    }
}

fn ask(key: &str) -> Result<Zeroizing<Vec<u8>>> {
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

/// Into one allocation, which leaves no copy behind by growing.
fn read(path: &Path, what: &str) -> Result<Zeroizing<Vec<u8>>> {
    let (name, mut bytes) = (Escaped::path(path), Zeroizing::new(Vec::with_capacity(MAX_FILE + 64)));
    File::open(path)
        .and_then(|file| file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::key(format!("cannot read the {what} {name}: {}", describe_io(&error))))?;
    if bytes.len() > MAX_FILE {
        Err(Error::limit(format!("the {what} {name} is past the limit of 1 MiB")))
    } else {
        Ok(bytes)
    }
}
