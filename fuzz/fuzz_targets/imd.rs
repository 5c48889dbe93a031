//! The input as an IMD image, and as changes to a sound one.

#![no_main]

use std::sync::LazyLock;

use fmtx_fuzz::{exercise_track_image, small_track_image};

static IMAGE: LazyLock<Vec<u8>> = LazyLock::new(|| small_track_image(|tracks| tracks.imd()));

libfuzzer_sys::fuzz_target!(|data: &[u8]| exercise_track_image(&IMAGE, data));
