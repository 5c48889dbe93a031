//! Each kind of loss has its code and its effect, and the exit code follows from those.

use serde_json::json;

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::ebakup::{SNAPSHOT, Storage, content_path};
use crate::support::noise;
use crate::support::qlmedia::Floppy;
use crate::support::tables::{Partition, Records};

/// A time during the backup that [`Storage::finish`] writes.
const DURING_THE_BACKUP: u32 = 1_427_892_400;

/// The storage `s`. Its file `a` is missing, `b` truncated, `c` partly zeroed, `d` has a flipped bit, and `e` is sound.
pub fn five_files() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    let contents = [1, 2, 3, 4, 5].map(|seed| noise(seed, 2000));
    for (name, content) in ["a", "b", "c", "d", "e"].iter().zip(&contents) {
        storage.file(0, name, content);
    }
    storage.finish();
    let [a, b, c, d, _] = contents.map(|content| content_path(&sandbox.path("s"), &content));
    std::fs::remove_file(a).unwrap();
    sandbox
        .change(b, |bytes| bytes.truncate(999))
        .change(c, |bytes| bytes[512..1024].fill(0))
        .change(d, |bytes| bytes[58] ^= 4);
    sandbox
}

/// The storage `s` with 300 files. `each` is called before each is added.
fn long_snapshot(each: impl Fn(&mut Storage, usize)) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    for number in 0..300 {
        each(&mut storage, number);
        storage.file(0, format!("file-{number}"), number.to_string());
    }
    storage.finish();
    storage.snapshot_of_day(0);
    sandbox.ok("fmtx verify -q s").says_nothing();
    sandbox
}

#[track_caller]
fn assert_incomplete(sandbox: &Sandbox, input: &str, code: &str) {
    for command in ["verify", "verify --quick", "extract --overwrite -C out"] {
        sandbox.sh(&format!("fmtx {command} --json -q {input}")).exits(1).finds(&format!("{code} incomplete"));
    }
    sandbox.sh(&format!("fmtx list -q {input}")).exits(1);
}

#[test]
fn each_damage_to_a_content_has_its_code_in_every_way_to_it() {
    let sandbox = five_files();
    sandbox.ok("tar cf s.tar s");
    let wanted = ["a missing lost", "b truncated lost", "c checksum-mismatch lost", "d checksum-mismatch repaired"];
    for line in ["verify s", "extract s -C out", "verify s.tar"] {
        assert_eq!(sandbox.sh(&format!("fmtx {line} --json")).exits(1).findings(), wanted, "{line}");
    }
    for line in ["verify", "extract -C all"] {
        let lines = sandbox.sh(&format!("fmtx {line} --json -r s.tar")).exits(1).json();
        let truncated = lines.iter().find(|line| line["code"] == "truncated").unwrap();
        let place = [&truncated["input"], &truncated["path"], &truncated["ranges"]];
        assert_eq!(place, [&json!("s.tar/s"), &json!("s/b"), &json!([[999, 2000]])]);
        assert!(truncated["object"].as_str().unwrap().starts_with("content/"));
    }
}

#[test]
fn a_snapshot_that_is_cut_between_blocks_shows_by_the_index_or_by_its_definitions() {
    let by_index = long_snapshot(|storage, _| storage.first_seen = DURING_THE_BACKUP);
    let by_definitions = long_snapshot(|storage, number| {
        if number == 299 {
            storage.with(&["unix-access:0600"]);
        }
    });
    for sandbox in [by_index, by_definitions] {
        sandbox.change(format!("s/{SNAPSHOT}"), |bytes| bytes.truncate(3 * 4096));
        assert_incomplete(&sandbox, "s --snapshot 1", "truncated");
        for command in ["verify", "snapshots", "inspect"] {
            sandbox.sh(&format!("fmtx {command} s")).exits(1);
        }
        sandbox.ok("fmtx extract s -C latest").says_nothing();
        sandbox.ok("rm -r s/db/2016");
        assert_incomplete(&sandbox, "s", "truncated");
    }
}

#[test]
fn a_block_that_a_twin_has_whole_is_repaired_and_no_loss() {
    let sandbox = long_snapshot(|_, _| ());
    let [own, twin] = [format!("s/{SNAPSHOT}"), format!("s/{SNAPSHOT} (1)")];
    sandbox.write(&twin, sandbox.read(&own)).flip(own, 5000).flip(twin, 9000);
    let run = sandbox.sh("fmtx verify --json s").exits(1).loses_nothing();
    assert_eq!(run.findings(), ["checksum-mismatch repaired"]);
}

#[test]
fn objects_of_a_later_backup_are_a_loss_unless_it_was_killed() {
    let sandbox = Sandbox::new();
    let stored = |salt, content: &str| {
        Row::stored(&sandbox.path("s"), salt, &format!("/{content}"), content.as_bytes(), Form::default())
    };
    let history = json_history(&[&[stored(0, "old")]]);
    sandbox.write(format!("s/{HISTORY}"), &history).ok("touch -d 2023-01-01 s/??/*");
    stored(1, "new");
    assert_incomplete(&sandbox, "s", "history-lost");
    sandbox.ok("fmtx extract s --snapshot 1 -C first").says_nothing();

    let cut = stored(2, "still being written").location(&sandbox.path("s"));
    sandbox.change(cut, |bytes| bytes.truncate(bytes.len() - 5));
    sandbox.ok("fmtx verify --json s").finds("unfinished-backup none");
    sandbox.write("s/zz/zz-backup-info-20240101-000000.atbuinf", object("h.atbuinf", &history, Form::default()));
    sandbox.ok("rm -r s/.atbu");
    assert_incomplete(&sandbox, "s", "history-lost");
}

#[test]
fn a_store_without_a_history_is_incomplete_and_loose_objects_are_not() {
    let sandbox = Sandbox::new();
    Row::stored(&sandbox.path("s"), 0, "/f", b"text", Form::default());
    sandbox.ok("mkdir loose && cp s/??/* loose && cp -r loose emptied && mkdir emptied/.atbu && cp loose/* disk");
    for input in ["s", "emptied", "--carve disk"] {
        assert_incomplete(&sandbox, input, "history-lost");
        sandbox.ok(&format!("fmtx verify -q --no-history {input}")).says_nothing();
    }
    sandbox.ok("fmtx verify -q loose").says_nothing();
}

#[test]
fn a_carved_floppy_is_doubtful_unless_an_old_table_confirms_it() {
    let sandbox = Sandbox::new();
    let image = Floppy::DD.image(&[("f", &noise(1, 5000))], |_, _| ());
    for (records, findings) in [(Records::None, &["guessed doubtful"][..]), (Records::Ext4, &[]), (Records::Ntfs, &[])]
    {
        let disk = Partition::new(4096).interleave(std::slice::from_ref(&image), 1000).finish(records, 4096);
        let run = sandbox.write("disk", disk).sh("fmtx verify --json --carve disk");
        assert_eq!(run.exits(findings.len() as i32).findings(), findings, "{records:?}");
    }
}

#[test]
fn an_object_that_text_mode_has_spoilt_is_not_said_to_have_changed() {
    let sandbox = Sandbox::new();
    let whole = object("f", &noise(1, 50_000), Form::default());
    let spoilt = whole.iter().flat_map(|&byte| if byte == b'\n' { vec![b'\r', byte] } else { vec![byte] });
    let run = sandbox.write("a", Vec::from_iter(spoilt)).sh("fmtx verify --json a").exits(1).says("binary mode");
    assert_eq!(run.findings(), ["f text-mode lost"]);
    sandbox.write("a", [whole, noise(2, 200)].concat()).flip("a", 9000);
    sandbox.sh("fmtx verify --json a").finds("f changed-during-backup lost");
}

#[test]
fn inspect_says_which_block_failed_and_a_settings_file_is_no_snapshot() {
    let sandbox = long_snapshot(|_, _| ());
    sandbox.change(format!("s/{SNAPSHOT}"), |bytes| bytes[5000] ^= 1);
    let regions = sandbox.sh("fmtx inspect --json s/db/2015/*").exits(1).json();
    let digests = regions.iter().filter(|region| region["name"] == "digest");
    let matching: Vec<_> = digests.map(|digest| digest["value"] == "sha256, matches").collect();
    assert_eq!(matching[..3], [true, false, true]);
    for file in ["main", "content"] {
        sandbox.sh(&format!("fmtx snapshots s/db/{file}")).exits(3).prints("");
    }
}

#[test]
fn an_error_keeps_its_hint_as_a_finding() {
    let sandbox = long_snapshot(|_, _| ());
    let lines = sandbox.write(format!("s/{SNAPSHOT}"), "junk").sh("fmtx verify --json s").exits(1).json();
    assert!(lines[0]["hint"].as_str().unwrap().contains("--snapshot"), "{lines:?}");
}

#[test]
fn no_command_advises_running_itself() {
    let sandbox = long_snapshot(|_, _| ());
    sandbox.write(format!("s/{SNAPSHOT}"), "junk").ok("cp fixtures/crashed_dbf d; cp fixtures/sample.kiss k");
    for (advised, other, input) in [
        ("snapshots", "verify", "s"),
        ("inspect", "verify", "d"),
        ("repair -o r", "cat", "d"),
        ("list", "cat", "k --snapshot 1"),
    ] {
        let advice = format!("fmtx {}", advised.split(' ').next().unwrap());
        sandbox.sh(&format!("fmtx {other} {input}")).says(&format!(" {advice}"));
        let run = sandbox.sh(&format!("fmtx {advised} {input}"));
        assert!(run.code > 0 && !run.stderr.contains(&advice) && !run.text().contains(&advice), "{}", run.stderr);
    }
}
