//! Any file with a mapfile beside it. The lines of the mapfile come first, up to a NUL.

#![no_main]

use fmtx_fuzz::support::zip::Zip;
use fmtx_fuzz::{input, search};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(end) = data.iter().position(|&byte| byte == 0) else { return };
    let mapfile = [b"# Mapfile. Created by GNU ddrescue\n0 +\n", &data[..end]].concat();
    search(&input(Zip::default().stored("image", &data[end + 1..]).stored("image.map", &mapfile).bytes()));
});
