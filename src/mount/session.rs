//! Mounting, and leaving no dead mount behind.

use std::io;
use std::path::Path;

use fuser::{Config, MountOption, Session, SessionUnmounter};
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Filesystem;
use crate::diagnostics::{Error, Escaped, describe_io};
use crate::platform;

static MOUNTED: Mutex<Option<SessionUnmounter>> = Mutex::new(None);

/// Raises the soft limit on open files to the hard one: each large file that a program has open takes a descriptor here too.
pub fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    // If that is refused, the mount works within the old limit.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// Shows `files` at `folder`, which is made if absent, until that is unmounted. `ready` is called once it can be used.
pub fn serve(files: Filesystem, folder: &Path, ready: impl FnOnce()) -> io::Result<()> {
    let folder = folder.to_owned();
    let session = platform::unconfined(move || std::fs::create_dir_all(&folder).and_then(|()| mount(files, &folder)))?;
    ready();
    // The threads that parse the input start from here, and so are confined.
    let ended = session.run();
    *MOUNTED.lock() = None;
    ended
}

/// Mounts while holding the lock, so that no signal comes between the mount and the means to undo it.
fn mount(files: Filesystem, folder: &Path) -> io::Result<Session<Filesystem>> {
    let mut config = Config::default();
    config.mount_options =
        vec![MountOption::RO, MountOption::FSName("fmtx".into()), MountOption::Subtype("fmtx".into())];
    config.n_threads = Some(files.threads);
    let mut mounted = MOUNTED.lock();
    let kernel = files.kernel.clone();
    let mut session = Session::new(files, folder, &config)?;
    kernel.get_or_init(|| session.notifier());
    *mounted = Some(session.unmount_callable());
    Ok(session)
}

/// Unmounts while a signal ends the process. The lock is never released, or [`serve`] would return and exit with
/// another code.
pub fn unmount_on_exit() {
    let mut mounted = MOUNTED.lock();
    if let Some(mount) = &mut *mounted {
        // If unmounting fails, an ending process has nothing else to try.
        let _ = mount.unmount();
    }
    std::mem::forget(mounted);
}

pub fn cannot_mount(error: &io::Error, folder: &Path) -> Error {
    let text = describe_io(error);
    let name = Escaped::path(folder);
    let (why, hint) = match error.kind() {
        io::ErrorKind::NotConnected => ("a mount whose program has died is there", format!("fusermount3 -u {name}")),
        _ if !Path::new("/dev/fuse").exists() => (
            "there is no /dev/fuse",
            "install the package fuse3 and run modprobe fuse; a container needs the device passed in".into(),
        ),
        _ if !folder.is_dir() => (text.as_str(), "name a folder that exists, or that you may make".into()),
        io::ErrorKind::NotFound => ("fusermount3 is not installed", "install the package fuse3".into()),
        _ => (text.trim(), "check that fuse3 is installed, and that you may write to /dev/fuse and the folder".into()),
    };
    Error::resources(format!("cannot mount at {name}: {why}")).hint(hint)
}
