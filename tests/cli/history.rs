//! ATBU stores.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, sqlite_history};

/// Python's floats hold a time to about a quarter of a microsecond.
const SLACK: u64 = 1000;
const KEYED: &str = "s --key-file exported.json";

fn recorded(store: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "cp -r --no-preserve=mode fixtures/atbak/{store}/store s; cp fixtures/atbak/{store}/exported.json ."
    ));
    sandbox
}

/// Runs `check` on a store with each form of history.
fn in_both_forms(backups: impl Fn(&std::path::Path) -> Vec<Vec<Row>>, check: impl Fn(&Sandbox)) {
    for is_json in [true, false] {
        let sandbox = Sandbox::new();
        let (store, backups) = (sandbox.path("s"), backups(&sandbox.path("s")));
        let backups: Vec<_> = backups.iter().map(Vec::as_slice).collect();
        if is_json {
            _ = sandbox.write(store.join(HISTORY), json_history(&backups))
        } else {
            _ = sqlite_history(&store.join(HISTORY), &backups)
        }
        check(&sandbox);
    }
}

#[test]
fn every_recorded_snapshot_restores_and_the_store_is_untouched() {
    for store in ["key", "release-0.0.9"] {
        let sandbox = recorded(store);
        let before = sandbox.tree("s");
        for snapshot in 1..=3 {
            sandbox.ok(&format!("fmtx extract {KEYED} --snapshot {snapshot} -C out{snapshot}")).says_nothing();
            sandbox.assert_tree(&format!("out{snapshot}"), &format!("atbak/{store}/snapshot{snapshot}.json"), SLACK);
        }
        sandbox
            .ok(&format!("fmtx verify {KEYED}"))
            .prints("37 intact, 0 damaged, 0 without a checksum\n")
            .says_nothing();
        sandbox.ok("fmtx diff s 2 3").prints("A\thome/demo/files/photos/best/copy.jpg\n");
        assert_eq!(sandbox.tree("s"), before);
    }
}

#[test]
fn a_flat_download_restores_from_its_encrypted_history_without_a_temporary_file() {
    for store in ["key", "no-iv", "release-0.0.9"] {
        let sandbox = recorded(store);
        sandbox
            .ok("mkdir flat; cp s/??/* flat; TMPDIR=/absent fmtx extract flat --key-file exported.json -C out")
            .says_nothing();
        sandbox.assert_tree("out", &format!("atbak/{store}/snapshot3.json"), SLACK);
    }
}

#[test]
fn without_a_history_every_object_restores_and_older_versions_are_numbered() {
    for (store, how) in [("key", "true"), ("no-iv", "rm -r s/zz")] {
        let sandbox = recorded(store);
        let (option, code, finding) = if store == "key" {
            ("--no-history", 0, "history-not-used none")
        } else {
            ("", 1, "history-lost incomplete")
        };
        sandbox.sh(&format!("{how}; fmtx extract --json {KEYED} {option} -C out")).exits(code).finds(finding);
        sandbox.assert_tree("out", &format!("atbak/{store}/all-objects.json"), SLACK);
    }
}

#[test]
fn listing_opens_no_object() {
    recorded("key").ok("truncate -s 0 s/??/*; fmtx list s | wc -l").prints("13\n").says_nothing();
}

#[test]
fn a_wrong_key_is_exit_4_before_anything_is_written() {
    for store in ["key", "no-iv"] {
        let sandbox = recorded(store);
        sandbox.sh("fmtx extract s --key-file key -C out").exits(4);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn a_history_damaged_on_any_page_gives_way_to_the_next_copy() {
    let sandbox = recorded("key");
    let (history, mut noticed) = (format!("s/{HISTORY}"), 0);
    let whole = sandbox.read(&history);
    for page in (0..whole.len()).step_by(4096) {
        sandbox.write(&history, &whole).change(&history, |bytes| bytes[page..page + 4096].fill(0));
        let run = sandbox.sh(&format!("rm -rf out; fmtx extract {KEYED} -C out"));
        noticed += usize::from(run.code == 1 && run.stderr.contains("zz-backup-info-20261220-010433"));
        sandbox.assert_tree("out", "atbak/key/snapshot3.json", SLACK);
    }
    assert!(noticed >= 5);
}

#[test]
fn an_older_day_is_never_restored_silently() {
    let sandbox = recorded("key");
    sandbox.ok(&format!("cp s/{HISTORY}.000 s/{HISTORY}; fmtx extract {KEYED} -C stale")).says_nothing();
    sandbox.assert_tree("stale", "atbak/key/snapshot3.json", SLACK);
    sandbox
        .sh(&format!("truncate -s 100 s/zz/*010433* s/{HISTORY}; fmtx extract {KEYED} -C older"))
        .exits(1)
        .says("ends at demo-20261220-010429");
    sandbox.assert_tree("older", "atbak/key/snapshot2.json", SLACK);
    sandbox
        .sh(&format!("truncate -s 100 s/zz/* s/{HISTORY}*; fmtx extract --json {KEYED} -C all"))
        .exits(1)
        .finds("history-lost incomplete");
    sandbox.assert_tree("all", "atbak/key/all-objects.json", SLACK);
}

#[test]
fn of_the_older_clear_copies_the_one_with_the_latest_backup_is_used() {
    for store in ["key", "release-0.0.9"] {
        let sandbox = recorded(store);
        sandbox
            .sh(&format!("rm -f s/??/*.atbuinf s/.atbu/*/*.atbuinf; fmtx extract --json {KEYED} -C out"))
            .exits(1)
            .finds("history-lost incomplete");
        sandbox.assert_tree("out", &format!("atbak/{store}/snapshot2.json"), SLACK);
    }
}

#[test]
fn dated_files_are_merged_when_no_full_copy_is_readable() {
    let sandbox = recorded("release-0.0.9");
    sandbox
        .sh(&format!("rm s/??/*.atbuinf; truncate -s 100 s/{HISTORY}; fmtx extract {KEYED} -C out"))
        .exits(1)
        .says("using the history in .atbu/atbu-backup-info/demo-20261220-010538.atbuinf");
    sandbox.assert_tree("out", "atbak/release-0.0.9/snapshot3.json", SLACK);
}

#[test]
fn a_windows_history_restores_as_folders() {
    let paths = [r"C:\Users\me\a.txt", r"\\nas\share\photos\b.jpg", r"\\?\D:\long\c.txt"];
    let backups = |store: &std::path::Path| {
        vec![paths.map(|path| Row::stored(store, 0, path, path.as_bytes(), Form::default())).into()]
    };
    in_both_forms(backups, |sandbox| {
        sandbox.ok("fmtx extract s -C out; stat -c %.9Y out/long/c.txt").prints("1700000000.500000000\n");
        assert_eq!(sandbox.names("out"), ["Users/me/a.txt", "long/c.txt", "photos/b.jpg"]);
    });
}

#[test]
fn rows_without_an_object_or_a_digest_resolve_and_failed_ones_are_named() {
    let backups = |store: &std::path::Path| {
        let version = |salt, content: &[u8]| vec![Row::stored(store, salt, "/f", content, Form::default())];
        let failed = Row { path: "/locked".into(), ..Row::default() };
        let third = vec![Row { digest: None, ..Row::unchanged("/f", b"two") }, Row::unchanged("/copy", b"one"), failed];
        vec![version(1, b"one"), version(2, b"two"), third, version(3, b"new")]
    };
    in_both_forms(backups, |sandbox| {
        sandbox.sh("fmtx extract --json s --snapshot 3 -C out").exits(1).finds("locked not-backed-up lost");
        assert_eq!(sandbox.files("out"), [("copy".into(), b"one".to_vec()), ("f".into(), b"two".to_vec())].into());
        sandbox.ok("fmtx diff s demo-20240101-000100 3").prints("A\tcopy\nA\tlocked\n");
    });
}

#[test]
fn another_object_with_the_same_digest_stands_in_for_a_bad_one() {
    let backups = |store: &std::path::Path| {
        let [good, bad] = [1, 2].map(|salt| Row::stored(store, salt, "/f", &[7; 999], Form::ENCRYPTED));
        let mut bytes = std::fs::read(bad.location(store)).unwrap();
        bytes[900] ^= 1;
        std::fs::write(bad.location(store), bytes).unwrap();
        Row::stored(store, 3, "/stray", b"unrecorded", Form::ENCRYPTED);
        vec![vec![good], vec![bad]]
    };
    in_both_forms(backups, |sandbox| {
        for line in
            ["fmtx cat s", "fmtx export s | tar xOf -", "fmtx extract s -C out; (code=$?; cat out/f; exit $code)"]
        {
            assert_eq!(
                sandbox.sh(&format!("export FMTX_KEY_FILE=key; {line}")).exits(1).says("repaired from a spare").stdout,
                [7; 999]
            );
        }
        sandbox
            .sh("fmtx verify -v s --key-file key")
            .exits(1)
            .says("in snapshot 2")
            .says("lacks a stored file that holds stray");
    });
}

#[test]
fn a_history_behind_a_symlink_that_leads_nowhere_is_a_loss() {
    let sandbox = Sandbox::new();
    Row::stored(&sandbox.path("s"), 0, "/f", b"content", Form::default());
    sandbox.sh("ln -s unmounted s/.atbu; fmtx list s").exits(1).says("its symlink leads nowhere").prints("f\n");
}
