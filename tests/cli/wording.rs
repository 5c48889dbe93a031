//! The few tests that hold the wording of whole runs.

use crate::findings::five_files;
use crate::sandbox::Sandbox;
use crate::support::ebakup::{Storage, content_path};

#[test]
fn a_restore_of_a_damaged_backup() {
    let run = five_files().sh("fmtx extract s -C out").exits(1);
    assert_eq!(
        run.stderr,
        "\
fmtx: s: a: the stored file is missing
fmtx: s: b: the stored file is truncated (1001 bytes: 999..2000); kept as .partial
fmtx: s: c: it fails its checksum; kept as .partial, any part may be wrong
fmtx: s: d: one flipped bit is mended, as its checksum proves

Summary of s from snapshot 1 of 1 (2015-04-01T12:45:53Z)
  restored    1 file, checked
  repaired    1 file
  lost        3 files, 2 of them kept in part as NAME.partial
  try         if there is another copy, even a damaged one, --with OTHER reads both as one
"
    );
}

#[test]
fn a_check_counts_each_file_once_and_names_no_stored_file() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.file(0, "gone", "1").file(0, "mended", "22").file(0, "sound", "333").finish();
    for day in 0..4 {
        storage.snapshot_of_day(day);
    }
    std::fs::remove_file(content_path(&sandbox.path("s"), b"1")).unwrap();
    let run = sandbox.write(content_path(&sandbox.path("s"), b"22"), "23").sh("fmtx verify s").exits(1);
    assert_eq!(
        run.stderr,
        "\
fmtx: s: gone: the stored file is missing; in snapshots 1-5
fmtx: s: mended: one flipped bit is mended, as its checksum proves; in snapshots 1-5

Summary of s
  repairable  1 file
  lost        1 file
  try         if there is another copy, even a damaged one, --with OTHER reads both as one
"
    );
    sandbox.sh("fmtx verify -v s").says("stored as content/6b/86/");
}

#[test]
fn a_search_that_meets_files_that_it_cannot_read() {
    let sandbox = Sandbox::new();
    let run =
        sandbox.sh("mkdir d; cp fixtures/sample.kiss d; : > d/a.zip; echo junk > d/b.kiss; fmtx list -r d").exits(1);
    assert_eq!(
        run.stderr,
        "\
fmtx: d/a.zip: its name says zip, but it is empty
fmtx: d/b.kiss: its name says kiss, but nothing in it can be read

Summary of d
  incomplete  2 files could not be read in full, so more may be missing
  try         if there is another copy, even a damaged one, --with OTHER reads both as one
"
    );
}
