//! `--keyring`.

use std::io;

use crate::archive::{Error, Escaped, Result, describe_io};
use crate::formats::KeyFile;
use crate::platform;

/// Each may make the keyring ask to be unlocked, and a store's configuration can claim any number.
const MAX_NAMES: usize = 16;

/// The keys that `user` has under these names. Fails if there is none.
pub fn keys(names: &[String], user: &'static str) -> Result<Vec<KeyFile>> {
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
