//! The versions from other backups that `extract` puts beside what is lost.

use std::fs;

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::ebakup::{Storage, content_path};

const FIRST_DAY: &str = "s/db/2016/01-01T03:00";
const SECOND_DAY: &str = "s/db/2016/01-02T03:00";
const THIRD_DAY: &str = "s/db/2016/01-03T03:00";

/// An ebakup storage with a snapshot for each content of the file `name`.
fn versions(name: &str, contents: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for (day, content) in (0..).zip(contents) {
        storage.entries.clear();
        storage.file(0, name, content).file(0, "x", "x").snapshot_of_day(day);
    }
    storage.finish();
    sandbox.ok("rm -r s/db/2015; cp -r s sound");
    sandbox
}

fn lose(sandbox: &Sandbox, content: &str) {
    fs::remove_file(content_path(&sandbox.path("s"), content.as_bytes())).unwrap();
}

fn contents(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let files = sandbox.files(folder).into_iter();
    files.map(|(name, content)| format!("{name}={}", String::from_utf8_lossy(&content))).collect()
}

#[test]
fn the_newest_sound_version_comes_however_far_back_it_lies() {
    let sandbox = versions("thesis.txt", &["v1", "v2", "v2", "v3", "v4", "v5", "v6", "v7", "v8", "v8"]);
    for content in ["v3", "v4", "v5", "v6", "v8"] {
        lose(&sandbox, content);
    }
    sandbox.write(content_path(&sandbox.path("s"), b"v7"), "??").ok("cp -r s t; mkdir in; tar cf in/s.tar -C s .");
    for (options, folder) in
        [("s", ""), ("s --snapshot all", ""), ("s -j 1", ""), ("s --with t", ""), ("-r in", "/s.tar")]
    {
        let run = sandbox.sh(&format!("rm -rf out; fmtx extract {options} -C out")).exits(1);
        run.says("older version: --snapshot 3").says("side files  1 file").says("lost        1 file");
        assert_eq!(contents(&sandbox, &format!("out{folder}")), ["thesis~snapshot-3.txt=v2", "x=x"], "{options}");
    }
    sandbox.sh("fmtx extract s --no-partial -C none; ls none").prints("x\n").says("older version: --snapshot 3");
    sandbox.sh("fmtx cat s thesis.txt").exits(1).prints("").says("older version: --snapshot 3");
}

#[test]
fn a_side_file_is_planned_and_listed_as_any_entry_but_under_its_own_path() {
    let sandbox = versions("a.txt", &["one", "two"]);
    lose(&sandbox, "two");
    sandbox.sh("fmtx extract s --dry-run -C out").exits(1).prints("a~snapshot-1.txt\nx\n");
    for outcome in ["restored", "present"] {
        let lines = sandbox.sh("fmtx extract s a.txt --json -C out").exits(1).json();
        let entries = lines.iter().filter(|line| line["type"] == "entry");
        let shown = |line: &serde_json::Value| {
            ["path", "outcome", "written", "tag"].map(|key| line[key].as_str().unwrap_or("-")).join(" ")
        };
        let side = format!("a~snapshot-1.txt {outcome} a~snapshot-1.txt snapshot-1");
        assert_eq!(Vec::from_iter(entries.map(shown)), ["a.txt lost - -", &side]);
    }
}

#[test]
fn an_older_version_is_mended_and_keeps_its_tag_under_a_long_name() {
    let sandbox = versions(&format!("{}.txt", "n".repeat(251)), &["one", "two"]);
    lose(&sandbox, "two");
    sandbox.write(content_path(&sandbox.path("s"), b"one"), "One").sh("fmtx extract s -C out").exits(1).says("mended");
    sandbox.ok("cat out/n*~snapshot-1.txt").prints("one");
}

#[test]
fn a_side_file_replaces_nothing_and_takes_no_entrys_name() {
    let sandbox = versions("a", &["one", "two"]);
    lose(&sandbox, "two");
    for option in ["", "--update", "--overwrite"] {
        sandbox
            .write("out/a~snapshot-1", "mine")
            .sh(&format!("fmtx extract s -C out {option}"))
            .exits(1)
            .says("move the existing file");
        assert_eq!(contents(&sandbox, "out"), ["a~snapshot-1=mine", "x=x"]);
    }
    let mut storage = Storage::new(sandbox.path("s"));
    storage.file(0, "a", "three").file(0, "a~snapshot-1", "gone").snapshot_of_day(1);
    lose(&sandbox, "three");
    lose(&sandbox, "gone");
    sandbox.sh("fmtx extract s -C new").exits(1);
    assert_eq!(contents(&sandbox, "new"), ["a~snapshot-1~2=one"]);
}

#[test]
fn a_note_names_the_side_files_that_a_restored_file_makes_needless() {
    let sandbox = versions("a.txt", &["one", "two, too"]);
    sandbox.write(content_path(&sandbox.path("s"), b"two, too"), "two").sh("fmtx extract s -C out").exits(1);
    sandbox.sh("fmtx extract s -C out --json").exits(1).says("kept as .partial").shows(r#""outcome":"partial""#);
    sandbox.write("out/a~later.txt", "newer");
    let run = sandbox
        .ok("fmtx extract sound -C out")
        .says("a.txt.partial is no longer")
        .says("a~snapshot-1.txt is no longer");
    assert_eq!((run.stderr.lines().count(), sandbox.names("out").len()), (2, 5));
    sandbox.ok("fmtx extract sound -C out").says_nothing();
}

/// Three snapshots of a private folder, with one entry a block. The first has other contents.
fn three_days() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.block_size = 512;
    storage.with(&["unix-access:0700"]);
    for (day, version) in (0..).zip(["old", "new", "new"]) {
        storage.entries.clear();
        storage.folder(8, 0, "d");
        for name in ["a", "b", "c"] {
            storage.file(8, name.repeat(220), format!("{version} {name}"));
        }
        storage.snapshot_of_day(day);
    }
    storage.finish();
    sandbox.ok("rm -r s/db/2015");
    sandbox
}

fn restored(sandbox: &Sandbox, options: &str) -> Vec<String> {
    sandbox.sh(&format!("rm -rf out; fmtx extract s -C out {options}")).exits(1);
    let short = |line: String| ["a", "b", "c"].iter().fold(line, |line, name| line.replace(&name.repeat(220), name));
    contents(sandbox, "out").into_iter().map(short).collect()
}

#[test]
fn the_files_of_a_lost_block_come_from_the_snapshots_before() {
    let sandbox = three_days();
    let wipe = |file: &str, block: usize| sandbox.change(file, |bytes| bytes[512 * block..][..512].fill(0));
    wipe(THIRD_DAY, 3);
    assert_eq!(restored(&sandbox, ""), ["d/a=new a", "d/b~snapshot-2=new b", "d/c=new c"]);
    assert_eq!(restored(&sandbox, "'d/b*'"), ["d/b~snapshot-2=new b"]);
    assert_eq!(restored(&sandbox, "--exclude 'd/b*'"), ["d/a=new a", "d/c=new c"]);
    assert_eq!(restored(&sandbox, "--no-partial"), ["d/a=new a", "d/c=new c"]);

    let length = sandbox.read(THIRD_DAY).len();
    sandbox.ok(&format!("tar cf s.tar {THIRD_DAY} s/content s/db/main {SECOND_DAY}"));
    sandbox.write(
        "map",
        format!("0 +\n0 512 +\n512 {length} -\n{} {} +\n", 512 + length, sandbox.read("s.tar").len() - 512 - length),
    );
    sandbox.sh("fmtx extract s.tar --mapfile map -C holes; ls holes/d | grep -c '~snapshot-1$'").prints("3\n");

    // With nothing left of the list, no file has its real name, and the folder is as private as it was.
    sandbox.write(THIRD_DAY, "");
    lose(&sandbox, "new c");
    wipe(SECOND_DAY, 3);
    assert_eq!(restored(&sandbox, ""), ["d/a~snapshot-2=new a", "d/b~snapshot-1=old b", "d/c~snapshot-1=old c"]);
    sandbox.ok("stat -c %a out/d").prints("700\n");
    sandbox.write(FIRST_DAY, "").write(SECOND_DAY, "").sh("fmtx extract s -C out").exits(3);
}

/// An ATBU store of two backups as a bucket has it: its history is only in objects. Returns the second's rows too.
fn in_a_bucket(form: Form) -> (Sandbox, [Row; 3]) {
    let sandbox = Sandbox::new();
    let stored =
        |salt, path: &str, content: &str| Row::stored(&sandbox.path("s"), salt, path, content.as_bytes(), form);
    let first = [stored(0, "/a.txt", "one")];
    let second = [stored(1, "/a.txt", "two"), stored(1, "/b.txt", "one"), stored(1, "/c.txt", &"c".repeat(99))];
    for (name, backups) in [("000000", &[&first[..]][..]), ("000100", &[&first, &second])] {
        sandbox
            .write(format!("s/zz-backup-info-20240101-{name}.atbuinf"), object(HISTORY, &json_history(backups), form));
    }
    (sandbox, second)
}

const NEWEST_HISTORY: &str = "s/zz-backup-info-20240101-000100.atbuinf";

#[test]
fn whole_objects_of_a_backup_without_a_history_come_as_later() {
    let (sandbox, [.., c]) = in_a_bucket(Form::ENCRYPTED);
    sandbox.change(NEWEST_HISTORY, |bytes| bytes.truncate(200));
    sandbox.change(c.location(&sandbox.path("s")), |bytes| bytes.truncate(bytes.len() - 64));
    // The history's version of a.txt is newer than the stray's, which a failed run must then have left.
    let all = ["a.txt=one", "b~later.txt=one"];
    for options in ["", "--snapshot all", "--snapshot latest"] {
        sandbox
            .sh(&format!("rm -rf out; fmtx extract s --key-file key -C out {options}"))
            .exits(1)
            .says("c~later.txt: ");
        assert_eq!(contents(&sandbox, "out"), all);
    }
    sandbox.ok("stat -c %a out/b~later.txt").prints("600\n");
    for options in ["--snapshot 1", "--no-partial"] {
        sandbox.sh(&format!("rm -rf out; fmtx extract s --key-file key -C out {options}; ls out")).prints("a.txt\n");
    }
}

#[test]
fn a_flipped_bit_in_the_newest_history_costs_no_backup() {
    for form in [Form::default(), Form::ENCRYPTED, Form { gzipped: true, ..Form::ENCRYPTED }] {
        let (sandbox, _) = in_a_bucket(form);
        let length = sandbox.read(NEWEST_HISTORY).len();
        for offset in [40, length / 2 + 100, length - 50] {
            sandbox.change(NEWEST_HISTORY, |bytes| bytes[offset] ^= 1);
            let run = sandbox.sh("rm -rf out; fmtx extract s --key-file key -C out --json").exits(1);
            assert_eq!(run.findings(), ["checksum-mismatch repaired"], "{form:?} {offset}");
            assert_eq!(sandbox.names("out"), ["a.txt", "b.txt", "c.txt"]);
            assert_eq!(sandbox.sh("fmtx verify s --key-file key --json").findings(), ["checksum-mismatch repaired"]);
            sandbox.change(NEWEST_HISTORY, |bytes| bytes[offset] ^= 1);
        }
    }
}

#[test]
fn the_order_of_recording_holds_where_the_history_is_only_in_objects() {
    let sandbox = Sandbox::new();
    let stored =
        |salt, content: &str| [Row::stored(&sandbox.path("s"), salt, "/f", content.as_bytes(), Form::default())];
    let (old, new) = (stored(0, "old"), stored(1, "new"));
    for (name, backups) in [("29990101-000000", &[&old[..]][..]), ("20240101-000100", &[&old, &new])] {
        let history =
            String::from_utf8(json_history(backups)).unwrap().replace("2024-01-01T00:00:00", "2999-01-01T00:00:00");
        sandbox.write(format!("s/zz-backup-info-{name}.atbuinf"), object(HISTORY, history.as_bytes(), Form::default()));
    }
    sandbox.ok("fmtx cat s").prints("new").says("starts in the future");
}
