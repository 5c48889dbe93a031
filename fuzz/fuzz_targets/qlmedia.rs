//! The input as it is, and as changes to the tables of a sound cartridge, floppy or hard disk.

#![no_main]

use std::sync::LazyLock;

use fmtx::formats::{FORMATS, Options};
use fmtx_fuzz::support::noise;
use fmtx_fuzz::support::qlmedia::{Cartridge, Floppy, HardDisk};
use fmtx_fuzz::{exercise, input};

/// Cut down to where their tables and files are.
static IMAGES: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let (open, closed) = (b"\0\x14\0rm1dbf0".repeat(200), [&b"\0\x14vrm1dbf0\0\0\x09\0"[..], &[0; 2500]].concat());
    let files: [(&str, &[u8]); 4] = [("a", &noise(1, 2000)), ("open", &open), ("closed", &closed), ("empty", b"")];
    let mut tape = Cartridge::new(&files);
    tape.delete(3);
    let dump = tape.dump(1);
    let (header, records) = dump.split_at(46);
    let used = records.chunks(528).rev().filter(|record| record[14] != 0xfd || record[1] < 4);
    let dump = header.iter().chain(used.flatten()).copied().collect();
    [dump, Floppy::DD.image(&files, |_, _| ())[..18_432].into(), HardDisk::new(&files, 12).bytes]
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let format = *FORMATS.iter().find(|format| format.name() == "qlmedia").unwrap();
    let Some((&choice, rest)) = data.split_first() else { return };
    let mut bytes = IMAGES.get(usize::from(choice % 4)).map_or(rest, Vec::as_slice).to_vec();
    for &[high, low, byte] in rest.as_chunks().0.iter().filter(|_| choice % 4 < 3) {
        let offset = usize::from(u16::from_be_bytes([high, low])) % bytes.len();
        bytes[offset] = byte;
    }
    exercise(format, &input(bytes), &Options { deleted: choice & 4 != 0, ..Options::default() });
});
