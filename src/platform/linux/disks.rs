//! Disks: which one a file lies on, reading past the cache, and syncing a whole file system in one call.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{self, major, minor};

use crate::platform::FileId;

/// How many devices are followed at most. No real stack of them is near this deep.
const MAX_DEVICES: usize = 256;

fn in_sysfs(device: u64) -> Option<PathBuf> {
    Path::new(&format!("/sys/dev/block/{}:{}", major(device), minor(device))).canonicalize().ok()
}

/// The device that a path's file system was mounted from. btrfs and FUSE give their files a made-up one.
fn source_of_mount(path: &Path) -> Option<PathBuf> {
    let path = path.canonicalize().ok()?;
    let mounts = std::fs::read("/proc/self/mounts").ok()?;
    let mounts = String::from_utf8_lossy(&mounts).into_owned();
    let unescaped = |field: &str| PathBuf::from(field.replace(r"\040", " "));
    let mounts = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').map(unescaped);
        fields.next().zip(fields.next())
    });
    let own = mounts.filter(|(_, place)| path.starts_with(place)).max_by_key(|(_, place)| place.as_os_str().len());
    own.map(|(source, _)| source).filter(|source| source.is_absolute())
}

fn device_at(path: &Path) -> Option<PathBuf> {
    in_sysfs(path.metadata().ok().filter(|metadata| metadata.file_type().is_block_device())?.rdev())
}

/// Whether writing at `path` changes `disk`, which is a device or an image. What cannot be looked at counts as
/// another disk, or a system without `/sys` could carve nothing.
pub fn lies_on(path: &Path, disk: &Path) -> bool {
    let is_the_disk =
        |other: &Path| matches!((FileId::at(other), FileId::at(disk)), (Ok(one), Ok(other)) if one == other);
    let source = source_of_mount(path);
    let wanted = device_at(disk);
    let own = path.metadata().ok().and_then(|metadata| in_sysfs(metadata.dev()));
    let mut pending: Vec<_> = own.into_iter().chain(source.as_deref().and_then(device_at)).collect();
    for _ in 0..MAX_DEVICES {
        let Some(device) = pending.pop() else { break };
        let image = std::fs::read_to_string(device.join("loop/backing_file"));
        if Some(&device) == wanted.as_ref() || image.is_ok_and(|image| is_the_disk(Path::new(image.trim_end()))) {
            return true;
        }
        pending.extend(device.parent().filter(|_| device.join("partition").exists()).map(PathBuf::from));
        if let Ok(parts) = device.join("slaves").read_dir() {
            pending.extend(parts.filter_map(|part| part.ok()?.path().canonicalize().ok()));
        }
    }
    source.is_some_and(|source| is_the_disk(&source))
}

/// Opens a file again, for reads that go to the disk or the server itself and past the kernel's cache. Those have to be
/// aligned. `None` if the file system has no such reads.
pub fn reopen_direct(file: &File) -> Option<File> {
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    File::options().read(true).custom_flags(libc::O_DIRECT | libc::O_NONBLOCK).open(path).ok()
}

/// Whether `syncfs` puts all of this folder's file system on the disk, and tells of a failure. On FUSE and on network
/// shares it may do neither, so only the kinds that are known to be local count.
pub fn can_sync_volume(folder: &File) -> bool {
    const LOCAL: [u32; 12] = [
        0xef53,      // ext2, ext3 and ext4
        0x5846_5342, // XFS
        0x9123_683e, // btrfs
        0xf2f5_2010, // F2FS
        0x2fc1_2fc1, // ZFS
        0xca45_1a4e, // bcachefs
        0x4d44,      // FAT
        0x2011_bab0, // exFAT
        0x7366_746e, // ntfs3
        0x794c_7630, // overlayfs
        0x0102_1994, // tmpfs
        0x8584_58f6, // ramfs
    ];
    fs::fstatfs(folder).is_ok_and(|status| LOCAL.contains(&(status.f_type as u32)))
        && reports_failures(&rustix::system::uname().release().to_string_lossy())
}

/// Before Linux 5.8, `syncfs` succeeds even if a write has failed.
fn reports_failures(release: &str) -> bool {
    release.split(['.', '-']).map_while(|number| number.parse::<u32>().ok()).ge([5, 8])
}

pub fn sync_volume(folder: &File) -> io::Result<()> {
    Ok(rustix::io::retry_on_intr(|| fs::syncfs(folder))?)
}

#[cfg(test)]
mod tests {

    #[test]
    fn releases_compare_by_number() {
        assert_eq!(
            ["4.19.0", "5.4.0-9", "5.8", "5.10.1", "6.1-rc"].map(super::reports_failures),
            [false, false, true, true, true]
        );
    }
}
