//! The input as it is, and as the files of an archive with right CRCs whose header its first bytes then disturb.

#![no_main]

use fmtx::formats::{Options, kiss::Kiss};
use fmtx_fuzz::support::kiss::{Reading, build};
use fmtx_fuzz::{exercise, input};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    exercise(&Kiss, &input(data.to_vec()), &Options::default());
    let Some(([reading, edits @ ..], rest)) = data.split_first_chunk::<7>() else { return };
    let pieces: Vec<_> = rest.split(|&byte| byte == 0xfe).take(240).collect();
    let files: Vec<_> = pieces.as_chunks().0.iter().map(|&[name, content]| (name, content)).collect();
    let reading = Reading::all().nth(usize::from(reading % 64)).unwrap();
    let (mut bytes, _) = build(&files, reading);
    for &[place, bits] in edits.as_chunks().0 {
        let offset = if reading.tape { bytes.len() - 1 - usize::from(place) } else { place.into() };
        bytes[offset] ^= bits;
    }
    exercise(&Kiss, &input(bytes), &Options::default());
});
