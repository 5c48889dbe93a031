//! Syncing a whole file system in one call.

use std::fs::File;
use std::io;

use rustix::fs;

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
