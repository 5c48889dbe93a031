//! Things that get their final name only once they are whole.

use std::fs::File;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::platform::{self, Folder};

type Registry = Vec<(Arc<Folder>, Vec<u8>)>;

/// Every temporary name in use, for Ctrl-C to remove.
static IN_PROGRESS: Mutex<Registry> = Mutex::new(Vec::new());

fn in_progress() -> MutexGuard<'static, Registry> {
    IN_PROGRESS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For a process about to exit: after this, any thread that wants a temporary name waits for ever.
pub fn remove_temporary_files() {
    let registry = in_progress();
    registry.iter().for_each(|(folder, name)| drop(folder.remove(name)));
    std::mem::forget(registry);
}

/// Something under a temporary name, removed when dropped.
pub struct Temporary {
    folder: Arc<Folder>,
    pub name: Vec<u8>,
    is_published: bool,
}

impl Temporary {
    pub fn make<T>(folder: &Arc<Folder>, make: impl Fn(&[u8]) -> io::Result<T>) -> io::Result<(Self, T)> {
        static NUMBER: AtomicU64 = AtomicU64::new(0);
        let mut registry = in_progress();
        loop {
            let name = format!(".fmtx-{}-{}.tmp", std::process::id(), NUMBER.fetch_add(1, Relaxed)).into_bytes();
            match make(&name) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                made => {
                    let made = made?;
                    registry.push((folder.clone(), name.clone()));
                    return Ok((Self { folder: folder.clone(), name, is_published: false }, made));
                }
            }
        }
    }

    pub fn publish(&mut self, name: &[u8], replace: bool) -> io::Result<()> {
        self.folder.rename(&self.name, name, replace).map(|()| self.is_published = true)
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if !self.is_published {
            // Nothing more can be done about a name that will not go away.
            let _ = self.folder.remove(&self.name);
        }
        in_progress().retain(|(_, name)| *name != self.name);
    }
}

/// A file being written. Where the system allows it has no name at all, so that even `kill -9` leaves nothing behind.
pub struct PendingFile<'a> {
    pub file: File,
    folder: &'a Arc<Folder>,
    temporary: Option<Temporary>,
}

impl<'a> PendingFile<'a> {
    pub fn new(folder: &'a Arc<Folder>, mode: u32) -> io::Result<Self> {
        static CAN_LINK: OnceLock<bool> = OnceLock::new();
        // Finding out after the file is written would be too late.
        let try_linking = || {
            folder
                .make_unnamed_file(0o600)
                .and_then(|probe| Temporary::make(folder, |name| folder.link(&probe, name)))
                .is_ok()
        };
        if *CAN_LINK.get_or_init(try_linking)
            && let Ok(file) = folder.make_unnamed_file(mode)
        {
            return Ok(Self { file, folder, temporary: None });
        }
        let (temporary, file) = Temporary::make(folder, |name| folder.make_file(name, mode))?;
        Ok(Self { file, folder, temporary: Some(temporary) })
    }

    /// May be called again, with another name, after it failed.
    pub fn publish(&mut self, name: &[u8], replace: bool) -> io::Result<()> {
        if let Some(temporary) = &mut self.temporary {
            platform::close(self.file.try_clone()?)?;
            return temporary.publish(name, replace);
        }
        match self.folder.link(&self.file, name) {
            Err(error) if replace && error.kind() == io::ErrorKind::AlreadyExists => {
                Temporary::make(self.folder, |name| self.folder.link(&self.file, name))?.0.publish(name, true)
            }
            linked => linked,
        }
    }
}

impl Write for PendingFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
