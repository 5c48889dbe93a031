//! Answers the kernel's FUSE requests from a [`Filesystem`].

use parking_lot::{Mutex, MutexGuard};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, UNIX_EPOCH};

use foldhash::HashMap;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig, LockOwner,
    Notifier, OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};

use crate::platform::filesystem::{Attributes, Contents, Filesystem, Kind, Refusal};

/// How long the kernel may cache an answer. Nothing in the mount ever changes.
const TTL: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const PREFERRED_READ: u32 = 128 << 10;
const MAX_HANDED_OVER: u64 = PREFERRED_READ as u64;

/// An open file's contents, and how many handles it has.
type Handles = (Arc<dyn Contents>, usize);

pub struct Requests {
    files: Box<dyn Filesystem>,
    pub kernel: Arc<OnceLock<Notifier>>,
    /// The files that are open, by id. A handle is its file's id.
    open: Mutex<HashMap<u64, Handles>>,
    owner: Owner,
    /// `None` if there is only one thread, since no other could answer requests while it spins.
    busy_wait: Option<BusyWait>,
}

/// Keeps one FUSE thread spinning for a moment after each `open`, so that a core is awake for the next request. On a
/// virtual machine, waking an idle core takes longer than serving a small file.
struct BusyWait {
    last_open: Mutex<Instant>,
    /// Held by the thread that spins.
    spinning: Mutex<()>,
}

impl BusyWait {
    const DURATION: Duration = Duration::from_micros(200);

    fn new() -> Self {
        Self { last_open: Instant::now().into(), spinning: Mutex::default() }
    }

    /// Spins until no file has been opened for [`Self::DURATION`]. If another thread is spinning, prolongs that instead.
    fn after_open(&self) {
        let last_open = || self.last_open.lock();
        *last_open() = Instant::now();
        let Some(_spinning) = self.spinning.try_lock() else { return };
        while last_open().elapsed() < Self::DURATION {
            std::thread::yield_now();
        }
    }
}

/// The owner of every file: whoever mounted it, as after `extract`.
#[derive(Clone, Copy)]
struct Owner {
    user: u32,
    group: u32,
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
            // A link count of 1 tells tools such as `find` that subfolders are not counted.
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
    pub fn new(files: Box<dyn Filesystem>, threads: usize) -> Self {
        let owner = Owner { user: rustix::process::getuid().as_raw(), group: rustix::process::getgid().as_raw() };
        let busy_wait = (threads > 1).then(BusyWait::new);
        Self { files, kernel: Arc::default(), open: Mutex::default(), owner, busy_wait }
    }

    fn open_files(&self) -> MutexGuard<'_, HashMap<u64, Handles>> {
        self.open.lock()
    }

    fn add_handle(&self, id: INodeNo, contents: Arc<dyn Contents>) -> FileHandle {
        let mut open = self.open_files();
        let (contents, handles) = open.entry(id.0).or_insert((contents, 0));
        // Pushing a small file into the page cache saves a read request. With another handle open, that could block on
        // a pending read.
        if let (..=MAX_HANDED_OVER, Some(kernel), 0) = (contents.size(), self.kernel.get(), *handles)
            && let Ok(bytes) = contents.bytes(0..MAX_HANDED_OVER)
        {
            // If the kernel does not take the bytes, it asks for them.
            let _ = kernel.store(id, 0, &bytes);
        }
        *handles += 1;
        FileHandle(id.0)
    }
}

fn send(contents: &dyn Contents, offset: u64, size: u32, reply: ReplyData) {
    match contents.bytes(offset..offset.saturating_add(size.into())) {
        Ok(bytes) => reply.data(&bytes),
        Err(refusal) => reply.error(refusal.into()),
    }
}

impl fuser::Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        let added = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS | (wanted & config.capabilities()));
        added.map_err(|_| io::Error::other("this kernel's FUSE is too old"))
    }

    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.files.look_up(folder.0, name.as_bytes()) {
            Ok(found) => reply.entry(&TTL, &self.owner.of(found), Generation(0)),
            Err(refusal) => reply.error(refusal.into()),
        }
    }

    fn getattr(&self, _: &Request, id: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.files.attributes(id.0) {
            Ok(attributes) => reply.attr(&TTL, &self.owner.of(attributes)),
            Err(refusal) => reply.error(refusal.into()),
        }
    }

    fn readdirplus(&self, _: &Request, folder: INodeNo, _: FileHandle, first: u64, mut reply: ReplyDirectoryPlus) {
        let mut next = first;
        let mut take = |name: &[u8], child: Attributes| {
            next += 1;
            let attributes = self.owner.of(child);
            !reply.add(attributes.ino, next, OsStr::from_bytes(name), &TTL, &attributes, Generation(0))
        };
        match self.files.children(folder.0, usize::try_from(first).unwrap_or(usize::MAX), &mut take) {
            Ok(()) => reply.ok(),
            Err(refusal) => reply.error(refusal.into()),
        }
    }

    fn readlink(&self, _: &Request, id: INodeNo, reply: ReplyData) {
        match self.files.contents(id.0) {
            Ok(target) => send(&*target, 0, u32::MAX, reply),
            Err(refusal) => reply.error(refusal.into()),
        }
    }

    fn open(&self, _: &Request, id: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.files.contents(id.0) {
            Ok(contents) => {
                reply.opened(self.add_handle(id, contents), FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH);
                if let Some(busy_wait) = &self.busy_wait {
                    busy_wait.after_open();
                }
            }
            Err(refusal) => reply.error(refusal.into()),
        }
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
        let contents = self.open_files().get(&handle.0).map(|(contents, _)| contents.clone());
        match contents {
            Some(contents) => send(&*contents, offset, size, reply),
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
        reply.ok();
        let mut open = self.open_files();
        let Some((_, handles)) = open.get_mut(&handle.0) else { return };
        *handles -= 1;
        let closed = (*handles == 0).then(|| open.remove(&handle.0));
        // Freeing a large file takes a while, so the lock goes first.
        drop((open, closed));
    }
}
