//! Picking a snapshot by its date, and finding a file's versions.

use crate::sandbox::Sandbox;

const STORAGE: &str = "fixtures/ebakup/storage";

#[test]
fn a_date_means_the_last_backup_that_had_started_by_its_end() {
    let sandbox = Sandbox::new();
    for (date, number) in [
        ("2023-12-31T23:58:10Z", 1),
        ("2024-02-28", 1),
        ("2024-02-29T07:59", 1),
        ("2024-02-29T08:30+01:00", 1),
        ("2024-02-29T08:00:00", 2),
        ("2024-02-29", 2),
        ("2024-11-05 17:30", 3),
        ("9999-12-31", 3),
    ] {
        sandbox.ok(&format!("fmtx diff {STORAGE} '{date}' {number}")).prints("").says_nothing();
    }
    sandbox.ok(&format!("fmtx cat {STORAGE} notes/todo.txt --snapshot 2024-01-01 | wc -c")).prints("900\n");
    sandbox.sh(&format!("fmtx list {STORAGE} --snapshot 2023-12-31T23:58:09")).exits(2).says("2023-12-31T23:58:10Z");
    sandbox.sh(&format!("fmtx list {STORAGE} --snapshot tuesday")).exits(2).says("a date is written as");
    let undated = "fixtures/atbak/key/store --no-history --snapshot 2030-01-01";
    sandbox.sh(&format!("fmtx list {undated}")).exits(2).says("nothing tells when");
}

#[test]
fn a_date_never_slips_past_a_year_out_of_reach() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r --no-preserve=mode {STORAGE} s; rm -r s/db/2024; ln -s gone s/db/2024"));
    sandbox.sh("fmtx list s --snapshot 2025-01-01").exits(3).says("it may hold the snapshot of that date");
    sandbox.ok("fmtx list s --snapshot 2023-12-31").says("warning");
}

#[test]
fn a_date_never_slips_past_a_backup_that_lost_its_history() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir s; cp --no-preserve=mode fixtures/atbak/key/store/??/* s; truncate -s 100 s/*010433*");
    let list = "fmtx list s --key-file fixtures/atbak/key/exported.json --snapshot 2026-12-20T01:04";
    sandbox.sh(&format!("{list}:33")).exits(1).says("has lost its history");
    sandbox.ok(&format!("{list}:30")).says("warning: s: the backup of");
}
