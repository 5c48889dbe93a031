use crate::sandbox::Sandbox;
use crate::support::ebakup::{SNAPSHOT, Storage, blocks, content_path};

const LATEST: &str = "s/db/2024/11-05T17_30";

fn recorded() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r --no-preserve=mode fixtures/ebakup/storage s");
    sandbox
}

#[test]
fn every_recorded_snapshot_restores_exactly() {
    let sandbox = recorded();
    for (how, snapshot) in [("s --snapshot 1", 1), ("s/db --snapshot 2024/02-29T08:00", 2), ("s", 3), (LATEST, 3)] {
        sandbox.ok(&format!("chmod -fR u+w out; rm -rf out; fmtx extract {how} -C out")).says_nothing();
        sandbox.assert_tree("out", &format!("ebakup/snapshot{snapshot}.json"), 0);
    }
    sandbox.ok("fmtx verify s").prints("1316 intact, 0 damaged, 0 without a checksum\n").says_nothing();
}

#[test]
fn listing_snapshots_and_differences() {
    let sandbox = recorded();
    sandbox
        .ok("fmtx list -l s odd/relative-link")
        .shows("lrwxrwxrwx")
        .shows("odd/relative-link -> ../notes/todo.txt\n");
    sandbox
        .ok("fmtx list --json s dates/leap-year-end")
        .shows(r#""mtime":"2016-12-31T23:59:59.999999999Z","mode":"0644","owner":"root""#);
    sandbox
        .ok("fmtx snapshots --json s")
        .shows(r#"{"number":1,"id":"2023/12-31T23:58","start":"2023-12-31T23:58:10Z""#);
    sandbox
        .ok("fmtx diff s 1 latest")
        .prints("D\tnotes/gone later.txt\nA\tnotes/new.txt\nM\tnotes/todo.txt\nA\tphotos/best/copy.jpg\n");
    sandbox.sh("fmtx diff s 1 4").exits(2).says("no snapshot 4");
}

#[test]
fn a_snapshot_outside_its_storage_lists_but_needs_the_contents() {
    let sandbox = recorded();
    sandbox
        .ok(&format!("cp {LATEST} alone; fmtx list -l alone | wc -l; fmtx verify alone"))
        .shows("440\n")
        .says("only the list");
    sandbox.sh("fmtx extract alone -C out").exits(3).says("--storage");
    sandbox.ok("fmtx extract - --storage s -C out < alone");
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
}

#[test]
fn a_damaged_latest_snapshot_never_gives_way_to_an_older_one() {
    let sandbox = recorded();
    sandbox
        .change(LATEST, |bytes| bytes[..4096].fill(0))
        .sh("fmtx extract --json s -C out")
        .exits(1)
        .finds("checksum-mismatch repaired");
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    sandbox.write(LATEST, "").sh("fmtx list s").exits(3).says("--snapshot").prints("");
    sandbox.sh("fmtx snapshots s | wc -l").exits(1).prints("3\n");
}

#[test]
fn a_storage_without_one_sound_block_0_still_restores() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).file(0, "f", "x").finish();
    sandbox.flip(format!("s/{SNAPSHOT}"), 0).sh("rm s/db/main s/db/content; fmtx cat s").exits(1).prints("x");
}

#[test]
fn an_unfinished_snapshot_is_never_latest() {
    let sandbox = recorded();
    sandbox.write(
        "s/db/2025/01-01T00:00.new",
        blocks("ebakup backup data\nstart:2025-01-01T00:00:00\nnovel:1", 4096, &[]),
    );
    sandbox.ok("fmtx list s | wc -l").prints("440\n");
    sandbox.ok("fmtx list s/db/2025/*").says("no end time").says("unknown setting 'novel'");
}

#[test]
fn verify_names_each_path_and_snapshot_of_a_bad_content() {
    let sandbox = recorded();
    sandbox.flip("s/content/96/0b/3f7d71de16c819d9b559d9ee15af092d5a5c7f2b060f88e49b14260a143e", 9);
    let lines = sandbox.sh("rm s/db/main; fmtx verify --json s").exits(1).json();
    let about = |path: &str| &lines.iter().find(|line| line["path"] == path).unwrap()["snapshots"];
    assert_eq!(about("photos/2019/beach.jpg"), &serde_json::json!([1, 2, 3]));
    assert_eq!(about("photos/best/copy.jpg"), &serde_json::json!([3]));
    assert!(lines[0]["message"].as_str().unwrap().starts_with("db/main"));
    assert_eq!(lines.last().unwrap()["damaged"], 4);
}

#[test]
fn contents_are_found_under_any_split_and_unused_ones_are_noted() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).file(0, "f", "content").finish();
    let id = hex::encode(crate::support::sha256(b"content"));
    std::fs::remove_file(content_path(&sandbox.path("s"), b"content")).unwrap();
    sandbox.write(format!("s/content/{}/{}", &id[..3], &id[3..]), "content").write("s/content/ab/cdef", "");
    sandbox.ok("fmtx cat s && fmtx verify s > /dev/null").prints("content").says("no snapshot uses 1 stored file");
}

#[test]
fn a_lost_block_of_definitions_makes_everything_private() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).with(&["unix-access:0777"]).folder(8, 0, "d").file(8, "f", "x").finish();
    sandbox.flip(format!("s/{SNAPSHOT}"), 4100).sh("fmtx extract s -C out").exits(1).says("made private");
    sandbox.ok("stat -c %a out/d out/d/f").prints("700\n600\n");
}

#[test]
fn what_lies_in_a_lost_folder_goes_under_lost_and_found() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s"))
        .file(9, "orphan", "x")
        .folder(10, 11, "a")
        .folder(11, 10, "b")
        .file(11, "looped", "y")
        .finish();
    sandbox.sh("fmtx extract s -C out").exits(1).says("folder 9 is lost").says("its own ancestor");
    assert_eq!(sandbox.names("out"), ["lost+found/11/looped", "lost+found/9/orphan"]);
}

#[test]
fn sockets_and_devices_are_warnings() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s"))
        .special(0, "a", b'S')
        .special(0, "b", b'D')
        .special(0, "c", b'L')
        .special(0, "d", b'P')
        .finish();
    sandbox.ok("fmtx extract s -C out; ls out").says("(socket)").says("(device)").says("(unknown)").prints("d\n");
}
