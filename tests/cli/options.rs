//! An option is obeyed or refused, never dropped, however the input is reached.

use crate::sandbox::Sandbox;
use crate::support::ebakup::{SNAPSHOT, Storage};
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::qdos::{Database, Value, stock, stock_item, text};
use crate::support::qlmedia::Cartridge;

/// The backup `s` of two days, whose archive `docs/a.kiss` holds "old" and then "new". The first day also has `gone.kiss`.
fn two_days() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.folder(8, 0, "docs").file(8, "a.kiss", archive(&[("f", "old")]));
    storage.file(0, "gone.kiss", archive(&[("f", "gone")])).finish();
    storage.entries.clear();
    storage.folder(8, 0, "docs").file(8, "a.kiss", archive(&[("f", "new")])).snapshot_of_day(0);
    sandbox
}

#[test]
fn a_path_into_a_backup_refuses_any_snapshot_but_the_latest() {
    let sandbox = two_days();
    sandbox.ok("tar cf s.tar s");
    for command in ["list", "cat", "verify", "export", "extract -C out"] {
        for input in [
            "-r s/docs",
            "s/docs/a.kiss",
            "-r s/docs/a.kiss",
            "s/gone.kiss",
            "-r s.tar/s/docs",
            "--carve s/docs/a.kiss",
        ] {
            for which in ["1", "all", "2015-12-31"] {
                let run = sandbox.sh(&format!("fmtx {command} {input} --snapshot {which}"));
                run.exits(2).says("goes by its latest snapshot").says("PATH --snapshot").prints("");
            }
        }
    }
    sandbox.ok("fmtx cat -r s/docs --snapshot latest").prints("new");
    sandbox.ok("fmtx cat s docs/a.kiss --snapshot 1 | fmtx cat -").prints("old");
}

#[test]
fn a_search_refuses_a_snapshot_if_it_finds_no_backup() {
    let sandbox = two_days();
    sandbox.ok("mkdir d; cp fixtures/sample.kiss fixtures/sample.atbak fixtures/sample_dbf d");
    for command in ["list", "verify", "extract --overwrite -C out"] {
        sandbox.sh(&format!("fmtx {command} -r d --snapshot 1")).exits(2).says("no backup to take snapshot 1 from");
        sandbox.ok(&format!("fmtx {command} -r d --snapshot all && fmtx {command} -r d --snapshot latest"));
    }
    sandbox.ok("mv s d; fmtx list -r d --snapshot 1").shows("s/gone.kiss").shows("sample.csv");
}

/// Holds what each option does to `input`, when that is reached in each of the `ways`, against what it does to it directly.
#[track_caller]
fn assert_obeyed(sandbox: &Sandbox, input: &str, ways: &[&str], options: &[&str]) {
    let contents = |input: &str, option: &str| {
        let run = sandbox.sh(&format!("rm -rf out; fmtx extract {input} {option} -C out"));
        assert!(run.code <= 1, "{input} {option}: {}", run.stderr);
        let name = |path: String| path.rsplit('.').next().unwrap().rsplit('/').next().unwrap().to_owned();
        let mut files: Vec<_> = sandbox.files("out").into_iter().map(|(path, bytes)| (name(path), bytes)).collect();
        files.sort();
        files
    };
    for option in options {
        let expected = contents(input, option);
        assert!(expected != contents(input, ""), "{option} shows nothing");
        for way in ways {
            assert!(contents(way, option) == expected, "{way} {option}");
        }
    }
}

/// Puts the file or folder `d/x` into an archive and a tar, and the bytes of its files on a disk.
fn pack(sandbox: &Sandbox) {
    sandbox.ok("fmtx create a.kiss -C d x; tar cf a.tar -C d x");
    sandbox.ok("find d -type f | sort | while read -r f; do dd if=$f ibs=512 conv=sync status=none; done > disk");
}

const WAYS: [&str; 5] = ["-r d", "a.kiss/x", "a.tar", "a.tar/x", "-r a.tar"];

#[test]
fn the_options_of_a_table_reach_it_on_every_way() {
    let sandbox = Sandbox::new();
    let mut database = stock(30);
    database.insert(vec![text("=1+1"), Value::Number(1.0), text(""), Value::Number(2.0)]);
    database.delete(3);
    database.close();
    sandbox.write("d/x", &database.bytes);
    pack(&sandbox);
    let ways = [&WAYS[..], &["--carve disk", "--carve -r disk", "--carve disk/0_dbf", "--carve a.tar/x"]].concat();
    assert_obeyed(
        &sandbox,
        "d/x",
        &ways,
        &["--table jsonl", "--status deleted", "--all-records", "--raw-text", "--bom"],
    );

    let mut crashed = Database::new(&["item$", "qty", "supplier$", "price"], 1);
    for number in 0..30 {
        crashed.insert(stock_item(number));
    }
    sandbox.ok("mv d/x closed; rm a.kiss");
    pack(sandbox.write("d/x", &crashed.bytes));
    assert_obeyed(&sandbox, "d/x", &ways, &["--fields 'a$,b,c$,d'", "--fields-from closed"]);
}

#[test]
fn the_options_of_a_store_reach_it_on_every_way() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir d; cp -r --no-preserve=mode fixtures/atbak/key/store d/x");
    pack(&sandbox);
    let ways = [&WAYS[..], &["--carve disk", "--carve -r disk", "--carve disk/store"]].concat();
    let keyed = |input: &str| format!("{input} --key-file fixtures/atbak/key/exported.json");
    let ways: Vec<_> = ways.into_iter().map(keyed).collect();
    let ways: Vec<_> = ways.iter().map(String::as_str).collect();
    let options =
        ["--snapshot 1", "--snapshot all", "--no-history", "--exclude '*.txt'", "-i --exclude '*.TXT'", "'*.txt'"];
    assert_obeyed(&sandbox, &keyed("d/x"), &ways, &options);
}

#[test]
fn deleted_files_are_added_on_every_way() {
    let sandbox = Sandbox::new();
    let mut cartridge = Cartridge::new(&[("kept", b"1"), ("gone", &noise(1, 900))]);
    cartridge.delete(2);
    pack(sandbox.write("d/x", cartridge.qlay()));
    assert_obeyed(&sandbox, "d/x", &WAYS, &["--deleted"]);
}

#[test]
fn a_storage_is_used_and_guarded_on_every_way() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).folder(8, 0, "db").file(8, "main", "content").finish();
    sandbox.ok(&format!("mkdir d; cp s/{SNAPSHOT} d/x"));
    pack(&sandbox);
    for way in WAYS {
        sandbox.ok(&format!("fmtx cat {way} --storage s")).prints("content");
    }
    let replace = "fmtx extract -r d --storage s --strip-components 1 -C s --overwrite";
    sandbox.sh(replace).exits(1).says("it would replace the input");
}

#[test]
fn a_format_is_forced_on_what_is_carved_and_refused_with_a_search() {
    let sandbox = Sandbox::new();
    sandbox.ok("fmtx list --carve fixtures/sample.kiss --format kiss");
    sandbox.sh("fmtx list --carve fixtures/sample.kiss --format ebakup").exits(3);
    sandbox.sh("fmtx list -r fixtures/sample.kiss --format kiss").exits(2);
}

#[test]
fn another_formats_options_are_accepted() {
    let sandbox = Sandbox::new();
    let options = "--deleted --no-history --key-file key --storage absent --table jsonl --all-records";
    for way in ["", "-r", "--carve"] {
        let expected = sandbox.ok(&format!("fmtx list {way} fixtures/sample.kiss")).text();
        sandbox.ok(&format!("fmtx list {way} fixtures/sample.kiss {options}")).says_nothing().prints(&expected);
    }
}

#[test]
fn a_search_passes_over_its_target() {
    let sandbox = Sandbox::new();
    sandbox.write("d/a.kiss", archive(&[("inner.kiss", archive(&[("f", "1")]))]));
    sandbox.ok("fmtx extract -r d -C d/out");
    let first = sandbox.names("d");
    for target in ["d/out", "./d/../d/out/", "$PWD/d/out"] {
        sandbox.ok(&format!("fmtx extract -r d -C {target} --update")).says("d/out: not searched");
        assert_eq!(sandbox.names("d"), first);
    }
    sandbox.ok("mkdir e; cp fixtures/sample_dbf e; fmtx extract -r e -C e; ls e").prints("sample.csv\nsample_dbf\n");
}

#[test]
fn a_tilde_after_an_equals_sign_is_the_home_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("f", "1"), ("~/g", "2")])).ok("mkdir home work; cp key home");
    let fmtx = "cd work; HOME=$PWD/../home fmtx";
    sandbox.ok(&format!("{fmtx} extract ../a --directory=~/x --key-file=~/key --exclude=~/g"));
    sandbox.ok(&format!("{fmtx} extract ../a f --directory=~"));
    assert_eq!(sandbox.names("home"), ["f", "key", "x/f"]);
    sandbox.ok(&format!("mkdir 'work/~'; {fmtx} extract ../a f --directory=~/x && fmtx extract ../a f --directory=~y"));
    assert_eq!(sandbox.names("work"), ["~/x/f", "~y/f"]);
}
