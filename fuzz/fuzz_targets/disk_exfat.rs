//! exFAT with changed records.

#![no_main]

use std::sync::LazyLock;

use fmtx_fuzz::disks::Image;

static IMAGES: LazyLock<Vec<Image>> =
    LazyLock::new(|| vec![Image::unpacked(include_bytes!("../../fixtures/disks/exfat.img.xz"))]);

/// Gives the sets of entries that lie wholly in this sector their right checksums.
fn seal(sector: &mut [u8]) {
    for start in (0..sector.len()).step_by(32) {
        let end = start + 32 * (1 + usize::from(sector[start + 1]));
        if let Some(set @ [0x85, ..]) = sector.get_mut(start..end) {
            let summed = set[..2].iter().chain(&set[4..]);
            let checksum = summed.fold(0_u16, |sum, &byte| sum.rotate_right(1).wrapping_add(byte.into()));
            set[2..4].copy_from_slice(&checksum.to_le_bytes());
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((&choice, changes)) = data.split_first() {
        IMAGES[usize::from(choice) % IMAGES.len()].read_with(changes, seal);
    }
});
