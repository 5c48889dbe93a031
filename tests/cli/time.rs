//! Picking a snapshot by its date, and finding a file's versions.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history};

const STORAGE: &str = "fixtures/ebakup/storage";

#[test]
fn a_date_means_the_last_backup_that_had_started_by_its_end() {
    let sandbox = Sandbox::new();
    for (date, number) in [
        ("2023-12-31T23:58:10Z", 1),
        ("2024-02-28", 1),
        ("2024-02-29T02:59", 1),
        ("2024-02-29T08:30+01:00", 1),
        ("2024-02-29T07:59 UTC", 1),
        ("2024-02-29T03:00:00", 2),
        ("2024-02-29", 2),
        ("2024-11-05 12:30", 3),
        ("9999-12-31", 3),
    ] {
        sandbox.ok(&format!("fmtx diff {STORAGE} '{date}' {number}")).prints("").says_nothing();
    }
    sandbox.ok(&format!("fmtx cat {STORAGE} notes/todo.txt --snapshot 2024-01-01 | wc -c")).prints("900\n");
    sandbox.sh(&format!("fmtx list {STORAGE} --snapshot 2023-12-31T18:58:09")).exits(2).says("2023-12-31T23:58:10Z");
    sandbox.sh(&format!("fmtx list {STORAGE} --snapshot tuesday")).exits(2).says("a date is written as");
    let undated = "fixtures/atbak/key/store --no-history --snapshot 2030-01-01";
    sandbox.sh(&format!("fmtx list {undated}")).exits(2).says("nothing tells when");
}

#[test]
fn a_date_needs_its_offset_where_the_time_zone_is_unknown() {
    let (sandbox, list) = (Sandbox::new(), format!("TZ=Nowhere/Town fmtx list {STORAGE} --snapshot"));
    sandbox.sh(&format!("{list} 2024-02-29")).exits(2).says("time zone is unknown");
    sandbox.ok(&format!("{list} 2024-02-29Z && {list} 2"));
}

#[test]
fn a_terminal_shows_local_times_but_in_json() {
    let sandbox = Sandbox::new();
    if !sandbox.has_program("script") {
        return;
    }
    let on_terminal = |arguments: &str| sandbox.ok(&format!("script -qec 'fmtx {arguments}' /dev/null"));
    on_terminal(&format!("snapshots {STORAGE}")).shows("2024-02-29 03:00:00");
    on_terminal(&format!("extract {STORAGE} --snapshot 2 -C out")).shows("(2024-02-29 03:00:00)");
    on_terminal("list -l fixtures/sample-ebakup").shows("2014-12-31 19:00:01");
    on_terminal("find fixtures/sample-ebakup hello.txt").shows("2014-12-31 19:00:01");
    on_terminal(&format!("snapshots --json {STORAGE}")).shows("2024-02-29T08:00:00Z");
    on_terminal(&format!("snapshots {STORAGE} | cat")).shows("2024-02-29T08:00:00Z");
}

#[test]
fn a_date_never_slips_past_a_year_out_of_reach() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r --no-preserve=mode {STORAGE} s; rm -r s/db/2024; ln -s gone s/db/2024"));
    sandbox.sh("fmtx list s --snapshot 2025-01-01").exits(3).says("it may hold the snapshot of that date");
    sandbox.ok("fmtx list s --snapshot 2023-12-31Z").says("warning");
}

#[test]
fn a_date_never_slips_past_a_backup_that_lost_its_history() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir s; cp --no-preserve=mode fixtures/atbak/key/store/??/* s; truncate -s 100 s/*010433*");
    let list = "fmtx list s --key-file fixtures/atbak/key/exported.json --snapshot 2026-12-20T01:04";
    sandbox.sh(&format!("{list}:33Z")).exits(1).says("has lost its history");
    sandbox.ok(&format!("{list}:30Z")).says("warning: s: the backup of");
}

#[test]
fn find_gives_each_run_of_a_version_by_path_and_then_by_snapshot() {
    let sandbox = Sandbox::new();
    let [one, two, other] = [(1, "/f", "one"), (2, "/f", "second"), (3, "/e", "x")]
        .map(|(salt, path, text)| Row::stored(&sandbox.path("s"), salt, path, text.as_bytes(), Form::default()));
    let without_digest = Row { digest: None, ..Row::unchanged("/f", b"one") };
    let failed = Row { path: "/f".into(), ..Row::default() };
    let backups = [&[one.clone()][..], &[without_digest], &[two, other.clone()], &[failed, other], &[one]];
    sandbox.write(format!("s/{HISTORY}"), json_history(&backups));
    for jobs in [1, 4] {
        sandbox
            .ok(&format!("fmtx find -j {jobs} s '*' | tr -s ' ' | cut -d ' ' -f 2-4,6"))
            .prints("3 4 1 e\n1 2 3 f\n3 3 6 f\n5 5 3 f\n")
            .says("warning: s: f: the backup failed to save it; in snapshot 4");
    }
    sandbox.ok("fmtx find s -i '?' --exclude F | wc -l").prints("1\n");
    sandbox.sh("fmtx find s e nope | wc -l").exits(1).prints("1\n").says("nothing matches nope in any snapshot");
    sandbox.sh("fmtx find s e --exclude e").exits(1).prints("");
    sandbox.sh("fmtx find fixtures/sample.kiss '*'").exits(2).says("no snapshots");
}

#[test]
fn find_has_the_keys_of_list() {
    let sandbox = Sandbox::new();
    let mut listed = sandbox.ok("fmtx list --json fixtures/sample-ebakup latest").json();
    (listed[0]["first"], listed[0]["last"]) = (1.into(), 1.into());
    assert_eq!(sandbox.ok("fmtx find --json fixtures/sample-ebakup latest").json(), listed);
}

#[test]
fn a_snapshot_that_cannot_be_searched_is_a_loss_and_ends_a_run() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r --no-preserve=mode {STORAGE} s; truncate -s 100 s/db/2024/02*"));
    let found = sandbox.sh("fmtx find --json s notes/todo.txt").exits(1).says("db/2024/02").json();
    assert_eq!(found.iter().map(|line| line["first"].as_u64().unwrap()).collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn a_path_that_is_long_gone_points_to_find() {
    let sandbox = Sandbox::new();
    let (first, later) = ([Row::unchanged("/old", b"")], [Row::unchanged("/new", b"")]);
    sandbox.write(format!("s/{HISTORY}"), json_history(&[vec![&first[..]], vec![&later[..]; 11]].concat()));
    sandbox.sh("fmtx list s old --snapshot 11").exits(1).says("the last backup to hold it is --snapshot 1");
    sandbox.sh("fmtx list s old").exits(1).says("fmtx find searches all");
}
