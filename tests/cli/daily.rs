//! A backup user's daily jobs: cheap checks, the right backup, and alarms that mean something.

use serde_json::{Value, json};

use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history, object, sqlite_history};
use crate::support::ebakup::{Storage, content_path};
use crate::support::noise;

const KEYED: &str = "--key-file fixtures/atbak/key/exported.json";
const PLAIN: Form = Form { encrypted: false, ..Form::ENCRYPTED };

fn copy_of(fixture: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -rL --no-preserve=mode fixtures/{fixture} s"));
    sandbox
}

fn stored(sandbox: &Sandbox, salt: u8, path: &str, content: &str) -> Row {
    Row::stored(&sandbox.path("s"), salt, path, content.as_bytes(), PLAIN)
}

fn with_history<'s>(sandbox: &'s Sandbox, backups: &[&[Row]]) -> &'s Sandbox {
    sandbox.write(format!("s/{HISTORY}"), json_history(backups))
}

/// Runs `line` on a terminal, and gives all that it shows as stdout. `None` if there is no program to make one.
fn on_a_terminal(sandbox: &Sandbox, line: &str) -> Option<Run> {
    sandbox.has_program("script").then(|| sandbox.write("line", line).sh("script -qec 'bash line' /dev/null"))
}

#[test]
fn a_terminal_is_told_when_a_check_had_no_checksums_to_go_by() {
    let sandbox = Sandbox::new();
    sandbox.ok("fmtx verify fixtures/sample_dbf").prints("0 intact, 0 damaged, 1 without a checksum\n");
    if let Some(run) = on_a_terminal(&sandbox, "fmtx verify fixtures/sample_dbf") {
        run.exits(0).shows("no damage found; this format has no checksums");
    }
}

#[test]
fn a_quick_check_sees_what_is_missing_or_cut_and_reads_nothing() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.file(0, "gone", "1").file(0, "cut", "22").file(0, "rotten", "333").file(0, "sound", "4444").finish();
    let place = |content: &str| content_path(&sandbox.path("s"), content.as_bytes());
    std::fs::remove_file(place("1")).unwrap();
    sandbox.write(place("22"), "2").flip(place("333"), 0).ok("tar cf s.tar s");
    for input in ["s", "s.tar", "-r s.tar"] {
        let run = sandbox.sh(&format!("fmtx verify --json --quick {input}")).exits(1);
        let folder = if input.starts_with("-r") { "s/" } else { "" };
        let run = run.finds(&format!("{folder}gone missing lost")).finds(&format!("{folder}cut truncated lost"));
        run.shows(r#""intact":0,"damaged":2,"unchecked":0,"unread":2"#);
    }
    sandbox
        .sh("fmtx verify --sample 100 s")
        .exits(1)
        .says("rotten")
        .shows("1 intact, 3 damaged, 0 without a checksum, 0 unread");
    sandbox.sh("fmtx verify --sample 101% s").exits(2);
    sandbox.sh("fmtx verify --sample 1% --quick s").exits(2);

    let sandbox = copy_of("atbak/key/store");
    sandbox.ok("cp -r s t; truncate -s 4096 $(ls -S s/??/*.atbake | head -n 1)");
    sandbox
        .sh(&format!("fmtx verify --json --quick s {KEYED}"))
        .exits(1)
        .finds("home/demo/files/logs/server.log truncated lost");
    sandbox.sh(&format!("fmtx verify --quick s --with t {KEYED}")).exits(1).shows("together: 0 intact, 0 damaged");
}

#[test]
fn no_whole_object_of_any_form_is_called_cut() {
    let sandbox = Sandbox::new();
    let forms = Form::all().flat_map(|form| (0..18).map(move |size| (form, size)));
    let rows: Vec<_> = (0..)
        .zip(forms)
        .map(|(number, (form, size))| {
            Row::stored(&sandbox.path("s"), 0, &format!("/{number}"), &noise(number, size), form)
        })
        .collect();
    with_history(&sandbox, &[&rows]).write("key", hex::encode(crate::support::atbak::KEY));
    sandbox.ok("fmtx verify --quick s --key-file key").says_nothing().shows(&format!(" {} unread", rows.len()));
}

#[test]
fn a_sample_reads_its_share_and_another_each_time() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for number in 0..200 {
        storage.file(0, number.to_string(), number.to_string());
    }
    storage.finish();
    let read = || {
        sandbox
            .ok("fmtx verify -v --sample 10% s")
            .shows("20 intact, 0 damaged, 0 without a checksum, 180 unread")
            .stderr
    };
    assert_ne!(read(), read());
}

#[test]
#[cfg(feature = "cloud")]
fn a_quick_check_of_a_bucket_fetches_only_histories() {
    use crate::support::bucket::{Bucket, Conduct, Setup};
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir flat; cp fixtures/atbak/key/store/??/* flat");
    let setup = Setup { page: 1000, delay: std::time::Duration::ZERO };
    let bucket = Bucket::serve(sandbox.path("flat"), setup, |_| Conduct::Answer);
    let line = format!("fmtx verify --quick s3://b {KEYED}");
    crate::buckets::with_only(&bucket.variables(), &sandbox, &line).exits(0).says_nothing().shows("37 unread");
    assert!(bucket.requests().iter().all(|request| request.key.is_empty() || request.key.ends_with(".atbuinf")));
}

#[test]
fn atbus_order_of_recording_beats_its_clock() {
    for (start, note) in [("2999-01-01", "starts in the future"), ("2024-06-01", "starts after the latest")] {
        for is_json in [true, false] {
            let sandbox = Sandbox::new();
            let backups: [&[Row]; 2] = [&[stored(&sandbox, 0, "/f", "old")], &[stored(&sandbox, 1, "/f", "new")]];
            if is_json {
                let history = String::from_utf8(json_history(&backups)).unwrap();
                sandbox.write(format!("s/{HISTORY}"), history.replacen("2024-01-01", start, 1));
            } else {
                let change = "UPDATE specific_backups SET backup_start_time_utc = ?1 WHERE id = (SELECT min(id) FROM specific_backups)";
                let database = sqlite_history(&sandbox.path(format!("s/{HISTORY}")), &backups);
                database.execute(change, [format!("{start}T00:00:00+00:00")]).unwrap();
            }
            sandbox.ok("fmtx cat s").prints("new").says("note: ").says(note);
            for (which, content) in
                [("latest", "new"), ("all", "new"), ("2024-02-01", "new"), ("1", "old"), ("2999-02-01", "old")]
            {
                sandbox.ok(&format!("fmtx cat s --snapshot {which}")).prints(content).says_nothing();
            }
        }
    }
}

#[test]
fn a_source_that_was_not_mounted_is_named() {
    let with_files = |photos: usize, texts: usize| {
        let sandbox = Sandbox::new();
        let mut storage = Storage::new(sandbox.path("s"));
        for (day, counts) in [[4, 6], [photos, texts]].into_iter().enumerate() {
            storage.entries.clear();
            for ((id, name), count) in [(8, "photos"), (9, "texts")].into_iter().zip(counts) {
                storage.folder(id, 0, name);
                for number in 0..count {
                    storage.file(id, number.to_string(), "x");
                }
            }
            storage.snapshot_of_day(day as u64);
        }
        sandbox.ok("fmtx list s --snapshot 2").says_nothing();
        sandbox.ok("fmtx list s --snapshot latest").says_nothing();
        sandbox.sh("fmtx extract --json s -C out")
    };
    with_files(0, 6).exits(1).finds("latest-in-doubt doubtful").says("none in photos").says("--snapshot 1");
    with_files(1, 3).exits(1).says("has 4 of the 10 files");
    with_files(1, 4).exits(0).says_nothing();

    let sandbox = Sandbox::new();
    let rows: Vec<_> = (0..5).map(|number| stored(&sandbox, 0, &format!("/{number}"), "x")).collect();
    with_history(&sandbox, &[&rows, &rows[..2]])
        .sh("fmtx list s")
        .exits(1)
        .says("has 2 of the 5 files")
        .says("--snapshot 1");
    sqlite_history(&sandbox.path(format!("s/{HISTORY}")), &[&rows, &rows[..2]]);
    sandbox.sh("fmtx list s").exits(1).says("has 2 of the 5 files");
}

#[test]
fn an_icloud_stub_counts_as_there_but_unreadable() {
    for (fixture, file) in [
        ("ebakup/storage", "s/db/2024/11-05T17_30"),
        ("ebakup/storage", "$(find s/content -size 90000c)"),
        ("atbak/key/store", "$(ls -S s/??/*.atbake | head -n 1)"),
        ("atbak/key/store", "$(rm -r s/.atbu; ls s/zz/* | tail -n 1)"),
    ] {
        let sandbox = copy_of(fixture);
        sandbox.ok(&format!("f={file}; rm $f; echo stub > $(dirname $f)/.$(basename $f).icloud"));
        for command in ["extract s -C out", "verify --quick s"] {
            let run =
                sandbox.sh(&format!("fmtx {command} {KEYED}")).says("iCloud has taken it off this disk; download it");
            assert_ne!(run.code, 0, "{file}");
        }
    }
}

#[test]
fn twin_folders_are_read_too() {
    let in_a_twin =
        |folder: &str, mark: &str| format!("d={folder}; mkdir \"$d{mark}\"; mv $d/$(ls $d | tail -n 1) \"$d{mark}\"");
    for folder in ["s/db/2024", "s/db", "s/content", "$(dirname $(find s/content -size 90000c))"] {
        let sandbox = copy_of("ebakup/storage");
        sandbox.ok(&in_a_twin(folder, " (1)")).says_nothing();
        sandbox.ok("fmtx extract s -C out && fmtx verify s && fmtx verify -r s").says_nothing();
        sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
    }
    let sandbox = copy_of("atbak/key/store");
    sandbox.ok(&format!(
        "rm -r s/.atbu; {}; {}",
        in_a_twin("s/zz", "(1)"),
        in_a_twin("$(ls -d s/?? | head -n 1)", "(1)")
    ));
    sandbox.ok("d=$(ls -d s/?? | sed -n 3p); cp -r $d \"$d(2)\"");
    sandbox.ok(&format!("fmtx extract s {KEYED} -C out && fmtx verify s {KEYED}")).says_nothing();
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
}

#[test]
fn two_computers_that_began_in_one_second_both_keep_their_backups() {
    let sandbox = Sandbox::new();
    let theirs = json_history(&[&[stored(&sandbox, 1, "/f", "theirs")]]);
    with_history(&sandbox, &[&[stored(&sandbox, 0, "/f", "mine")]]);
    sandbox.write("s/zz/zz-backup-info-20240101-000000.atbuinf", object(HISTORY, &theirs, PLAIN));
    assert_eq!(sandbox.ok("fmtx snapshots --json s").json().len(), 2);
    sandbox.sh("fmtx cat s").exits(1).prints("theirs").says("shares its id").says("--snapshot 1");
    sandbox.ok("fmtx cat s --snapshot 1").prints("mine").says_nothing();
    sandbox.ok("fmtx verify s").says_nothing().shows("2 intact");
}

#[test]
fn a_file_that_was_locked_for_a_night_is_no_alarm_once_a_later_backup_has_dealt_with_it() {
    let sandbox = Sandbox::new();
    let failed = |path: &str| Row { path: path.into(), ..Row::default() };
    let other = stored(&sandbox, 0, "/d/other", "o");
    let night: &[Row] = &[other.clone(), failed("/d/mail"), failed("/d/lock")];
    with_history(&sandbox, &[night, night, &[other.clone(), stored(&sandbox, 0, "/d/mail", "m")]]);
    sandbox.ok("fmtx verify -q s; fmtx verify -q --quick s").says_nothing();
    let run =
        sandbox.ok("fmtx verify s").says("note: s: d/mail: the backup failed to save it").says("snapshot 3 has it");
    run.says("shows that it was deleted").prints("4 intact, 0 damaged, 0 without a checksum\n");
    sandbox.sh("fmtx verify s --snapshot 2").exits(1);
    sandbox.sh("fmtx extract s --snapshot 2 -C out").exits(1).says("d/mail");

    // The last backup fails again, or is of another folder.
    with_history(&sandbox, &[night, night]).sh("fmtx verify s").exits(1).shows("4 damaged");
    with_history(&sandbox, &[night, &[stored(&sandbox, 0, "/e/f", "f")]])
        .sh("fmtx verify s")
        .exits(1)
        .shows("2 damaged");
}

#[test]
fn objects_of_a_run_that_failed_are_not_taken_for_a_later_backup() {
    let sandbox = Sandbox::new();
    with_history(&sandbox, &[&[stored(&sandbox, 0, "/f", "same"), stored(&sandbox, 0, "/g", "newer")]]);
    stored(&sandbox, 1, "/f", "same");
    sandbox.write(stored(&sandbox, 1, "/cut", "never").location(&sandbox.path("s")), [1, 0]);
    let old = stored(&sandbox, 1, "/deleted", "since").location(&sandbox.path("s"));
    sandbox.ok(&format!("touch -d 2023-01-01 {}", old.display()));
    sandbox.ok("fmtx extract s -C out; fmtx verify -q s").says_nothing();
    assert_eq!(sandbox.ok("fmtx verify s").says("the history lacks 3 stored files").stderr.lines().count(), 1);
    assert_eq!(sandbox.ok("fmtx verify -v s").stderr.matches("the history lacks a stored file").count(), 3);
    stored(&sandbox, 1, "/new", "file");
    sandbox.ok("fmtx verify --json s").finds("unfinished-backup none");
    // A copy gives every object a new time, and the new one may then be of a failed run too.
    sandbox.ok("cp -r s t; fmtx verify -q t && fmtx extract -q t -C copied").says_nothing();
}

#[test]
fn a_backup_that_was_stopped_long_ago_is_only_a_note() {
    let sandbox = Sandbox::new();
    let rows: &[Row] = &[stored(&sandbox, 0, "/f", "x")];
    for (minute, count) in [(0, 1), (2, 3)] {
        let history = object(HISTORY, &json_history(&vec![rows; count]), PLAIN);
        sandbox.write(format!("s/zz/zz-backup-info-20240101-000{minute}00.atbuinf"), history);
    }
    sandbox.ok("fmtx verify s").says("note: s: snapshot 2 is unfinished");
    sandbox.ok("fmtx verify -q s").says_nothing();
}

#[test]
fn a_whole_mirror_is_sound_and_a_leftover_or_a_stopped_copy_is_named() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.first_seen = u32::MAX;
    storage.file(0, "f", "old").snapshot_of_day(0);
    storage.entries.clear();
    storage.file(0, "f", "new").snapshot_of_day(1);
    storage.finish();
    sandbox.ok("fmtx extract s -C out; fmtx verify s").says_nothing();

    sandbox
        .ok("touch s/db/2016/02-01T10:00.new; fmtx verify -q s")
        .says("db/2016/02-01T10:00.new: an unfinished backup");
    sandbox.write(content_path(&sandbox.path("s"), b"later"), "later");
    let digits = hex::encode(crate::support::sha256(b"later"));
    assert!(!sandbox.ok("fmtx verify s").says("a later backup may be missing").stderr.contains(&digits));
    sandbox.ok("fmtx verify -v s").says(&digits);
}

#[test]
fn json_names_each_entrys_object_and_each_findings_snapshots() {
    for fixture in ["ebakup/storage", "atbak/key/store", "atbak/release-0.0.9/store"] {
        let sandbox = copy_of(fixture);
        for command in ["list s", "find s '*'"] {
            let lines = sandbox.ok(&format!("fmtx {command} --json")).json();
            for line in lines.iter().filter(|line| line["type"] == "file") {
                assert!(sandbox.path("s").join(line["object"].as_str().unwrap()).is_file(), "{line}");
            }
        }
    }
    let sandbox = copy_of("ebakup/storage");
    sandbox.ok("rm $(find s/content -size 90000c)").says_nothing();
    sandbox.flip("s/db/2024/02-29T08_00", 10);
    let snapshots = |line: &str| Vec::from_iter(sandbox.sh(line).json().iter().map(|line| line["snapshots"].clone()));
    assert_eq!(snapshots("fmtx verify s --json"), [json!([2]), json!([1, 2, 3]), Value::Null]);
    assert_eq!(snapshots("fmtx verify s --json --snapshot 3"), [json!([3]), Value::Null]);
}

#[test]
fn snapshots_and_files_are_named_as_people_name_them() {
    let sandbox = copy_of("ebakup/storage");
    let second = sandbox.ok("fmtx list s --snapshot 2").text();
    for which in ["Previous", "2024/2/29", "'2024-02-29 9:00:00 +0100'", "2_2024-02-29_080000"] {
        sandbox.ok(&format!("fmtx list s --snapshot {which}")).prints(&second);
    }
    sandbox.ok("fmtx diff s | cmp - <(fmtx diff s 2 LATEST); fmtx diff s 1 | cmp - <(fmtx diff s 1 3)");
    sandbox.sh("fmtx diff fixtures/sample-ebakup").exits(2).says("only one snapshot");
    sandbox.ok("fmtx find s todo.txt | cmp - <(fmtx find s notes/todo.txt)");
    sandbox.sh("fmtx cat s todo.txt").exits(1).says("'*/todo.txt' would match");
    sandbox.sh("fmtx restore s").exits(2).says("'extract'");

    // A name that matches at the top in any snapshot is taken as it is.
    let mut storage = Storage::new(sandbox.path("t"));
    storage.file(0, "f", "top").finish();
    storage.entries.clear();
    storage.folder(8, 0, "d").file(8, "f", "deep").snapshot_of_day(0);
    assert_eq!(sandbox.ok("fmtx find t f --json").json().len(), 1);
}

#[test]
fn a_restore_says_which_backup_it_was() {
    let sandbox = copy_of("ebakup/storage");
    let Some(run) = on_a_terminal(&sandbox, "fmtx extract s -C out --snapshot 2") else { return };
    run.exits(0).shows(" KiB) from snapshot 2 of 3 (2024-02-29 03:00:00) to out");
    let run = sandbox.sh("rm $(find s/content -size 90000c); fmtx extract s -C other").exits(1);
    assert!(!run.says("Summary of s from snapshot 3 of 3").stderr.contains("nothing"));
}

#[test]
#[ignore = "slow"]
fn a_wrong_password_gets_two_more_tries() {
    let sandbox = copy_of("atbak/password/store");
    if !sandbox.has_program("script") {
        return;
    }
    let file = String::from_utf8(sandbox.read("fixtures/atbak/password/password.txt")).unwrap();
    let typing = |passwords: &[&str]| {
        // Each is typed once its prompt is there, as the prompt drops what was typed ahead.
        let type_in = |(number, password)| {
            format!(
                "until [ $(grep -o 'Password for' shown | wc -l) -ge {number} ]; do sleep 0.05; done; sleep 0.2; echo '{password}'; "
            )
        };
        let keys: String = (1..).zip(passwords).map(type_in).collect();
        let command = "fmtx verify s --key-file fixtures/atbak/password/exported.json";
        sandbox.sh(&format!(": > shown; ({keys}) | script -qfec '{command}' shown"))
    };
    typing(&["no", "nor", file.trim_start_matches('\u{feff}').trim_end()]).exits(0).shows("37 intact");
    assert_eq!(typing(&["no", "nor", "never"]).exits(4).text().matches("YubiKey").count(), 1);
}
