//! A database has no checksum. The last byte picks the options, and what is repaired must read back healthy.

#![no_main]

use fmtx::formats::qdos::{Database, Qdos, parse_field_list};
use fmtx::formats::table::{Status, TableForm, TableOptions};
use fmtx::formats::{Format, Options};
use fmtx_fuzz::{SEARCH_EFFORT, input, inspect, read_all};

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
    let (damaged, options) = (input(bytes.to_vec()), std::sync::Arc::new(Options { table, ..Options::default() }));
    let _ = Qdos.detect(&damaged);
    let (archive, mut repaired) = (Qdos.open(&damaged, &options).unwrap(), Vec::new());
    // Inspecting, listing and repairing each search anew, which is slow, so an input gets only one.
    if choice % 8 == 7 {
        inspect(&*archive, &damaged);
    } else if choice & 32 == 0 {
        let _ = archive.list(0).map(read_all);
    } else if Database::read(&damaged, &options.table)
        .and_then(|database| database.repair(&options.table, &mut repaired))
        .is_ok()
    {
        assert_eq!(Database::read(&input(repaired), &TableOptions::default()).unwrap().findings, []);
    }
});
