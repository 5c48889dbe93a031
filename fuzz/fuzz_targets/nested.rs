//! A zip or a tar, searched and read as `-r` does it.

#![no_main]

use fmtx::archive::Listed;
use fmtx::formats::FORMATS;
use fmtx::formats::nested::{Explorer, list_everything};
use fmtx_fuzz::{input, read_all};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The search of a database is slow, and has a target of its own.
    let formats = FORMATS.iter().copied().filter(|format| format.name() != "qdos").collect();
    let (explorer, input) = (Explorer { formats, options: Default::default() }, input(data.into()));
    let _ = explorer.settle(input.clone(), None);
    if let Ok((everything, _)) = list_everything(&explorer, &input, None) {
        read_all(Listed::new(everything, input.way.take_met().into_iter().map(|met| met.finding).collect()));
    }
});
