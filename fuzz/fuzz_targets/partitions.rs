//! An MBR with logical partitions, and a GPT, with changed records.

#![no_main]

use std::sync::LazyLock;

use fmtx_fuzz::disks::Image;

static IMAGES: LazyLock<Vec<Image>> = LazyLock::new(|| {
    vec![
        Image::unpacked(include_bytes!("../../fixtures/disks/mbr.img.xz")),
        Image::unpacked(include_bytes!("../../fixtures/disks/gpt.img.xz")),
    ]
});

/// Gives a GPT's header its right CRC.
fn seal(sector: &mut [u8]) {
    if sector.starts_with(b"EFI PART") {
        sector[16..20].fill(0);
        let crc = crc32fast::hash(&sector[..92]);
        sector[16..20].copy_from_slice(&crc.to_le_bytes());
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((&choice, changes)) = data.split_first() {
        IMAGES[usize::from(choice) % IMAGES.len()].read_with(changes, seal);
    }
});
