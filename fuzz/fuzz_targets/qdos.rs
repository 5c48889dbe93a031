//! A database has no checksum. The last byte picks the options, and what is repaired must read back healthy.

#![no_main]

use fmtx::formats::Options;
use fmtx::formats::qdos::{Database, Qdos, parse_field_list};
use fmtx::formats::table::{Status, TableForm, TableOptions};
use fmtx_fuzz::{exercise, input};

/// Enough for a few rounds on the longest input. The usual limit would let one in a thousand take all the time.
const SEARCH_EFFORT: u64 = 40_000;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, bytes)) = data.split_last() else { return };
    let table = TableOptions {
        form: *TableForm::NAMED.get(usize::from(choice % 8)).unwrap_or(&TableForm::Aligned),
        statuses: Status::ALL[..if choice & 8 == 0 { 2 } else { 4 }].into(),
        provenance: choice & 16 != 0,
        raw_text: false,
        bom: false,
        search_effort: SEARCH_EFFORT,
        fields: ["", "a$,b,c$,d", "a", "a$,A$"]
            .get(usize::from(choice >> 6))
            .and_then(|list| parse_field_list(list).ok()),
    };
    let (damaged, options) = (input(bytes.into()), Options { table, ..Options::default() });
    // Each of the two searches anew, which is slow, so an input gets only one.
    let mut repaired = Vec::new();
    if choice & 32 == 0 {
        exercise(&Qdos, &damaged, &options);
    } else if Database::read(&damaged, &options.table)
        .and_then(|database| database.repair(&options.table, &mut repaired))
        .is_ok()
    {
        assert_eq!(Database::read(&input(repaired), &TableOptions::default()).unwrap().findings, []);
    }
});
