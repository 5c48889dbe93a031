//! One oracle for every input, mishap and failing call. `docs/testing.md` says what it checks.

mod copies;
#[cfg(target_os = "linux")]
mod disks;
mod drives;
mod heaps;
#[cfg(target_os = "linux")]
mod holes;
mod inputs;
mod judge;
mod media;
mod mishaps;
mod subject;

use inputs::{
    atbu_at_the_edges, atbu_fixture, ebakup_at_the_edges, ebakup_fixture, file_fixture, kiss_at_the_edges,
    lone_gzipped_object,
};
use mishaps::Faults;
use subject::{Paths, Subject};

use crate::support::sweep::is_whole;

const NONE: [&str; 0] = [];
/// How many sectors are zeroed, and how many bits flipped, in each file.
const FLAWS: usize = 60;
const EVERY_CALL: usize = u16::MAX as usize;

/// `docs/security.md` lists what nothing can show. One such case is here: the only record of a latest backup that stored
/// no new content is removed whole.
#[track_caller]
fn assert_holds(subject: &Subject, traceless: Option<&str>) {
    assert_eq!(subject.on_every_way().0, NONE);
    let untold = traceless.map(|record| format!("{record}: removed: a loss is untold"));
    assert_only(subject.after_mishaps(), untold.as_slice());
}

/// A whole run has to find exactly the `known` faults, and a sample no others.
#[track_caller]
fn assert_only(Faults(found): Faults, known: &[String]) {
    let expected: Vec<_> = known.iter().filter(|fault| is_whole() || found.contains(fault)).cloned().collect();
    assert_eq!(found, expected);
}

#[test]
fn mishaps_to_an_ebakup_storage() {
    assert_holds(&ebakup_fixture("sample-ebakup"), None);
    assert_holds(&ebakup_fixture("ebakup/storage"), Some("s/db/2024/11-05T17_30"));
}

#[test]
fn mishaps_to_an_atbu_store() {
    assert_holds(&atbu_fixture("key"), None);
    assert_holds(&atbu_fixture("release-0.0.9"), None);
}

#[test]
fn mishaps_to_an_atbu_download() {
    assert_holds(&atbu_fixture("no-iv"), Some("s/zz/zz-backup-info-20261220-010653.atbuinf"));
    assert_holds(&atbu_fixture("password"), Some("s/zz/zz-backup-info-20261220-010408.atbuinf"));
}

#[test]
fn mishaps_to_a_file() {
    for fixture in ["sample.kiss", "stored/v1-tape.kiss", "sample.atbak", "sample.mdv"] {
        assert_holds(&file_fixture(fixture), None);
    }
    // A changed letter leaves no trace in a database.
    assert_eq!(file_fixture("sample_dbf").on_every_way().0, NONE);
}

#[test]
fn flaws_in_a_gzipped_object() {
    assert_eq!(lone_gzipped_object().after_flaws(FLAWS / 3).0, NONE);
}

#[test]
fn mishaps_to_an_archive_at_the_sizes_where_buffers_turn_over() {
    assert_holds(&kiss_at_the_edges(), None);
}

#[test]
fn mishaps_to_an_ebakup_storage_at_the_sizes_where_buffers_turn_over() {
    assert_holds(&ebakup_at_the_edges(), None);
}

#[test]
fn mishaps_to_an_atbu_store_at_the_sizes_where_buffers_turn_over() {
    assert_holds(&atbu_at_the_edges(), None);
}

#[test]
fn mishaps_to_a_heap_of_zips_and_tars() {
    let subject = heaps::heap();
    // Nothing records what a folder once held, and a search follows no symlink.
    let removals = subject.files().into_iter().map(|file| format!("{file}: removed"));
    let traceless = ["s/d: out of reach".into()].into_iter().chain(removals);
    assert_only(subject.after_mishaps(), &Vec::from_iter(traceless.map(|mishap| mishap + ": a loss is untold")));
    assert_eq!(subject.after_failing_calls(20).0, NONE);
}

#[test]
fn flaws_in_a_heap_of_zips_and_tars() {
    assert_eq!(heaps::heap().after_flaws(FLAWS).0, NONE);
}

#[test]
fn mishaps_to_a_disk_that_is_carved() {
    let subject = heaps::carved_disk();
    assert_eq!(subject.after_mishaps().0, NONE);
    assert_eq!(subject.after_flaws(3 * FLAWS).0, NONE);
    assert_eq!(subject.after_failing_calls(20).0, NONE);
}

#[test]
fn mishaps_to_a_disk_whose_files_lie_in_pieces() {
    let subject = heaps::disk_in_pieces();
    assert_eq!(subject.after_mishaps().0, NONE);
    assert_eq!(subject.after_flaws(FLAWS).0, NONE);
}

#[test]
fn mishaps_to_a_floppy_as_tools_image_it() {
    assert_eq!(media::floppy().after_markers(FLAWS).0, NONE);
    let subject = media::hfe();
    assert_holds(&subject, None);
    assert_eq!(subject.after_flaws(FLAWS).0, NONE);
}

#[test]
fn sectors_left_out_of_a_disk() {
    for subject in [media::floppy(), media::hard_disk()] {
        assert_eq!(subject.after_left_out_sectors(FLAWS / 3).0, NONE);
    }
}

#[test]
fn stores_on_a_cloud_drive() {
    for subject in [ebakup_fixture("ebakup/storage"), atbu_fixture("key"), atbu_fixture("no-iv")] {
        assert_eq!(subject.after_cloud_drives().0, NONE);
    }
}

#[test]
fn mishaps_to_two_copies_of_a_file() {
    for fixture in ["sample.kiss", "stored/v1-tape.kiss", "sample.atbak", "sample.mdv"] {
        assert_eq!(file_fixture(fixture).with_a_copy(40).0, NONE, "{fixture}");
    }
    assert_eq!(kiss_at_the_edges().with_a_copy(10).0, NONE);
    assert_eq!(media::hfe().with_a_copy(10).0, NONE);
}

#[test]
fn mishaps_to_two_copies_of_a_store() {
    for subject in [ebakup_fixture("sample-ebakup"), atbu_fixture("key")] {
        assert_eq!(subject.with_a_copy(3).0, NONE);
    }
    for subject in [ebakup_at_the_edges(), atbu_at_the_edges()] {
        assert_eq!(subject.with_a_copy(1).0, NONE);
    }
}

#[test]
fn failing_calls_on_a_file_or_an_ebakup_storage() {
    for fixture in ["sample.kiss", "stored/v1-tape.kiss", "sample_dbf", "sample.atbak", "sample.mdv"] {
        assert_eq!(file_fixture(fixture).after_failing_calls(EVERY_CALL).0, NONE, "{fixture}");
    }
    assert_eq!(ebakup_fixture("sample-ebakup").after_failing_calls(EVERY_CALL).0, NONE);
    assert_eq!(ebakup_fixture("ebakup/storage").after_failing_calls(20).0, NONE);
}

#[test]
fn failing_calls_on_an_atbu_store() {
    for name in ["key", "no-iv", "release-0.0.9"] {
        assert_eq!(atbu_fixture(name).after_failing_calls(EVERY_CALL).0, NONE, "{name}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn holes_in_a_file() {
    for fixture in ["sample.kiss", "stored/v1-tape.kiss", "sample_dbf", "sample.atbak", "sample.mdv"] {
        assert_eq!(file_fixture(fixture).after_holes().0, NONE, "{fixture}");
    }
    for subject in [
        kiss_at_the_edges(),
        media::floppy(),
        media::hard_disk(),
        media::hfe(),
        media::imd(),
        heaps::heap(),
        heaps::carved_disk(),
    ] {
        assert_eq!(subject.after_holes().0, NONE);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn holes_in_a_store_and_in_a_tar_or_zip_of_it() {
    for subject in [ebakup_fixture("ebakup/storage"), ebakup_at_the_edges(), atbu_fixture("key"), atbu_at_the_edges()] {
        assert_eq!(subject.after_holes().0, NONE);
        assert_eq!(subject.after_holes_in_packages().0, NONE);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn bad_sectors_in_the_files_and_the_records_of_a_disk() {
    for name in ["exfat", "fat12", "ntfs", "ext2", "ext4", "ext4-unplugged"] {
        assert_eq!(disks::disk(name).after_bad_sectors(FLAWS).0, NONE, "{name}");
    }
}

#[test]
fn the_oracle_is_not_fooled() {
    let subject = ebakup_fixture("sample-ebakup");
    let hello = Paths::from([b"hello.txt".to_vec()]);
    let fault = |forgery: &str, dependents: Option<&Paths>| {
        let restore = subject.restore(&format!("fmtx extract s -C out; {forgery} #"));
        subject.judge(&restore, dependents).map(|verdict| verdict.fault)
    };
    let finding = |code: &str, effect: &str, path: Option<&str>| {
        format!(
            "echo '{}'",
            serde_json::json!({"type": "finding", "input": "s", "code": code, "effect": effect, "path": path})
        )
    };
    let named = format!("rm out/hello.txt; {}", finding("missing", "lost", Some("hello.txt")));
    assert_eq!(fault(&format!("{named}; exit 1"), Some(&hello)), None);
    assert_eq!(fault(&format!("{named}; exit 1"), Some(&Paths::new())), Some("it costs too much"));
    assert_eq!(fault("exit 1", None), Some("sound input is refused"));
    for forgery in ["exit 1".into(), finding("corrupt", "repaired", None)] {
        assert_eq!(fault(&forgery, Some(&hello)), Some("the exit code does not follow from the effects"));
    }
    let entry = r#"echo '{"type": "entry", "written": "hello.txt", "sha256": "00"}'"#;
    assert_eq!(fault(entry, Some(&hello)), Some("the manifest is wrong"));
    for forgery in [
        named,
        format!("rm out/hello.txt; {}", finding("truncated", "incomplete", None)),
        "rm out/hello.txt; echo 'fmtx: s: hello.txt: left out: the stored file is missing' >&2; exit 1".into(),
        format!("rm out/hello.txt; {}; exit 1", finding("missing", "none", Some("hello.txt"))),
        format!("rm out/hello.txt; {}; exit 1", finding("missing", "repaired", None)),
        format!("rm out/hello.txt; {}; exit 1", finding("missing", "lost", Some("other.txt"))),
        format!("echo >> out/hello.txt; {}; exit 1", finding("missing", "lost", Some("hello.txt"))),
        format!("echo >> out/hello.txt; {}; exit 1", finding("checksum-mismatch", "incomplete", None)),
        "echo >> out/hello.txt; exit 3".into(),
        "touch out/more; exit 1".into(),
    ] {
        assert_eq!(fault(&forgery, Some(&hello)), Some("a loss is untold"), "{forgery}");
    }
}

#[test]
fn the_oracle_misses_an_older_version_and_knows_a_wrong_one() {
    let subject = ebakup_fixture("ebakup/storage");
    let todo = b"notes/todo.txt".to_vec();
    let digest = subject.truth[&todo]["sha256"].as_str().unwrap();
    subject.sandbox.ok(&format!("rm s/content/{}/{}/{}", &digest[..2], &digest[2..4], &digest[4..]));
    let mut restore = subject.restore("fmtx extract s");
    let fault = |restore: &_| subject.judge(restore, Some(&Paths::from([todo.clone()]))).map(|verdict| verdict.fault);
    assert_eq!(fault(&restore), None);
    restore.side_files[0].snapshot = Some(2);
    assert_eq!(fault(&restore), Some("a side file is wrong"));
    restore.side_files.clear();
    assert_eq!(fault(&restore), Some("a sound version is withheld"));
}
