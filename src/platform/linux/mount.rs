//! Mounting through FUSE, and leaving no dead mount behind.

use std::io;
use std::path::Path;

use fuser::{Config, MountOption, Session, SessionUnmounter};
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::confinement::unconfined;
use super::memory::threads_that_fit;
use super::requests::Requests;
use crate::platform::filesystem::Filesystem;

pub const CAN_MOUNT: bool = true;

/// How many threads answer requests. Opening a large file takes one for as long as checking it does, and should not
/// hold up the rest.
const THREADS: usize = 16;
/// fuser reserves this much for each thread, though a read-only mount touches little of it.
const BUFFER_PER_THREAD: u64 = 16 << 20;
/// Under a memory limit, each thread's buffer is counted this many times, to leave room for the listings.
const SHARES: u64 = 4;

static MOUNTED: Mutex<Option<SessionUnmounter>> = Mutex::new(None);

/// Raises the soft limit on open files to the hard one: each large file that a program has open takes a descriptor here too.
pub fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    // If that is refused, the mount works within the old limit.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// Shows `files` at `folder`, which is made if absent, until that is unmounted. `ready` is called once it can be used.
pub fn serve(files: Box<dyn Filesystem>, folder: &Path, ready: impl FnOnce()) -> io::Result<()> {
    let folder = folder.to_owned();
    let session = unconfined(move || std::fs::create_dir_all(&folder).and_then(|()| mount(files, &folder)))?;
    ready();
    // The threads that parse the input start from here, and so are confined.
    let ended = session.run();
    *MOUNTED.lock() = None;
    ended
}

/// Mounts while holding the lock, so that no signal comes between the mount and the means to undo it.
fn mount(files: Box<dyn Filesystem>, folder: &Path) -> io::Result<Session<Requests>> {
    let threads = threads_that_fit(THREADS, SHARES * BUFFER_PER_THREAD);
    let requests = Requests::new(files, threads);
    let mut config = Config::default();
    config.mount_options =
        vec![MountOption::RO, MountOption::FSName("fmtx".into()), MountOption::Subtype("fmtx".into())];
    config.n_threads = Some(threads);
    let mut mounted = MOUNTED.lock();
    let kernel = requests.kernel.clone();
    let mut session = Session::new(requests, folder, &config)?;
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
