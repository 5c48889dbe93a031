//! A history in either form, as it is once its object has been decrypted and checked.

#![no_main]

use fmtx::formats::atbak::history;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(history) = history::open(data.to_vec().into()) else { return };
    let _ = history.check();
    let _ = history.stored_rows(&mut |row| assert!(row.object.is_some()));
    for snapshot in 0..history.snapshots().len() {
        let _ = history.totals(snapshot);
        for row in history.rows(snapshot).unwrap_or_default() {
            let _ = (row.entry(), row.time_warning());
        }
    }
});
