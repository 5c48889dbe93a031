//! Secrets: asking the system's keyring, and keeping them out of core dumps and other programs.

#![allow(unsafe_code)]

use std::ffi::OsString;
use std::io;
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::ERROR_NOT_FOUND;
use windows_sys::Win32::Security::Credentials::{CRED_TYPE_GENERIC, CREDENTIALW, CredFree, CredReadW};
use zeroize::Zeroizing;

use super::calls::{self, checked};

/// Does nothing: on Windows fmtx starts no other program.
pub fn withhold_secret_variables() {}

pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name)
}

pub fn forbid_core_dumps() -> io::Result<()> {
    calls::turn_off_error_reporting();
    Ok(())
}

type Secret = Zeroizing<Vec<u8>>;

/// Looks a secret up; `None` if there is no such item. Windows stores it in UTF-16, so a byte order mark is put in
/// front.
pub fn keyring_secret(service: &str, user: &str) -> io::Result<Option<Secret>> {
    match read(service)? {
        Some((owner, secret)) if owner == user => Ok(Some(secret)),
        _ => Ok(read(&format!("{user}@{service}"))?.map(|(_, secret)| secret)),
    }
}

/// A credential's user and secret.
fn read(target: &str) -> io::Result<Option<(String, Secret)>> {
    let target: Vec<u16> = target.encode_utf16().chain([0]).collect();
    let mut found: *mut CREDENTIALW = null_mut();
    // SAFETY: the target ends in NUL, and the call only fills the pointer in.
    match checked(unsafe { CredReadW(target.as_ptr(), CRED_TYPE_GENERIC, 0, &mut found) }) {
        Err(error) if error.raw_os_error() == Some(ERROR_NOT_FOUND as i32) => return Ok(None),
        read => read?,
    }
    // SAFETY: after a success it points to one credential until that is freed. The name is null or ends in NUL, and the
    // blob is null or as long as stated.
    unsafe {
        let CREDENTIALW { UserName: name, CredentialBlob: blob, CredentialBlobSize: length, .. } = *found;
        let letters = (0..).take_while(|_| !name.is_null()).map(|at| *name.add(at)).take_while(|&letter| letter != 0);
        let user = String::from_utf16_lossy(&letters.collect::<Vec<_>>());
        let bytes = if blob.is_null() { &[][..] } else { std::slice::from_raw_parts(blob, length as usize) };
        let secret = Zeroizing::new([b"\xff\xfe", bytes].concat());
        CredFree(found.cast());
        Ok(Some((user, secret)))
    }
}
