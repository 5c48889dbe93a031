//! A zip or a tar, searched and read as `-r` does it.

#![no_main]

use fmtx_fuzz::{input, search};

libfuzzer_sys::fuzz_target!(|data: &[u8]| search(&input(data.to_vec())));
