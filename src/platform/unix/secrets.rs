//! Keeps secrets out of core dumps and out of other programs.

use std::ffi::OsString;
use std::io;
use std::sync::OnceLock;

use rustix::process::{self, Resource, Rlimit};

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
