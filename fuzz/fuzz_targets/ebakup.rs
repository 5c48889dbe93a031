//! The input as it is, and as settings and entries in blocks with right digests.

#![no_main]

use fmtx::formats::{FORMATS, Options};
use fmtx::tree::Local;
use fmtx_fuzz::support::ebakup::blocks;
use fmtx_fuzz::{exercise, input};

const BLOCK: usize = 512;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let ebakup = *FORMATS.iter().find(|format| format.name() == "ebakup").unwrap();
    let storage = concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures/sample-ebakup");
    let options =
        Options { storage: Some(Local::node(storage.as_ref(), input(Vec::new()).context)), ..Options::default() };
    let Some((&settings_length, rest)) = data.split_first() else { return };
    let bytes: Vec<u8> = match rest.split_at_checked(settings_length.into()) {
        Some((settings, entries)) if settings_length < 100 => {
            let entries: Vec<_> = entries.chunks(BLOCK - 32).map(Vec::from).collect();
            blocks(&format!("ebakup backup data\n{}", String::from_utf8_lossy(settings)), BLOCK, &[&entries])
        }
        _ => data.into(),
    };
    exercise(ebakup, &input(bytes), &options);
});
