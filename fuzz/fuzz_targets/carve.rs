//! Raw bytes, carved and read. The last byte picks whether there is a key, and whether the rest is sealed as an object.

#![no_main]

use std::sync::Arc;

use fmtx::archive::Listed;
use fmtx::carve::carve;
use fmtx::formats::table::TableOptions;
use fmtx::formats::{FORMATS, Options};
use fmtx::resolve::{Resolver, list_recursively};
use fmtx_fuzz::support::atbak::{IV, KEY, encrypt};
use fmtx_fuzz::{KnownKey, SEARCH_EFFORT, input, read_all};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, bytes)) = data.split_last() else { return };
    let table = TableOptions { search_effort: SEARCH_EFFORT, ..TableOptions::default() };
    let secrets = (choice & 1 == 1).then(|| Arc::new(KnownKey) as _);
    let options = Options { secrets, table, ..Options::default() };
    let disk: Vec<u8> = match choice & 6 {
        2 => [&[1, 1, 16], &IV[..], &encrypt(bytes.into(), &KEY)].concat(),
        4 => [&[1, 0], &encrypt(bytes.into(), &KEY)[..]].concat(),
        _ => bytes.into(),
    };
    let resolver = Resolver::new(FORMATS, options);
    let Ok(found) = carve(&resolver.formats, &resolver.options, &input(disk)) else { return };
    if let Ok((listing, _)) = list_recursively(&resolver, &found, None, false) {
        read_all(Listed { entries: Box::new(listing), findings: Vec::new(), summary: None });
    }
});
