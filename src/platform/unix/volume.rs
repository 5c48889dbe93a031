//! The file system that a folder lies on.

use std::io;

use rustix::fs;

use super::folder::Folder;
use super::users::is_root;
use crate::platform::Space;

impl Folder {
    /// The file system's size and free space. `None` if it does not count them.
    pub fn space(&self) -> io::Result<Option<Space>> {
        let status = fs::fstatvfs(&self.0)?;
        let free = if is_root() { status.f_bfree } else { status.f_bavail };
        let bytes = |blocks: u64| blocks.saturating_mul(status.f_frsize);
        Ok((status.f_blocks > 0).then(|| Space { total: bytes(status.f_blocks), free: bytes(free) }))
    }

    /// Whether the file system is FAT, exFAT, NTFS or SMB. Only writing to it tells for sure which names it accepts.
    #[cfg(target_os = "linux")]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        // FAT, exFAT, the two drivers of NTFS, and the three of SMB.
        const KINDS: [u32; 7] = [0x4d44, 0x2011_bab0, 0x5346_544e, 0x7366_746e, 0x517b, 0xfe53_4d42, 0xff53_4d42];
        const FUSE: u32 = 0x6573_5546;
        let kind = fs::fstatfs(&self.0)?.f_type as u32;
        if kind != FUSE {
            return Ok(KINDS.contains(&kind));
        }
        // A FUSE driver for a disk is nearly always exfat-fuse or ntfs-3g.
        let device = fs::fstat(&self.0)?.st_dev;
        let device = format!("{}:{}", fs::major(device), fs::minor(device));
        let mounts = String::from_utf8_lossy(&std::fs::read("/proc/self/mountinfo")?).into_owned();
        let mut own = mounts.lines().filter(|line| line.split(' ').nth(2) == Some(&device));
        Ok(own
            .any(|line| line.contains(" - fuseblk") || line.contains(" - fuse.fusefat") || line.contains(" - fuse /")))
    }

    #[cfg(target_os = "macos")]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        let status = nix::sys::statfs::fstatfs(&self.0)?;
        Ok(matches!(status.filesystem_type_name(), "msdos" | "exfat" | "ntfs" | "smbfs"))
    }

    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    pub fn seems_made_for_windows(&self) -> io::Result<bool> {
        Ok(false)
    }
}
