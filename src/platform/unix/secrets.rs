//! Secrets: asking the system's keyring, and keeping them out of core dumps and other programs.

use std::ffi::OsString;
use std::io;
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use rustix::process::{self, Resource, Rlimit};
use zeroize::Zeroizing;

/// The starts of the names of the variables that hold a password or credentials, or say where those are.
const SECRET_NAMES: [&str; 5] = ["FMTX_PASSWORD", "FMTX_KEY_FILE", "AWS_", "AZURE_", "GOOGLE_"];

static WITHHELD: OnceLock<Vec<(OsString, OsString)>> = OnceLock::new();

/// Takes the secrets out of the environment, since a library starts `fusermount3` with all of that. Call it before any
/// thread starts.
#[allow(unsafe_code)]
pub fn withhold_secret_variables() {
    let is_secret =
        |name: &OsString| SECRET_NAMES.iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes()));
    for (name, _) in WITHHELD.get_or_init(|| std::env::vars_os().filter(|(name, _)| is_secret(name)).collect()) {
        // SAFETY: there is no other thread yet to read the environment.
        unsafe { std::env::remove_var(name) };
    }
}

/// An environment variable as the process was given it, even if it has been withheld since.
pub fn variable(name: &str) -> Option<OsString> {
    let withheld = WITHHELD.get().into_iter().flatten().find(|(own, _)| own == name);
    withheld.map(|(_, value)| value.clone()).or_else(|| std::env::var_os(name))
}

pub fn forbid_core_dumps() -> io::Result<()> {
    // Linux ignores the limit below if it pipes its dumps to a program, such as systemd-coredump.
    #[cfg(target_os = "linux")]
    process::set_dumpable_behavior(process::DumpableBehavior::NotDumpable)?;
    Ok(process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?)
}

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
