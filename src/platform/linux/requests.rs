//! The kernel's requests. Reading an open file is answered at once, and all else is handed to the workers.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use foldhash::HashMap;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, Notifier, OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen,
    Request,
};

use super::workers::Jobs;
use crate::platform::served::{Attributes, Contents, Kind, Refusal};

/// Nothing changes, so the kernel may keep every answer.
const KEPT_FOR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const PREFERRED_READ: u32 = 128 << 10;

pub struct Requests {
    jobs: Jobs,
    pub open: Arc<OpenFiles>,
    owner: Owner,
}

#[derive(Default)]
pub struct OpenFiles {
    pub kernel: OnceLock<Notifier>,
    by_handle: Mutex<HashMap<u64, Arc<Contents>>>,
    next_handle: AtomicU64,
}

/// Whoever mounted it, as `extract` would have it.
#[derive(Clone, Copy)]
struct Owner {
    user: u32,
    group: u32,
}

impl OpenFiles {
    fn all(&self) -> MutexGuard<'_, HashMap<u64, Arc<Contents>>> {
        self.by_handle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, id: INodeNo, contents: Arc<Contents>) -> FileHandle {
        if let (Contents::InMemory(bytes), Some(kernel)) = (&*contents, self.kernel.get()) {
            // This spares the kernel asking for them. If it does not take them, it asks.
            let _ = kernel.store(id, 0, bytes);
        }
        let handle = self.next_handle.fetch_add(1, Relaxed);
        self.all().insert(handle, contents);
        FileHandle(handle)
    }
}

impl Owner {
    fn of(self, Attributes { id, kind, size, mode, modified, accessed }: Attributes) -> FileAttr {
        // Linux holds every time that an entry can have.
        let [modified, accessed] = [modified, accessed].map(|time| time.try_into().unwrap_or(UNIX_EPOCH));
        FileAttr {
            ino: INodeNo(id),
            size,
            blocks: size.div_ceil(512),
            atime: accessed,
            mtime: modified,
            ctime: modified,
            crtime: modified,
            kind: match kind {
                Kind::File => FileType::RegularFile,
                Kind::Folder => FileType::Directory,
                Kind::Symlink => FileType::Symlink,
                Kind::Fifo => FileType::NamedPipe,
            },
            perm: mode,
            // For a folder, this says that its subfolders are not counted.
            nlink: 1,
            uid: self.user,
            gid: self.group,
            rdev: 0,
            blksize: PREFERRED_READ,
            flags: 0,
        }
    }
}

impl From<Refusal> for Errno {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Absent => Self::ENOENT,
            Refusal::Failed => Self::EIO,
        }
    }
}

impl Requests {
    pub fn new(jobs: Jobs) -> Self {
        let owner = Owner { user: rustix::process::getuid().as_raw(), group: rustix::process::getgid().as_raw() };
        Self { jobs, open: Arc::default(), owner }
    }
}

fn send(contents: &Contents, offset: u64, size: u32, reply: ReplyData) {
    match contents {
        Contents::InMemory(bytes) => {
            let rest = usize::try_from(offset).ok().and_then(|offset| bytes.get(offset..)).unwrap_or_default();
            reply.data(rest.get(..size as usize).unwrap_or(rest));
        }
        Contents::Unlinked(file, length) => {
            let mut bytes = vec![0; length.saturating_sub(offset).min(size.into()) as usize];
            match file.read_exact_at(&mut bytes, offset) {
                Ok(()) => reply.data(&bytes),
                Err(_) => reply.error(Errno::EIO),
            }
        }
    }
}

impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        let added = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS | (wanted & config.capabilities()));
        added.map_err(|_| io::Error::other("this kernel's FUSE is too old"))
    }

    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (owner, name) = (self.owner, name.as_bytes().to_vec());
        self.jobs.add(move |files| match files.look_up(folder.0, &name) {
            Ok(found) => reply.entry(&KEPT_FOR, &owner.of(found), Generation(0)),
            Err(refusal) => reply.error(refusal.into()),
        });
    }

    fn getattr(&self, _: &Request, id: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let owner = self.owner;
        self.jobs.add(move |files| match files.attributes(id.0) {
            Ok(attributes) => reply.attr(&KEPT_FOR, &owner.of(attributes)),
            Err(refusal) => reply.error(refusal.into()),
        });
    }

    fn readdirplus(&self, _: &Request, folder: INodeNo, _: FileHandle, first: u64, mut reply: ReplyDirectoryPlus) {
        let (owner, mut next) = (self.owner, first);
        self.jobs.add(move |files| {
            let mut take = |name: &[u8], child: Attributes| {
                next += 1;
                !reply.add(INodeNo(child.id), next, OsStr::from_bytes(name), &KEPT_FOR, &owner.of(child), Generation(0))
            };
            match files.children(folder.0, usize::try_from(first).unwrap_or(usize::MAX), &mut take) {
                Ok(()) => reply.ok(),
                Err(refusal) => reply.error(refusal.into()),
            }
        });
    }

    fn readlink(&self, _: &Request, id: INodeNo, reply: ReplyData) {
        self.jobs.add(move |files| match files.contents(id.0) {
            Ok(target) => send(&target, 0, u32::MAX, reply),
            Err(refusal) => reply.error(refusal.into()),
        });
    }

    fn open(&self, _: &Request, id: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        let open = self.open.clone();
        self.jobs.add(move |files| match files.contents(id.0) {
            Ok(contents) => {
                reply.opened(open.add(id, contents), FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH)
            }
            Err(refusal) => reply.error(refusal.into()),
        });
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let contents = self.open.all().get(&handle.0).cloned();
        match contents {
            Some(contents) => send(&contents, offset, size, reply),
            None => reply.error(Errno::EBADF),
        }
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        let closed = self.open.all().remove(&handle.0);
        reply.ok();
        if let Some(large @ Contents::Unlinked(..)) = closed.and_then(Arc::into_inner) {
            self.jobs.add(move |_| drop(large));
        }
    }
}
