//! Stores and files that were interrupted, moved, half copied or wrongly mended.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object, preamble, seal};
use crate::support::kiss::{Reading, build};
use crate::support::qdos::{Database, Value, stock, stock_item, text};
use crate::support::sweep::sampled;
use crate::support::{gzip, noise, sha256};

const LATEST: &str = "s/db/2024/11-05T17_30";
const FILES: &str = "out/home/demo/files";

/// What real ATBU left, as `s`, with its keys beside it.
fn mishap(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r --no-preserve=mode fixtures/atbak/mishaps/{name}/. . && mv store s"));
    sandbox
}

fn storage() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r --no-preserve=mode fixtures/ebakup/storage s");
    sandbox
}

#[test]
fn a_history_with_a_journal_is_not_believed() {
    let sandbox = mishap("hot-journal");
    let before = sandbox.tree("s");
    sandbox.sh("fmtx extract s -C out").exits(1).says("interrupted");
    let (later, known): (Vec<_>, Vec<_>) = sandbox.names(FILES).into_iter().partition(|name| name.contains("~later"));
    assert_eq!((later.len(), known.len(), sandbox.tree("s")), (1, 12, before));
    sandbox.ok("fmtx list s --snapshot 1 | wc -l").prints("12\n").says("interrupted");
    sandbox
        .sh(&format!("mv s/{HISTORY}-journal s/{HISTORY}-wal; fmtx snapshots s | wc -l"))
        .prints("1\n")
        .says("interrupted");
}

#[test]
fn a_backup_stopped_by_ctrl_c_is_unfinished() {
    let sandbox = mishap("ctrl-c-silent");
    sandbox.sh("fmtx list s").exits(1).says("--snapshot 1 is whole").says("--snapshot all");
    for line in ["verify s", "diff s 1 2", "snapshots s"] {
        sandbox.ok(&format!("fmtx {line}")).says("warning: s: snapshot 2 is unfinished");
    }
    let marks: Vec<_> =
        sandbox.ok("fmtx snapshots --json s").json().iter().map(|line| line.get("unfinished").cloned()).collect();
    assert_eq!(marks, [None, Some(true.into())]);
    sandbox.ok("fmtx extract s --snapshot all -C out");
    assert_eq!(sandbox.names(FILES), ["same.txt", "thesis.txt"]);
    sandbox.sh("rm -r out; fmtx extract s -C out").exits(1);
    assert_eq!(sandbox.names(FILES), ["same.txt", "thesis~snapshot-1.txt"]);
}

#[test]
fn folders_of_other_runs_come_too_unless_a_snapshot_was_asked_for() {
    let sandbox = mishap("latest-covers-one-source");
    sandbox
        .ok("fmtx extract s -C out")
        .says("note: s: from snapshot 1, as no later backup has it: home/demo/files/docs");
    assert_eq!(sandbox.names(FILES), ["docs/d.txt", "photos/p.jpg"]);
    sandbox.ok("fmtx list s --snapshot latest").prints("home/demo/files/photos/p.jpg\n").says_nothing();
    let every_way =
        "fmtx compare s out && fmtx cat s '*/d.txt' > d && cmp d out/home/demo/files/docs/d.txt && cp -r s t";
    sandbox.ok(every_way);
    for line in ["list s", "list -r s", "list s --with t", "export s | tar t"] {
        sandbox.ok(&format!("fmtx {line} | grep -c 'docs/d.txt\\|photos/p.jpg'")).prints("2\n");
    }
}

#[test]
fn the_snapshots_are_the_union_of_all_histories() {
    for (name, keys) in [
        ("moved-store-plain", ""),
        ("new-pc-json", "--key-file key.json"),
        ("moved-store-encrypted", "--key-file key.json --key-file key2.txt"),
    ] {
        let sandbox = mishap(name);
        sandbox.ok(&format!("fmtx snapshots s {keys} | wc -l; fmtx verify -q s {keys}")).prints("2\n").says_nothing();
        sandbox.ok(&format!("fmtx extract s {keys} --snapshot 1 -C out")).says_nothing();
        assert_eq!(sandbox.names(FILES), ["keep.txt", "old.txt"]);
    }
}

#[test]
fn a_second_key_is_asked_for_and_is_no_damage() {
    let sandbox = mishap("moved-store-encrypted");
    let words = "under a key that was not given (the store was set up as moved and as store)";
    sandbox.sh("fmtx extract s --key-file key.json -C out").exits(4).says(words);
    sandbox.sh("fmtx extract s --key-file key2.txt --snapshot 1 -C out").exits(4).says(words);
    assert!(!sandbox.path("out").exists());
    sandbox.sh("fmtx verify s --key-file key.json").exits(4).prints("2 intact, 0 damaged, 0 without a checksum\n");
    sandbox.ok("fmtx extract s --key-file key.json --snapshot 1 -C out").says(words);
}

#[test]
fn a_file_that_changed_during_the_backup_is_called_that() {
    let sandbox = mishap("grown-file-longer");
    sandbox
        .ok("fmtx cat s | wc -c; fmtx verify s")
        .prints("3794\n1 intact, 0 damaged, 0 without a checksum\n")
        .says("during the backup");
    mishap("grown-file").sh("fmtx extract s -C out").exits(1).says("during the backup");
    for form in Form::all().filter(|form| !form.without_iv && !form.published) {
        for (stored, code) in [(&b"first and more"[..], 0), (b"fir", 1), (b"other and more", 1)] {
            let stored = if form.gzipped { gzip(stored) } else { stored.into() };
            sandbox.write("a", seal(&preamble("f", sha256(b"first"), 5, form.gzipped), &stored, form));
            sandbox.sh("fmtx cat a --key-file key").exits(code).says("during the backup");
        }
    }
}

#[test]
fn the_history_proves_a_file_whatever_byte_before_its_content_is_garbled() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 999));
    for form in Form::all().filter(|form| !form.published) {
        // The second object proves the key.
        let [row, other] = [("/f", 2), ("/g", 3)]
            .map(|(path, skipped)| Row::stored(&sandbox.path("s"), 0, path, &content[skipped..], form));
        sandbox.write(format!("s/{HISTORY}"), json_history(&[&[row.clone(), other]]));
        let whole = object("f", &content[2..], form);
        for offset in sampled(7, (0..140).step_by(3)) {
            sandbox.write(row.location(&sandbox.path("s")), &whole).flip(row.location(&sandbox.path("s")), offset);
            let run = sandbox.sh("fmtx cat s f --key-file key");
            assert!(
                run.code <= 1
                    && run.stdout == content[2..]
                    && !run.stderr.contains("a spare")
                    && !run.stderr.contains("doubtful"),
                "{form:?} at {offset}: {}",
                run.stderr
            );
        }
        sandbox.ok("rm -r s");
    }
}

#[test]
fn what_a_killed_backup_left_does_not_spoil_a_sound_store() {
    let sandbox = Sandbox::new();
    let stored = Row::stored(&sandbox.path("s"), 0, "/f", &[7; 999], Form::default());
    sandbox.write(format!("s/00/{}.atbak", "0".repeat(64)), &object("f", &[7; 999], Form::default())[..500]);
    sandbox.write(format!("s/{HISTORY}"), json_history(&[&[stored], &[Row::unchanged("/f", &[7; 999])]]));
    assert_eq!(sandbox.ok("fmtx cat s").says_nothing().stdout, [7; 999]);
    sandbox.ok("fmtx verify s").says("note: s: the history lacks 1 stored file");
}

#[test]
#[ignore = "slow"]
fn names_and_passwords_come_back_as_they_were_typed() {
    mishap("non-utf8-name").ok("fmtx list s '*caf*'").prints("home/demo/files/caf\\xe9.txt\n");
    mishap("windows-password").ok("fmtx verify s --key-file key.json --password-file typed.txt").shows("1 intact");
}

#[test]
fn drives_with_one_top_folder_stay_apart_also_across_snapshots() {
    let sandbox = Sandbox::new();
    let [c, d] = [r"C:\Work\f", r"D:\Work\f"]
        .map(|path| Row::stored(&sandbox.path("s"), 0, path, &path.as_bytes()[..1], Form::default()));
    let unchanged = |row: &Row| Row { digest: None, object: None, unchanged: true, ..row.clone() };
    let backups = [&[d.clone(), c.clone()][..], &[unchanged(&c), unchanged(&d)], &[unchanged(&d)]];
    sandbox.write(format!("s/{HISTORY}"), json_history(&backups));
    for snapshot in ["1", "2", "all"] {
        sandbox.ok(&format!("fmtx cat s Work/f Work~D/f --snapshot {snapshot}")).prints("CD").says("is called Work~D");
    }
    sandbox.ok("fmtx cat s Work/f").prints("D");
}

#[test]
fn all_takes_the_newest_version_that_was_backed_up() {
    let sandbox = Sandbox::new();
    let stored =
        |path: &str, content: &[u8]| Row::stored(&sandbox.path("s"), content[0], path, content, Form::default());
    let failed = |path: &str| Row { path: path.into(), ..Row::default() };
    let backups = [
        &[stored("/gone", b"1"), stored("/edited", b"2"), stored("/locked", b"3")][..],
        &[stored("/edited", b"4"), failed("/locked"), failed("/never")],
    ];
    sandbox.write(format!("s/{HISTORY}"), json_history(&backups));
    sandbox.ok("fmtx cat s --snapshot all gone edited locked").prints("143").says("this version is from snapshot 1");
    sandbox
        .sh("fmtx list s --snapshot all")
        .exits(1)
        .prints("edited\nnever\ngone\nlocked\n")
        .says("never: the backup failed");
    storage().ok("fmtx list s --snapshot all | sort | uniq -u | wc -l").prints("441\n").says_nothing();
}

#[test]
fn a_history_is_known_by_its_content_and_checked_against_its_object() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r --no-preserve=mode fixtures/atbak/key/store s; cp fixtures/atbak/key/exported.json key");
    sandbox.ok(&format!("sed -i s/todo.txt/tod0.txt/ s/{HISTORY}"));
    sandbox.sh("fmtx extract --json s --key-file key -C out").exits(1).finds("history-damaged repaired");
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
    sandbox
        .ok("(cd s/.atbu/*/ && rm *.0* && mv demo.atbuinf pc-20240101-120000.atbuinf); fmtx snapshots s | wc -l")
        .prints("3\n")
        .says_nothing();
}

#[test]
fn a_dry_run_sees_what_is_missing() {
    let sandbox = storage();
    sandbox
        .sh("rm -r s/content/69; fmtx extract --json --dry-run s logs")
        .exits(1)
        .finds("logs/server.log missing lost");
    mishap("ctrl-c-silent")
        .sh("rm -r s/56; fmtx extract --json --dry-run s --snapshot 1")
        .exits(1)
        .finds("home/demo/files/thesis.txt missing lost");
}

#[test]
fn copies_and_sidecars_of_a_snapshot_are_no_snapshots() {
    let sandbox = storage();
    sandbox.ok(&format!(
        "f={LATEST}; head -c 8192 $f > $f.part; cp $f \"$f (1)\"; sha256sum $f > $f.sha256; cp $f $f.new"
    ));
    sandbox.ok("fmtx snapshots s | wc -l; fmtx extract s -C out").prints("3\n").says_nothing();
    assert_eq!(sandbox.ok("fmtx verify s").says("30.new: an unfinished backup left").stderr.lines().count(), 1);
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    sandbox.ok(&format!("fmtx list {LATEST}.new")).says("unfinished");
    sandbox
        .sh(&format!("mv {LATEST} whole; rm {LATEST}?\\(1\\); fmtx verify --json s"))
        .exits(1)
        .finds("truncated incomplete");
    sandbox.ok(&format!("mv whole '{LATEST} (1)'; fmtx verify --json s")).finds("missing none");
}

#[test]
fn a_short_copy_mends_a_snapshot_and_never_hides_its_loss() {
    let sandbox = storage();
    sandbox.ok(&format!("f={LATEST}; head -c 12288 $f > $f.part"));
    sandbox.flip(LATEST, 9000).sh("fmtx extract --json s -C out").exits(1).finds("checksum-mismatch repaired");
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    sandbox.change(LATEST, |bytes| bytes[4096..].fill(0)).sh("fmtx list s").exits(1).says("its entries are lost");
}

#[test]
fn a_year_out_of_reach_may_hold_the_latest() {
    let sandbox = storage();
    sandbox.sh("mv s/db/2024 .; ln -s gone s/db/2024; fmtx list s").exits(3).prints("").says("db/2024: cannot read");
    sandbox.ok("fmtx list s --snapshot 2023-12-31T23:58").says("db/2024");
    sandbox.sh("fmtx verify s").exits(1);
    sandbox
        .ok("rm -r s/db/202*; mv 2024 s/db; ln -s gone s/db/2023; fmtx list s | wc -l")
        .prints("440\n")
        .says("db/2023");
}

#[test]
fn the_index_tells_of_a_latest_snapshot_that_is_gone() {
    let sandbox = storage();
    sandbox.sh("rm s/db/2024/*; fmtx extract --json s -C out").exits(1).finds("history-lost incomplete");
    sandbox.ok("fmtx list s --snapshot 1").says_nothing();
}

#[test]
fn a_spare_stands_in_for_a_rotten_content() {
    let sandbox = storage();
    let content = "s/content/cc/b7/2034f729cc11495fcf0f09e4d1557ca3a9e7203526507105042a4ca35abf";
    sandbox.ok(&format!("echo > {content}00; cp {content} {content}01; fmtx verify -q s")).says_nothing();
    for mishap in ["echo >>", "rm"] {
        let line = format!("{mishap} {content}; fmtx cat s notes/new.txt | cmp - {content}01");
        sandbox.sh(&line).exits(1).prints("").says("repaired from a spare");
    }
}

fn crashed() -> Database {
    let mut database = stock(20);
    database.delete(3);
    (20..40).for_each(|number| database.insert(stock_item(number)));
    database
}

#[test]
fn a_database_whose_v_was_put_back_is_read_as_left_open() {
    let (sandbox, mut database) = (Sandbox::new(), crashed());
    database.bytes.resize(4096, 0);
    let as_it_crashed = sandbox.write("a", &database.bytes).sh("fmtx cat a").exits(1).text();
    sandbox
        .change("a", |bytes| bytes[2] = b'v')
        .sh("fmtx cat a")
        .exits(1)
        .prints(&as_it_crashed)
        .says("marked as closed");
    assert!(as_it_crashed.lines().count() >= 40);
}

#[test]
fn records_up_to_the_end_and_zeros_in_the_data_area_are_losses() {
    let (sandbox, mut database) = (Sandbox::new(), crashed());
    sandbox.write("a", &database.bytes[..database.bytes.len() - 9]);
    sandbox.sh("fmtx cat a").exits(1).says("the disk").says("\n  lost ");
    database.bytes.resize(4096, 0);
    sandbox.write("a", &database.bytes).sh("fmtx cat a").exits(1).loses_nothing();
    sandbox.change("a", |bytes| bytes[300..600].fill(0));
    sandbox.sh("fmtx cat a").exits(1).says("are zeros").says("\n  lost ");
}

#[test]
fn an_export_says_where_import_will_stop_and_fits_its_names() {
    let sandbox = Sandbox::new();
    let cases = [
        (text(&"\"".repeat(126)), 1e-38, ""),
        (text(&"\"".repeat(127)), 0.0, "row 2, whose t$ has a text of over 253 bytes"),
        (text("a\tb"), 0.0, "row 2, whose t$ has a control character"),
        (text(""), -9e-39, "row 2, whose n has a number below 1e-38"),
    ];
    for (cell, number, words) in cases {
        let mut database = Database::new(&["t$", "n"], 1);
        database.insert(vec![text("fine"), Value::Number(1.0)]);
        database.insert(vec![cell, Value::Number(number)]);
        database.close();
        let run = sandbox.write("a", &database.bytes).ok("fmtx cat --table exp a").says(words);
        assert_eq!(run.stderr.is_empty(), words.is_empty());
    }
    let fields = "--fields 'a_very_long_name$,qty,A_very_long_name$,qty'";
    sandbox
        .ok(&format!("fmtx cat --table exp --all-records {fields} fixtures/sample_dbf | head -n 1"))
        .prints("\"_status$\",\"_offset\",\"a_very_long_$\",\"qty\",\"A_very_long2$\",\"qty2\"\n")
        .says("the field qty is called qty2");
}

#[test]
fn repair_warns_past_what_archive_opens() {
    let (sandbox, mut database) = (Sandbox::new(), Database::new(&["n"], 1));
    (1..=10_831).for_each(|number| database.insert(vec![Value::Number(number.into())]));
    assert!(!sandbox.write("a", &database.bytes).sh("fmtx repair a -o b").stderr.contains("10,831"));
    database.insert(vec![Value::Number(10_832.0)]);
    sandbox.write("a", &database.bytes).sh("fmtx repair a -o c").says("more than 10,831");
}

#[test]
fn sound_wrappers_are_read_or_refused_by_name() {
    let sandbox = Sandbox::new();
    for packer in ["xz --delta --x86 --lzma2=preset=0", "xz --lzma2=preset=0,dict=192MiB", "zstd --long=31", "bzip2"] {
        if sandbox.has_program(packer.split(' ').next().unwrap()) {
            let line = format!("cat fixtures/sample.kiss | {packer} > a; truncate -s +999 a; fmtx verify a");
            sandbox.ok(&line).says_nothing();
        }
    }
    if sandbox.has_program("zstd") && sandbox.has_program("xz") {
        sandbox.sh("cat key | zstd --long=31 > a; ulimit -d 131072; fmtx list a").exits(3).says("past the limit");
        sandbox.sh("xz -F lzma < fixtures/sample.kiss | fmtx list -").exits(3).says(".lzma");
    }
    for (magic, name) in [(&b"\x1f\x9d\x90"[..], "(.Z)"), (b"\x04\x22\x4d\x18", "lz4"), (b"LZIP\x01", "lzip")] {
        sandbox.write("a", [magic, &noise(1, 99)].concat()).sh("fmtx list a").exits(3).says(name);
    }
}

#[test]
fn a_first_part_names_the_next_and_a_tape_may_be_followed_by_zeros() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("split -b 2000 fixtures/sample.kiss a.; fmtx list a.aa")
        .exits(1)
        .says("a.ab the next; join them with: cat 'a.'?? > whole");
    sandbox.ok("cp fixtures/sample.kiss b.001; cp b.001 b.002; fmtx list b.001").says_nothing();
    sandbox.write("tape", build(&[("f", "x")], Reading { tape: true, ..Reading::default() }).0);
    for padding in [512, 1, 300_000] {
        sandbox.ok(&format!("truncate -s +{padding} tape; fmtx cat tape")).prints("x").says_nothing();
    }
}

#[test]
fn damage_outlives_a_closed_pipe() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp --no-preserve=mode fixtures/sample.kiss a; mkfifo p");
    sandbox.flip("a", 515);
    for command in
        ["verify a", "verify --json a", "inspect a", "export a", "cat fixtures/crashed_dbf", "create - a absent"]
    {
        sandbox.sh(&format!("exec 3<> p 4> p 3<&-; fmtx {command} >&4")).exits(1);
    }
}
