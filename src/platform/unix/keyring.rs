//! The system's keyring, through its own program.

use std::io;
use std::process::{Command, Stdio};

use zeroize::Zeroizing;

/// What macOS's `security` exits with if there is no such item. `secret-tool` then fails without a word.
const NOT_FOUND: i32 = 44;

/// Looks a secret up in the keyring. `None` if there is no such item.
pub fn keyring_secret(service: &str, user: &str) -> io::Result<Option<Zeroizing<Vec<u8>>>> {
    let (program, arguments) = if cfg!(target_os = "macos") {
        ("security", vec!["find-generic-password", "-s", service, "-a", user, "-w"])
    } else {
        ("secret-tool", vec!["lookup", "service", service, "username", user])
    };
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::null());
    let output = command.output().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::new(error.kind(), format!("{program} is not installed")),
        _ => error,
    })?;
    let secret = Zeroizing::new(output.stdout);
    let complaint = String::from_utf8_lossy(&output.stderr);
    match (output.status.code(), complaint.lines().next()) {
        (Some(0), _) => Ok(Some(secret).filter(|secret| !secret.is_empty())),
        (Some(NOT_FOUND), _) | (Some(1), None) => Ok(None),
        (_, Some(complaint)) => Err(io::Error::other(complaint.to_owned())),
        (_, None) => Err(io::Error::other(format!("{program} ended with {}", output.status))),
    }
}
