//! Answers the kernel's FUSE requests, for one branch or a folder of them. Any request may take long, and many run at once.

use std::ffi::OsStr;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, UNIX_EPOCH};

use foldhash::HashMap;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig, LockOwner,
    Notifier, OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};
use jiff::Timestamp;
use parking_lot::Mutex;

use super::Branch;
use super::branch::{Caches, LoadedBranch};
use crate::archive::{Entry, Kind, Observer};
use crate::budget::{Budget, Load};
use crate::diagnostics::{Effect, Error, Result};
use crate::source::Source;

/// How long the kernel may cache an answer. Nothing in the mount ever changes.
const TTL: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const PREFERRED_READ: u32 = 128 << 10;
const ROOT: u64 = 1;
/// An inode number has its branch above this many bits, and the number of its name below.
const NAME_BITS: u32 = 36;

/// A failure has been reported to the user by the time that it is an error number.
type Reply<T> = std::result::Result<T, Errno>;

pub struct Filesystem {
    branches: Vec<Branch>,
    caches: Caches,
    observer: Arc<dyn Observer>,
    pub(super) threads: usize,
    pub(super) kernel: Arc<OnceLock<Notifier>>,
    /// The files that are open, each with its number of handles. A handle is its file's inode number.
    open: Mutex<HashMap<u64, (Arc<Source>, usize)>>,
    /// The user and group of every file: whoever mounted it, as after `extract`.
    owner: (u32, u32),
    busy_wait: BusyWait,
}

/// A branch with its listing, and one of its names.
struct OpenBranch<'a> {
    branch: &'a Branch,
    loaded: Arc<LoadedBranch>,
    /// The inode number of the branch's top folder.
    top: u64,
    name: usize,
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

impl Filesystem {
    /// A single branch without a name becomes the root itself.
    pub fn new(branches: Vec<Branch>, observer: Arc<dyn Observer>, budget: &Budget) -> Self {
        Self {
            branches,
            caches: Caches::new(budget),
            observer,
            threads: budget.threads_for(Load::Serving),
            kernel: Arc::default(),
            open: Mutex::default(),
            owner: (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw()),
            busy_wait: BusyWait::new(),
        }
    }

    /// Reads the first branch now, so that any error shows before anything is mounted.
    pub fn try_first(&self) -> Result<()> {
        self.branches.first().map_or(Ok(()), |branch| branch.enter(&self.caches, &*self.observer)?.prepare())
    }

    /// The inode number of a branch's top folder.
    fn top_of(&self, branch: usize) -> u64 {
        let is_in_a_folder = self.branches.first().is_some_and(|first| !first.name.is_empty());
        ROOT + ((branch as u64 + u64::from(is_in_a_folder)) << NAME_BITS)
    }

    /// The branch of an inode number, and the number of its name there. `None` for the folder of branches.
    fn locate(&self, id: u64) -> Option<(&Branch, usize)> {
        let number = id.checked_sub(self.top_of(0))?;
        Some((self.branches.get((number >> NAME_BITS) as usize)?, (number % (1 << NAME_BITS)) as usize))
    }

    fn enter(&self, id: u64) -> Reply<Option<OpenBranch<'_>>> {
        let Some((branch, name)) = self.locate(id) else { return Ok(None) };
        let loaded = branch.enter(&self.caches, &*self.observer).map_err(|error| self.failed(branch, error))?;
        Ok(Some(OpenBranch { branch, loaded, top: id - name as u64, name }))
    }

    fn failed(&self, branch: &Branch, error: Error) -> Errno {
        let error = if branch.name.is_empty() { error } else { error.about(&branch.name) };
        self.observer.report(error.into_finding(Effect::Incomplete));
        Errno::EIO
    }

    fn attributes(&self, id: u64) -> Reply<FileAttr> {
        // A branch's folder is described without reading its listing.
        let folder = |branch: &Branch| self.describe(&Entry::implied_folder(branch.context.is_secret), id, branch.time);
        match self.locate(id) {
            None => self.branches.last().map(folder).ok_or(Errno::ENOENT),
            Some((branch, 0)) if id != ROOT => Ok(folder(branch)),
            Some((_, name)) => self.attributes_in(&self.enter(id)?.ok_or(Errno::ENOENT)?, name),
        }
    }

    fn attributes_in(&self, OpenBranch { branch, loaded, top, .. }: &OpenBranch, name: usize) -> Reply<FileAttr> {
        let entry =
            loaded.entry(loaded.names.get(name).ok_or(Errno::ENOENT)?).map_err(|error| self.failed(branch, error))?;
        Ok(self.describe(&entry, top + name as u64, branch.time))
    }

    /// `time` is for an entry that has none of its own.
    fn describe(&self, entry: &Entry, id: u64, time: Timestamp) -> FileAttr {
        let modified = entry.modified.unwrap_or(time);
        // Linux holds every time that an entry can have.
        let [modified, accessed] =
            [modified, entry.accessed.unwrap_or(modified)].map(|time| time.try_into().unwrap_or(UNIX_EPOCH));
        let size = entry.size.unwrap_or(0);
        FileAttr {
            ino: INodeNo(id),
            size,
            blocks: size.div_ceil(512),
            atime: accessed,
            mtime: modified,
            ctime: modified,
            crtime: modified,
            kind: match entry.kind {
                Kind::Folder => FileType::Directory,
                Kind::Symlink => FileType::Symlink,
                Kind::Fifo => FileType::NamedPipe,
                _ => FileType::RegularFile,
            },
            perm: if entry.kind == Kind::Symlink { 0o777 } else { (entry.mode_or_usual() & 0o1777) as u16 },
            // A link count of 1 tells tools such as `find` that subfolders are not counted.
            nlink: 1,
            uid: self.owner.0,
            gid: self.owner.1,
            rdev: 0,
            blksize: PREFERRED_READ,
            flags: 0,
        }
    }

    fn look_up(&self, folder: u64, name: &[u8]) -> Reply<FileAttr> {
        if let Some(folder) = self.enter(folder)? {
            return self.attributes_in(&folder, folder.loaded.find(folder.name, name).ok_or(Errno::ENOENT)?);
        }
        self.attributes(
            self.top_of(self.branches.iter().position(|branch| branch.name.as_bytes() == name).ok_or(Errno::ENOENT)?),
        )
    }

    /// Adds a folder's children from number `first` on, `.` and `..` first, until `reply` is full.
    fn list(&self, id: u64, first: usize, reply: &mut ReplyDirectoryPlus) -> Reply<()> {
        let folder = self.enter(id)?;
        let (parent, children) = match &folder {
            None => (ROOT, 0..self.branches.len()),
            Some(folder) => {
                let own = folder.loaded.names.get(folder.name).ok_or(Errno::ENOENT)?;
                (
                    if folder.name == 0 { ROOT } else { folder.top + own.parent as u64 },
                    own.children.clone().ok_or(Errno::ENOENT)?,
                )
            }
        };
        for place in first..2 + children.len() {
            let child = (children.start + place).saturating_sub(2);
            let (name, attributes): (&[u8], _) = match (place, &folder) {
                (0, _) => (b".", self.attributes(id)?),
                (1, _) => (b"..", self.attributes(parent)?),
                (_, Some(folder)) => {
                    (&folder.loaded.names.get(child).ok_or(Errno::ENOENT)?.name, self.attributes_in(folder, child)?)
                }
                (_, None) => (
                    self.branches.get(child).ok_or(Errno::ENOENT)?.name.as_bytes(),
                    self.attributes(self.top_of(child))?,
                ),
            };
            if reply.add(attributes.ino, place as u64 + 1, OsStr::from_bytes(name), &TTL, &attributes, Generation(0)) {
                break;
            }
        }
        Ok(())
    }

    /// A file's checked bytes, or a symlink's target.
    fn contents(&self, id: u64) -> Reply<Arc<Source>> {
        let OpenBranch { branch, loaded, name, .. } = self.enter(id)?.ok_or(Errno::ENOENT)?;
        branch.contents(&loaded, name, &self.caches, &*self.observer).ok_or(Errno::EIO)
    }

    fn add_handle(&self, id: INodeNo, contents: Arc<Source>) -> FileHandle {
        let mut open = self.open.lock();
        let (contents, handles) = open.entry(id.0).or_insert((contents, 0));
        // Pushing a small file into the page cache saves a read request. With another handle open, that could block on
        // a pending read.
        if let (Some(kernel), 0) = (self.kernel.get(), *handles)
            && contents.len() <= PREFERRED_READ.into()
            && let Ok(bytes) = contents.read(0..u64::MAX)
        {
            // If the kernel does not take the bytes, it asks for them.
            let _ = kernel.store(id, 0, &bytes);
        }
        *handles += 1;
        FileHandle(id.0)
    }
}

fn send(contents: Reply<Arc<Source>>, range: Range<u64>, reply: ReplyData) {
    // A failed read of a temporary file has reported itself already.
    match contents.as_ref().map_err(|&number| number).and_then(|contents| contents.read(range).map_err(|_| Errno::EIO))
    {
        Ok(bytes) => reply.data(&bytes),
        Err(number) => reply.error(number),
    }
}

impl fuser::Filesystem for Filesystem {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        let added = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS | (wanted & config.capabilities()));
        added.map_err(|_| io::Error::other("this kernel's FUSE is too old"))
    }

    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.look_up(folder.0, name.as_bytes()) {
            Ok(found) => reply.entry(&TTL, &found, Generation(0)),
            Err(number) => reply.error(number),
        }
    }

    fn getattr(&self, _: &Request, id: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.attributes(id.0) {
            Ok(attributes) => reply.attr(&TTL, &attributes),
            Err(number) => reply.error(number),
        }
    }

    fn readdirplus(&self, _: &Request, folder: INodeNo, _: FileHandle, first: u64, mut reply: ReplyDirectoryPlus) {
        match self.list(folder.0, usize::try_from(first).unwrap_or(usize::MAX), &mut reply) {
            Ok(()) => reply.ok(),
            Err(number) => reply.error(number),
        }
    }

    fn readlink(&self, _: &Request, id: INodeNo, reply: ReplyData) {
        send(self.contents(id.0), 0..u64::MAX, reply);
    }

    fn open(&self, _: &Request, id: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.contents(id.0) {
            Ok(contents) => {
                reply.opened(self.add_handle(id, contents), FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH);
                // With one thread, no other could answer requests while it spins.
                if self.threads > 1 {
                    self.busy_wait.after_open();
                }
            }
            Err(number) => reply.error(number),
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
        let contents = self.open.lock().get(&handle.0).map(|(contents, _)| contents.clone());
        send(contents.ok_or(Errno::EBADF), offset..offset.saturating_add(size.into()), reply);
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
        let mut open = self.open.lock();
        let Some((_, handles)) = open.get_mut(&handle.0) else { return };
        *handles -= 1;
        let closed = (*handles == 0).then(|| open.remove(&handle.0));
        // Freeing a large file takes a while, so the lock goes first.
        drop((open, closed));
    }
}
