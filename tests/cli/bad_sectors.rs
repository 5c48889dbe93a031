//! A failing disk: a FUSE mount over one file, some of whose bytes give EIO, whether they are read or mapped.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    BackgroundSession, Config, Errno, FileAttr, FileHandle, FileType, Filesystem, INodeNo, LockOwner, OpenFlags,
    ReplyAttr, ReplyData, Request,
};

use crate::sandbox::Sandbox;

/// The kernel reads whole pages, so bad ranges are multiples of this.
pub const PAGE: u64 = 4096;

/// The file is as it was once this is dropped.
pub struct BadSectors {
    session: Option<BackgroundSession>,
    pub counts: Arc<Counts>,
}

pub struct Counts {
    pub failed_reads: AtomicU64,
    /// After this many more bytes every read fails, as on a share that has gone.
    pub bytes_left: AtomicU64,
}

struct File {
    bytes: Vec<u8>,
    bad: Range<u64>,
    counts: Arc<Counts>,
}

impl BadSectors {
    pub fn are_available(sandbox: &Sandbox) -> bool {
        sandbox.has("FUSE", "test -w /dev/fuse && command -v fusermount3")
    }

    pub fn new(sandbox: &Sandbox, name: &str, bad: Range<u64>) -> Self {
        let counts = Arc::new(Counts { failed_reads: 0.into(), bytes_left: u64::MAX.into() });
        let file = File { bytes: sandbox.read(name), bad, counts: counts.clone() };
        Self { session: Some(fuser::spawn_mount(file, sandbox.path(name), &Config::default()).unwrap()), counts }
    }
}

impl Drop for BadSectors {
    fn drop(&mut self) {
        self.session.take().unwrap().umount_and_join().unwrap();
    }
}

pub fn attributes(ino: INodeNo, size: u64) -> FileAttr {
    FileAttr {
        ino,
        size,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        kind: FileType::RegularFile,
        perm: 0o666,
        nlink: 1,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: PAGE as u32,
        flags: 0,
    }
}

impl Filesystem for File {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&Duration::from_secs(3600), &attributes(ino, self.bytes.len() as u64));
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        start: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let end = (start + u64::from(size)).min(self.bytes.len() as u64);
        let left = self.counts.bytes_left.load(Relaxed);
        self.counts.bytes_left.store(left.saturating_sub(size.into()), Relaxed);
        if left == 0 || start < self.bad.end && self.bad.start < end {
            self.counts.failed_reads.fetch_add(1, Relaxed);
            return reply.error(Errno::EIO);
        }
        reply.data(&self.bytes[start.min(end) as usize..end as usize]);
    }
}

/// What ddrescue leaves of the file `name` if `bad` cannot be read: zeros there, and `NAME.map` beside it.
pub fn rescue(sandbox: &Sandbox, name: &str, bad: Range<u64>) {
    let length = sandbox.read(name).len() as u64;
    let Range { start, end } = bad.start.min(length)..bad.end.min(length);
    sandbox.change(name, |bytes| bytes[start as usize..end as usize].fill(0));
    let ranges =
        [(0, start, '+'), (start, end, '-'), (end, length, '+')].into_iter().filter(|(start, end, _)| start < end);
    let lines: String =
        ranges.map(|(start, end, status)| format!("{start:#010X}  {:#010X}  {status}\n", end - start)).collect();
    sandbox.write(
        format!("{name}.map"),
        format!("# Mapfile. Created by GNU ddrescue version 1.27\n0x00000000  +  1\n{lines}"),
    );
}
