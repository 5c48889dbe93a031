//! Which disk a file lies on, through partitions, mapped devices and loops.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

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

/// Reads the sector at `offset` from the disk or the server itself, past the kernel's cache where that can be done.
pub fn read_uncached(path: &Path, offset: u64) -> io::Result<()> {
    #[repr(align(4096))]
    struct Page([u8; 4096]);
    let direct = File::options().read(true).custom_flags(libc::O_DIRECT | libc::O_NONBLOCK).open(path);
    match direct.and_then(|file| file.read_at(&mut Page([0; 4096]).0, offset - offset % 4096)) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::InvalidInput => Err(error),
        Err(_) => File::open(path)?.read_at(&mut [0], offset).map(drop),
    }
}
