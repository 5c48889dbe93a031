//! ATBU's source folders, when they were backed up in separate runs.

use serde_json::Value;

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history};

/// A store with these backups, each a list of `SOURCE|FILE`. A file's content is its backup's number and its drive.
fn store(backups: &[&[&str]]) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut rows = Vec::new();
    for (number, files) in (1..).zip(backups) {
        let row = |file: &&str| {
            let content = format!("{number}{}", &file[..1]);
            Row::stored(&sandbox.path("s"), number, &file.replace('|', "/"), content.as_bytes(), Form::default())
        };
        rows.push(Vec::from_iter(files.iter().map(row)));
    }
    let mut history: Value =
        serde_json::from_slice(&json_history(&Vec::from_iter(rows.iter().map(Vec::as_slice)))).unwrap();
    for (backup, files) in history["backups"]["demo"].as_object_mut().unwrap().values_mut().zip(backups) {
        for (row, file) in backup["all"].as_array_mut().unwrap().iter_mut().zip(*files) {
            row["_discovery_path"] = file.split_once('|').unwrap().0.into();
        }
    }
    sandbox.write(format!("s/{HISTORY}"), history.to_string());
    sandbox
}

fn restored(backups: &[&[&str]]) -> String {
    let sandbox = store(backups);
    sandbox.ok("fmtx extract s -C out");
    let files = sandbox.files("out").into_iter();
    Vec::from_iter(files.map(|(name, content)| format!("{name}={}", String::from_utf8_lossy(&content)))).join(" ")
}

#[test]
fn each_source_comes_from_the_newest_backup_that_has_it() {
    let runs: [&[&str]; 4] = [&["/a|f", "/a|gone", "/c|f"], &["/b|f", "/b|gone"], &["/a|f"], &["/b|f"]];
    assert_eq!(restored(&runs), "a/f=3/ b/f=4/ c/f=1/");
}

#[test]
fn a_source_inside_another_replaces_only_its_own_part() {
    assert_eq!(restored(&[&["/h|f", "/h|d/f", "/h|d/gone", "/h|dd/f"], &["/h/d|f"]]), "h/d/f=2/ h/dd/f=1/ h/f=1/");
    assert_eq!(restored(&[&["/h/d|gone"], &["/h|e/f"]]), "h/e/f=2/");
}

/// ATBU gives such a file its folder as its source.
#[test]
fn a_file_that_was_named_by_itself_hides_no_other_folder() {
    assert_eq!(restored(&[&["/h/docs|f"], &["/h/photos|d/f", "/h|notes"]]), "h/docs/f=1/ h/notes=2/ h/photos/d/f=2/");
    let whole = ["/h|1", "/h|2", "/h|3", "/h|4", "/h|d/1", "/h|d/2", "/h|d/3"];
    store(&[&whole, &["/h/d|1"]]).sh("fmtx list s").exits(1).says("1 of the 3 files").says("--snapshot all");
    store(&[&whole, &["/h|1", "/h/e|1"]]).sh("fmtx list s").exits(1).says("2 of the 7 files");
}

#[test]
fn another_letter_is_the_same_disk_unless_one_backup_has_both() {
    assert_eq!(restored(&[&["E:/Work|f", "E:/Work|gone"], &["f:/work|f"]]), "work/f=2f");
    assert_eq!(restored(&[&["E:/U/docs|f"], &["F:/U/photos|f"]]), "U/docs/f=1E U/photos/f=2F");
    assert_eq!(restored(&[&["C:/Work|f", "D:/Work|f"], &["C:/Work|f"]]), "Work/f=2C Work~D/f=1D");
    assert_eq!(restored(&[&["C:/Work|f", "D:/Work|f"], &["D:/Work|f"]]), "Work/f=2D Work~C/f=1C");
}

#[test]
fn a_small_source_is_no_shrunk_backup_but_a_shrunk_source_is() {
    let many = ["/a|1", "/a|2", "/a|3", "/a|4", "/a|5", "/a|6"];
    store(&[&many, &["/b|f"]]).ok("fmtx list s");
    store(&[&many, &["/b|f"], &["/a|1"]]).sh("fmtx list s").exits(1).says("has shrunk");
}

#[test]
fn an_unchanged_file_without_a_digest_is_found_under_its_old_letter() {
    let sandbox = Sandbox::new();
    let stored = Row::stored(&sandbox.path("s"), 0, "E:/Work/f", b"one", Form::default());
    let unchanged = Row { digest: None, ..Row::unchanged("F:/Work/f", b"one") };
    sandbox.write(format!("s/{HISTORY}"), json_history(&[&[stored], &[unchanged]]));
    sandbox.ok("fmtx cat s Work/f").prints("one").says_nothing();
}
