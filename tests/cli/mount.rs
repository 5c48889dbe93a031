//! Real mounts, each in a namespace of its own.

use std::time::Duration;

use crate::privacy::{PRIVATE, modes};
use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::bucket::{Bucket, Conduct, Setup};
use crate::support::ebakup::Storage;
use crate::support::kiss::archive;
use crate::support::{gzip, noise};

const STORAGE: &str = "fixtures/ebakup/storage";
/// `up COMMAND` runs that until `m` is mounted, and `down` unmounts it and exits as the command did.
const HELPERS: &str = r#"
up() { "$@" & pid=$!; until grep -q " $PWD/m " /proc/self/mounts; do kill -0 $pid 2> /dev/null || { wait $pid; exit; }; sleep 0.02; done; }
down() { umount m; wait $pid; }
trap 'kill $pid 2> /dev/null' EXIT
"#;

/// `None`, after saying so, if nothing can be mounted here.
fn in_namespace(sandbox: &Sandbox, script: &str) -> Option<Run> {
    sandbox.write("script", format!("{HELPERS}{script}"));
    let has_fuse = sandbox.has("root and FUSE", "test -w /dev/fuse && unshare -m true && command -v fusermount3");
    has_fuse.then(|| sandbox.sh("unshare -m bash -o pipefail script"))
}

/// Exits as `line` does if that fails, and else as fmtx does.
fn mounted(sandbox: &Sandbox, arguments: &str, line: &str) -> Option<Run> {
    in_namespace(sandbox, &format!("up fmtx mount {arguments}\n({line}) || exit 99\ndown"))
}

#[test]
fn two_damaged_copies_are_served_as_one() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -rL --no-preserve=mode {STORAGE} a; cp -r a b"));
    sandbox.ok("find a/content -type f | sort | sed -n 1~2p | xargs truncate -s 1");
    sandbox.ok("find b/content -type f | sort | sed -n 2~2p | xargs rm");
    let Some(run) = mounted(&sandbox, "a m --with b", "cp -a m/latest out") else { return };
    run.exits(1).says("repaired from b");
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
}

#[test]
fn encrypted_entries_are_shown_as_private() {
    for option in ["", "--snapshot 1", "-r"] {
        let arguments = format!("fixtures/atbak/key/store m --key-file fixtures/atbak/key/exported.json {option}");
        let Some(run) = mounted(&Sandbox::new(), &arguments, &modes("m")) else { return };
        run.exits(0).prints(PRIVATE);
    }
}

#[test]
fn a_large_encrypted_file_is_served_from_an_encrypted_temporary_file() {
    let (sandbox, content) = (Sandbox::new(), b"TOPSECRET".repeat(50_000));
    sandbox.write("a", object("f", &content, Form::ENCRYPTED)).write("f", content);
    let spools = "find /proc/$pid/fd -lname '*(deleted)'";
    let line = format!("cmp f m/f && test -n \"$({spools})\" && ! grep -q TOPSECRET $({spools})");
    let Some(run) = mounted(&sandbox, "a m --key-file key", &line) else { return };
    run.exits(0);
}

#[test]
fn each_snapshot_is_a_folder_with_what_extract_would_write() {
    let sandbox = Sandbox::new();
    let line = "ls m && for n in 1 2 3; do cp -a m/${n}_* $n; done && cp -a m/latest m/all . && ! touch m/all/new 2> /dev/null";
    let Some(run) = mounted(&sandbox, &format!("{STORAGE} m"), line) else { return };
    run.exits(0).prints("1_2023-12-31_235810\n2_2024-02-29_080000\n3_2024-11-05_173045\nall\nlatest\n");
    for (folder, recorded) in [("1", 1), ("2", 2), ("3", 3), ("latest", 3)] {
        sandbox.assert_tree(folder, &format!("ebakup/snapshot{recorded}.json"), 0);
    }
    sandbox.ok(&format!("fmtx extract {STORAGE} --snapshot all -C out"));
    assert_eq!(sandbox.tree("all"), sandbox.tree("out"));
}

#[test]
fn diff_rsync_and_grep_work_on_every_kind_of_input() {
    for input in [
        "fixtures/atbak/key/store --key-file fixtures/atbak/key/exported.json --snapshot 2",
        "fixtures/sample.kiss --exclude '*.png'",
        "fixtures/sample_dbf --table jsonl",
        "fixtures/sample.atbak",
        "fixtures/sample.mdv -r",
    ] {
        let sandbox = Sandbox::new();
        let line = format!(
            "fmtx extract {input} -C out && diff -r m out && rsync -a m/ copy && diff -r copy out && \
             diff <(cd m; grep -rc e | sort) <(cd out; grep -rc e | sort) && find m -type f | grep -q ."
        );
        if sandbox.has_program("rsync")
            && let Some(run) = mounted(&sandbox, &format!("{input} m"), &line)
        {
            run.exits(0);
        }
    }
}

#[test]
fn a_bad_file_gives_no_byte_is_named_once_and_makes_the_exit_1() {
    let sandbox = Sandbox::new();
    let store = sandbox.path("s");
    let files = [("/small", 999), ("/large", 999_999), ("/good", 5)];
    let mut rows = files.map(|(path, size)| Row::stored(&store, 0, path, &noise(1, size), Form::ENCRYPTED)).to_vec();
    sandbox.flip(rows[0].location(&store), 900).flip(rows[1].location(&store), 999_000);
    rows.push(Row { path: "/failed".into(), ..Row::default() });
    sandbox.write(store.join(HISTORY), json_history(&[&rows, &rows]));
    let line = "cd m/latest; for f in small large failed small good; do head -c 9 $f | wc -c; done";
    if let Some(run) = mounted(&sandbox, "s m --key-file key", line) {
        let run =
            run.exits(1).prints("0\n0\n0\n0\n5\n").says("latest/failed: the backup failed").says("lost        3 files");
        assert_eq!((run.stderr.matches("Input/output").count(), run.stderr.matches("latest/small").count()), (4, 1));
    }
    if let Some(run) = mounted(&sandbox, "s m --key-file key", "cat m/1_*/good > /dev/null; ls -lR m > /dev/null") {
        run.exits(0).says_nothing();
    }
}

#[test]
fn a_snapshot_is_read_only_when_it_is_entered() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r --no-preserve=mode {STORAGE} s; truncate -s 4100 s/db/2023/*"));
    if let Some(run) = mounted(&sandbox, "s m", "ls -l m m/2_* > /dev/null") {
        run.exits(0).says_nothing();
        mounted(&sandbox, "s m", "ls m/1_*").unwrap().exits(1).says("db/2023");
    }
}

#[test]
fn more_snapshots_and_files_than_are_kept_read_right_from_many_readers() {
    let sandbox = Sandbox::new();
    let version =
        |day: u8| [Row::stored(&sandbox.path("s"), day, "/d/f", &noise(day.into(), 300_000), Form::ENCRYPTED)];
    let backups: Vec<_> = (0..50).map(version).collect();
    sandbox.write(format!("s/{HISTORY}"), json_history(&backups.iter().map(|rows| &rows[..]).collect::<Vec<_>>()));
    sandbox.write("ends", (0..50).flat_map(|day| noise(day, 300_000).split_off(299_000)).collect::<Vec<_>>());
    let line = "for n in 1 2 3 4; do tail -qc 1000 m/[0-9]*/d/f | cmp - ends & done; wait; ls m | head -n 1; ls tmp";
    if let Some(run) = in_namespace(
        &sandbox,
        &format!("mkdir tmp; ulimit -n 64; TMPDIR=tmp up fmtx mount s m --key-file key; ({line}); down"),
    ) {
        run.exits(0).says_nothing().prints("01_2024-01-01_000000\n");
    }
}

#[test]
fn a_slow_file_holds_up_no_other() {
    let sandbox = Sandbox::new();
    let rows =
        ["/slow", "/quick"].map(|path| Row::stored(&sandbox.path("s"), 0, path, path.as_bytes(), Form::default()));
    sandbox.write(format!("s/{HISTORY}"), json_history(&[&rows]));
    let script = format!(
        "up strace -qq -f -o log -P {} -e trace=openat -e inject=openat:delay_exit=3s fmtx mount s m
         cat m/latest/slow & sleep 0.3; cat m/latest/quick; wait $!; down",
        rows[0].location(&sandbox.path("s")).canonicalize().unwrap().display()
    );
    if sandbox.has("strace", "strace -qq -o /dev/null true")
        && let Some(run) = in_namespace(&sandbox, &script)
    {
        run.exits(0).prints("/quick/slow");
    }
}

#[test]
fn a_signal_leaves_no_mount_for_root_or_an_ordinary_user() {
    // A device of its own, as this machine's may be root's alone.
    let setup = "chmod 777 .; mkdir -p dev m; chown 65534 m; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229
        mount --bind dev/fuse /dev/fuse; cp $(command -v fmtx) dev";
    for user in ["", "setpriv --reuid 65534 --regid 65534 --clear-groups"] {
        for (signal, code) in [("TERM", 143), ("INT", 130)] {
            let sandbox = Sandbox::new();
            sandbox.write("a", archive(&[("d/f", "text")]));
            let script = format!(
                "{setup}; up {user} env --default-signal=INT dev/fmtx mount a m; {user} cat m/d/f
                 {user} sh -c 'cd m/d; touch $OLDPWD/in; exec sleep 9' > /dev/null 2>&1 & until test -e in; do sleep 0.02; done
                 kill -{signal} $pid; wait $pid; echo \" $?\"; kill $!; ! grep \" $PWD/m \" /proc/self/mounts"
            );
            if let Some(run) = in_namespace(&sandbox, &script) {
                run.exits(0).prints(&format!("text {code}\n"));
            }
        }
    }
    let sandbox = Sandbox::new();
    let without = "mount --bind /dev/null $(command -v fusermount3); FUSERMOUNT_PATH=/absent";
    let script = format!("{setup}; cp fixtures/sample.kiss a; {without} setpriv --reuid 65534 dev/fmtx mount a m");
    if let Some(run) = in_namespace(&sandbox, &script) {
        run.exits(3).says("install the package fuse3");
    }
}

#[test]
fn nothing_is_mounted_under_a_wrong_key_or_over_the_input() {
    let sandbox = Sandbox::new();
    sandbox.sh("fmtx mount fixtures/atbak/key/store m --key-file key").exits(4);
    assert!(!sandbox.path("m").exists());
    sandbox.sh("mkdir d; cp fixtures/sample.kiss d; fmtx mount d/sample.kiss d").exits(2).says("would hide the input");
    sandbox.sh("fmtx mount d/sample.kiss key").exits(2).says("it is no folder");
}

#[test]
fn an_unusable_tmpdir_costs_only_large_files_and_is_no_loss() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("large", noise(1, 200_000)), ("small", b"text".into())]));
    if let Some(run) = in_namespace(&sandbox, "TMPDIR=absent up fmtx mount a m; cat m/large m/small; down") {
        let run = run.exits(3).says("warning: a: large: ").says("absent (TMPDIR)").prints("text");
        assert!(!run.stderr.contains("lost"), "{}", run.stderr);
    }
}

#[test]
fn an_unusable_tmpdir_is_exit_3_for_a_bucket_as_for_a_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("d/large.kiss.gz", gzip(&archive(&[("f", noise(1, 2 << 20))])[..]));
    sandbox.write("d/small.kiss", archive(&[("f", "text")]));
    let bucket = Bucket::serve(sandbox.path("d"), Setup { page: 7, delay: Duration::ZERO }, |_| Conduct::Answer);
    for input in ["d", "s3://b"] {
        let mount = format!("env -i \"PATH=$PATH\" {} TMPDIR=absent fmtx mount -r {input} m", bucket.variables());
        if let Some(run) = in_namespace(&sandbox, &format!("up {mount}; cat m/small.kiss/f; down")) {
            let run = run.exits(3).says("absent (TMPDIR)").prints("text");
            assert!(!run.stderr.contains("damage"), "{input}: {}", run.stderr);
        }
    }
}

#[test]
fn a_small_tmpdir_makes_it_free_its_cache() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..12).map(|number| (format!("f{number:02}"), noise(number, 1 << 20))).collect();
    sandbox.write("a", archive(&files));
    let script = "mkdir tmp; mount -t tmpfs -o size=4m none tmp; TMPDIR=tmp up fmtx mount a m; cat m/*; down";
    if let Some(run) = in_namespace(&sandbox, script) {
        assert!(run.exits(0).says_nothing().stdout == Vec::from_iter(files.into_iter().flat_map(|(_, bytes)| bytes)));
    }
}

#[test]
fn more_files_may_be_open_than_the_soft_limit_allows() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&Vec::from_iter((0..100).map(|number| (number.to_string(), noise(1, 200_000))))));
    let script =
        "up prlimit --nofile=40:1000 fmtx mount a m; (for f in m/*; do exec {n}< $f || exit; done; echo open); down";
    if let Some(run) = in_namespace(&sandbox, script) {
        run.exits(0).says_nothing().prints("open\n");
    }
}

#[test]
fn snapshots_that_together_exceed_a_cap_on_memory_are_read_in_turn() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for number in 0..60_000 {
        storage.file(0, format!("photograph {number}"), "x");
    }
    storage.finish();
    for day in 0..11 {
        storage.snapshot_of_day(day);
    }
    let script = "up prlimit --data=100000000 fmtx mount s m; cat m/[0-9]*/'photograph 7'; down";
    if let Some(run) = in_namespace(&sandbox, script) {
        run.exits(0).says_nothing().prints(&"x".repeat(12));
    }
}
