//! Mounting through FUSE, and leaving no dead mount behind.

use std::io;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use fuser::{Config, MountOption, Session, SessionUnmounter};

use super::confinement::unconfined;
use super::requests::Requests;
use super::workers::Workers;
use crate::platform::served::Served;

pub const CAN_MOUNT: bool = true;

static MOUNTED: Mutex<Option<SessionUnmounter>> = Mutex::new(None);

fn mounted() -> MutexGuard<'static, Option<SessionUnmounter>> {
    MOUNTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Shows `files` at `folder`, which is made if absent, until that is unmounted. `ready` is called once it can be used.
pub fn serve(files: &dyn Served, folder: &Path, ready: impl FnOnce()) -> io::Result<()> {
    let ((workers, jobs), folder) = (Workers::new(files), folder.to_owned());
    let session =
        unconfined(move || std::fs::create_dir_all(&folder).and_then(|()| mount(Requests::new(jobs), &folder)))?;
    let ended = thread::scope(|scope| {
        workers.add_one(scope)?;
        ready();
        unconfined(|| session.run())
    });
    *mounted() = None;
    ended
}

/// Under the lock, so that no signal comes between the mount and the means to undo it.
fn mount(requests: Requests, folder: &Path) -> io::Result<Session<Requests>> {
    let mut config = Config::default();
    config.mount_options =
        vec![MountOption::RO, MountOption::FSName("fmtx".into()), MountOption::Subtype("fmtx".into())];
    let mut mounted = mounted();
    let open = requests.open.clone();
    let mut session = Session::new(requests, folder, &config)?;
    open.kernel.get_or_init(|| session.notifier());
    *mounted = Some(session.unmount_callable());
    Ok(session)
}

/// For a process that is ending by a signal. The lock is kept, or [`serve`] would return and end it another way.
pub fn unmount_for_good() {
    let mut mounted = mounted();
    if let Some(mount) = &mut *mounted {
        // Nothing else could be tried.
        let _ = mount.unmount();
    }
    std::mem::forget(mounted);
}
