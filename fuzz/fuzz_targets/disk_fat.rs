//! FAT12, FAT16 and FAT32 with changed records.

#![no_main]

use std::sync::LazyLock;

use fmtx_fuzz::disks::Image;

static IMAGES: LazyLock<Vec<Image>> = LazyLock::new(|| {
    vec![
        Image::unpacked(include_bytes!("../../fixtures/disks/fat12.img.xz")),
        Image::unpacked(include_bytes!("../../fixtures/disks/fat16.img.xz")),
        Image::unpacked(include_bytes!("../../fixtures/disks/fat32.img.xz")),
    ]
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some((&choice, changes)) = data.split_first() {
        IMAGES[usize::from(choice) % IMAGES.len()].read_with(changes, |_| {});
    }
});
