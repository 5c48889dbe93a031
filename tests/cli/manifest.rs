//! `extract --json`: a list of losses, and a manifest.

use serde_json::{Value, json};

use crate::findings::five_files;
use crate::sandbox::{Run, Sandbox};
use crate::support::ebakup::Storage;
use crate::support::{kiss, sha256};

/// These keys of each entry, with spaces between them.
fn entries(run: &Run, keys: &[&str]) -> Vec<String> {
    let words = |line: &Value| Vec::from_iter(keys.iter().map(|&key| line[key].as_str().unwrap_or("-"))).join(" ");
    run.json().iter().filter(|line| line["type"] == "entry").map(words).collect()
}

#[test]
fn each_entry_has_its_outcome_and_each_written_file_its_size_and_digest() {
    let sandbox = five_files();
    let run = sandbox.sh("fmtx extract --json s -C out").exits(1);
    let wanted = ["a lost -", "b partial b.partial", "c partial c.partial", "d restored d", "e restored e"];
    assert_eq!(entries(&run, &["path", "outcome", "written"]), wanted);
    for entry in run.json().iter().filter(|line| line["written"].is_string()) {
        let bytes = sandbox.read(format!("out/{}", entry["written"].as_str().unwrap()));
        assert_eq!([&entry["size"], &entry["sha256"]], [&json!(bytes.len()), &json!(hex::encode(sha256(&bytes)))]);
    }
    let summary = json!({"type": "summary", "restored": 2, "present": 0, "skipped": 0, "partial": 2, "lost": 1});
    assert_eq!(run.json().last(), Some(&summary));
}

#[test]
fn a_file_that_is_there_is_present_only_if_its_content_was_compared() {
    let sandbox = Sandbox::new();
    sandbox.write("a", kiss::archive(&[("f", b"one"), ("f", b"two")])).ok("fmtx extract a -C out");
    let again = |option: &str| {
        entries(&sandbox.sh(&format!("fmtx extract --json a -C out {option}")), &["outcome", "written", "sha256"])
    };

    assert_eq!(again("--skip-existing"), ["skipped - -"; 2]);
    let [one, two] = [b"one", b"two"].map(|content| hex::encode(sha256(content)));
    assert_eq!(again(""), [format!("present f {one}"), format!("present f~2 {two}")]);
    sandbox.write("out/f", "changed");
    assert_eq!(again(""), ["skipped - -".into(), format!("present f~2 {two}")]);
    assert_eq!(again("--update --dry-run"), ["restored f -", "present f~2 -"]);
    assert_eq!(again("--update"), [format!("restored f {one}"), format!("present f~2 {two}")]);
}

#[test]
fn entries_without_content_and_entries_that_are_passed_over_have_their_lines() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage
        .folder(8, 0, "top")
        .folder(9, 8, "d")
        .special(9, "socket", b'S')
        .file(0, "short", "1")
        .file(9, "f", "2")
        .finish();
    let run = sandbox.ok("fmtx extract --json s --strip-components 1 -C out");
    let wanted = [
        "top dir skipped -",
        "top/d/socket socket skipped -",
        "short file skipped -",
        "top/d/f file restored d/f",
        "top/d dir restored d",
    ];
    assert_eq!(entries(&run, &["path", "kind", "outcome", "written"]), wanted);
    assert_eq!(entries(&sandbox.ok("fmtx extract --json s top/d/f -C one"), &["path"]), ["top/d/f"]);
}

#[test]
fn a_restore_goes_on_when_nobody_reads_its_manifest() {
    let sandbox = Sandbox::new();
    let names: Vec<_> = (0..2000).map(|number| format!("f{number}")).collect();
    sandbox.write("a", kiss::archive(&Vec::from_iter(names.iter().map(|name| (&**name, name.as_bytes())))));
    sandbox.ok("fmtx extract --json --no-sync a -C out | head -c 1").says_nothing();
    assert_eq!(sandbox.names("out").len(), 2000);
    sandbox.sh("fmtx extract --json a f1 -C full > /dev/full").exits(3);
}
