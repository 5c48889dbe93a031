//! Raw bytes, carved and read. The last byte picks whether there is a key, and whether the rest is sealed as an object.

#![no_main]

use std::sync::Arc;

use fmtx::archive::Listed;
use fmtx::formats::nested::{Explorer, Meter, list_everything};
use fmtx::formats::table::TableOptions;
use fmtx::formats::{FORMATS, Options};
use fmtx_fuzz::support::atbak::{IV, KEY, encrypt};
use fmtx_fuzz::{KnownKey, SEARCH_EFFORT, input, read_all};

struct Unwatched;

impl Meter for Unwatched {
    fn expect(&self, _: u64) {}

    fn advance(&self, _: u64) {}
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, bytes)) = data.split_last() else { return };
    let table = TableOptions { search_effort: SEARCH_EFFORT, ..TableOptions::default() };
    let secrets = (choice & 1 == 1).then(|| Arc::new(KnownKey) as _);
    let options = Options { secrets, table, ..Options::default() };
    let disk = match choice & 6 {
        2 => [&[1, 1, 16], &IV[..], &encrypt(bytes.into(), &KEY)].concat(),
        4 => [&[1, 0], &encrypt(bytes.into(), &KEY)[..]].concat(),
        _ => bytes.into(),
    };
    let explorer = Explorer { formats: FORMATS.into(), options: options.into() };
    let Ok(found) = explorer.carved(&input(disk), &Unwatched) else { return };
    if let Ok((everything, _)) = list_everything(&explorer, &found, None) {
        read_all(Listed::new(everything, found.way.take_met().into_iter().map(|met| met.finding).collect()));
    }
});
