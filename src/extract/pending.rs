//! Files that get their final name only once they are complete.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::platform::{self, Folder};
use crate::source::is_all_zeros;

const PAGE: usize = 4096;

type Registry = Vec<(Arc<Folder>, Vec<u8>)>;

/// Every temporary name in use, for Ctrl-C to remove.
static IN_PROGRESS: Mutex<Registry> = Mutex::new(Vec::new());

/// Removes all temporary files before an exit. Any thread that wants a temporary name after this blocks for ever.
pub fn remove_temporary_files() {
    let registry = IN_PROGRESS.lock();
    for (folder, name) in registry.iter() {
        // Nothing more can be done about a name that will not go away.
        let _ = folder.remove(name);
    }
    std::mem::forget(registry);
}

fn temporary_name() -> Vec<u8> {
    static NUMBER: AtomicU64 = AtomicU64::new(0);
    format!(".fmtx-{}-{}.tmp", std::process::id(), NUMBER.fetch_add(1, Relaxed)).into_bytes()
}

/// Runs `work` in a new temporary folder, which it has to leave empty. Ctrl-C waits for it.
pub fn with_temporary_folder<T>(parent: &Folder, work: impl FnOnce(&Folder) -> io::Result<T>) -> io::Result<T> {
    let _registry = IN_PROGRESS.lock();
    let name = temporary_name();
    parent.make_folder(&name, 0o700)?;
    let done = parent.child(&name).and_then(|folder| work(&folder));
    parent.remove_folder(&name).and(done)
}

/// Something under a temporary name, removed when dropped.
pub struct Temporary {
    folder: Arc<Folder>,
    pub name: Vec<u8>,
    is_published: bool,
}

impl Temporary {
    pub fn make<T>(folder: &Arc<Folder>, make: impl Fn(&[u8]) -> io::Result<T>) -> io::Result<(Self, T)> {
        let mut registry = IN_PROGRESS.lock();
        loop {
            let name = temporary_name();
            match make(&name) {
                Ok(made) => {
                    registry.push((folder.clone(), name.clone()));
                    return Ok((Self { folder: folder.clone(), name, is_published: false }, made));
                }
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                Err(error) => {
                    // A driver may have made something else before it failed. Usually there is nothing to remove.
                    let _ = folder.remove(&name);
                    return Err(error);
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
        IN_PROGRESS.lock().retain(|(_, name)| *name != self.name);
    }
}

/// A file being written. Where the system allows it has no name at all, so that even `kill -9` leaves nothing behind.
pub struct PendingFile<'a> {
    pub file: File,
    folder: &'a Arc<Folder>,
    temporary: Option<Temporary>,
    /// For a sparse file: how many bytes it has been given.
    sparse_length: Option<u64>,
}

impl<'a> PendingFile<'a> {
    pub fn new(folder: &'a Arc<Folder>, mode: u32, is_sparse: bool) -> io::Result<Self> {
        static CAN_LINK: OnceLock<bool> = OnceLock::new();
        // Linking is tried once beforehand: learning that it fails after a file is written would be too late.
        let try_linking = || {
            folder
                .make_unnamed_file(0o600)
                .and_then(|probe| Temporary::make(folder, |name| folder.link(&probe, name)))
                .is_ok()
        };
        let sparse_length = is_sparse.then_some(0);
        if *CAN_LINK.get_or_init(try_linking)
            && let Ok(file) = folder.make_unnamed_file(mode)
        {
            return Ok(Self { file, folder, temporary: None, sparse_length });
        }
        let (temporary, file) = Temporary::make(folder, |name| folder.make_file(name, mode))?;
        if is_sparse {
            // A file system without holes fills them with zeros.
            let _ = platform::allow_sparse(&file);
        }
        Ok(Self { file, folder, temporary: Some(temporary), sparse_length })
    }

    /// Closes the file to other users, where the mode that it was made with has not: on Windows, modes mean nothing.
    pub fn make_private(&self) -> io::Result<()> {
        self.temporary.as_ref().map_or(Ok(()), |temporary| self.folder.make_private(Some(&temporary.name)))
    }

    /// Sets a sparse file's length. Call it after the last write, as skipping zeros at the end does not extend the
    /// file.
    pub fn end(&self) -> io::Result<()> {
        self.sparse_length.map_or(Ok(()), |length| self.file.set_len(length))
    }

    /// Gives the file its name. After a failure it may be called again with another.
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
        let Some(length) = &mut self.sparse_length else { return self.file.write(bytes) };
        // Take the bytes up to the next page boundary, and then all pages that are likewise zeros, or likewise not.
        let (first, rest) = bytes.split_at(bytes.len().min(PAGE - (*length % PAGE as u64) as usize));
        let is_zeros = is_all_zeros(first);
        let more: usize = rest.chunks(PAGE).take_while(|page| is_all_zeros(page) == is_zeros).map(<[u8]>::len).sum();
        let run = bytes.get(..first.len() + more).unwrap_or(bytes);
        let count = if is_zeros {
            self.file.seek(SeekFrom::Current(run.len() as i64)).map(|_| run.len())?
        } else {
            self.file.write(run)?
        };
        *length += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
