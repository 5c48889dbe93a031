//! `--carve`.

use crate::sandbox::{FMTX, Sandbox};
use crate::support::atbak::{Form, Row, json_history, object};
use crate::support::disk::Disk;
use crate::support::kiss::{Reading, archive, build};
use crate::support::qdos::{Database, stock, stock_item};
use crate::support::{gzip, noise};
use crate::target_disks::{EXFAT, NTFS, on_disk};

const HISTORY: &str = "home/me/.atbu/atbu-backup-info/demo.atbuinf";

fn stored(path: &str, content: &[u8]) -> Row {
    Row { object: Some(format!("{path}.atbake")), unchanged: false, ..Row::unchanged(&format!("/{path}"), content) }
}

#[test]
fn a_recorded_store_comes_back_with_its_snapshots_whatever_lies_between() {
    for (store, filler) in [("key", "zero"), ("no-iv", "urandom"), ("release-0.0.9", "urandom")] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "cp fixtures/atbak/{store}/exported.json k; for f in fixtures/atbak/{store}/store/??/*{{,}}; do \
             cat $f; head -c $((1024 - $(stat -c %s $f) % 512)) /dev/{filler}; done > disk"
        ));
        for snapshot in (1..=3).filter(|&snapshot| snapshot == 3 || store != "no-iv") {
            sandbox
                .ok(&format!("fmtx extract --carve disk --key-file k --snapshot {snapshot} -C {snapshot}"))
                .says_nothing();
            sandbox.assert_tree(&snapshot.to_string(), &format!("atbak/{store}/snapshot{snapshot}.json"), 1000);
        }
        sandbox.ok("fmtx verify --carve disk --key-file k").shows("37 intact").says_nothing();
        sandbox.ok("gzip < disk | fmtx extract --carve - --key-file k --no-history -C all");
        sandbox.ok(&format!(
            "fmtx extract fixtures/atbak/{store}/store --key-file k --no-history -C same; diff -r all same"
        ));
        sandbox.sh("fmtx list --carve disk").exits(4).says("--key-file");
        sandbox.sh("fmtx list --carve disk --key-file key").exits(4).says("does not open");
        sandbox.ok("fmtx detect -r --carve disk").shows("disk/store: atbak");
    }
}

#[test]
fn every_form_of_object_is_found_also_inside_a_record() {
    for form in Form::all() {
        let (sandbox, mut disk) = (Sandbox::new(), Disk::default());
        let files = [("a.gz", gzip(&noise(1, 2000)[..])), ("empty", Vec::new()), ("large", noise(2, 600_000))];
        for (path, content) in &files {
            disk.file(0, &object(path, content, form));
            disk.0.extend(gzip(&b"a neighbour"[..]));
        }
        disk.resident(&object("small", &noise(3, 350), form));
        sandbox
            .write("disk", &disk.0)
            .sh("fmtx extract --json --carve disk --key-file key -C out")
            .exits(1)
            .finds("history-lost incomplete");
        let expected = files.into_iter().chain([("small", noise(3, 350))]).map(|(path, bytes)| (path.into(), bytes));
        assert!(sandbox.files("out") == expected.collect(), "{form:?}");
    }
}

#[test]
fn a_file_that_is_cut_or_gone_is_named_and_a_whole_copy_is_enough() {
    let (sandbox, mut disk) = (Sandbox::new(), Disk::default());
    let [split, twice, gone] = [1, 2, 3].map(|seed| noise(seed, 9000));
    let [split_object, twice_object] =
        [("split", &split), ("twice", &twice)].map(|(path, content)| object(path, content, Form::ENCRYPTED));
    for piece in [&split_object[..2048], &twice_object[..1024], &twice_object, &split_object[2560..]] {
        disk.file(0, piece);
    }
    let rows = [stored("split", &split), stored("twice", &twice), stored("gone", &gone)];
    disk.file(0, &object(HISTORY, &json_history(&[&rows]), Form::ENCRYPTED));
    let run = sandbox.write("disk", &disk.0).sh("fmtx extract --json --carve disk --key-file key -C out").exits(1);
    run.finds("split checksum-mismatch lost").finds("gone missing lost");
    assert!(sandbox.whole_files("out") == [("twice".into(), twice)].into());
    sandbox.ok("fmtx cat --carve disk/store twice --key-file key | wc -c").prints("9000\n").says_nothing();
}

#[test]
fn another_stores_history_that_was_backed_up_is_only_a_file() {
    let (sandbox, mut disk) = (Sandbox::new(), Disk::default());
    let foreign = json_history(&[&[stored("x", b"x")], &[stored("y", b"y")]]);
    disk.file(0, &object(HISTORY, &json_history(&[&[stored("old.atbuinf", &foreign)]]), Form::default()));
    disk.file(0, &object("old.atbuinf", &foreign, Form::default()));
    assert_eq!(sandbox.write("disk", &disk.0).ok("fmtx cat --carve disk").says_nothing().stdout, foreign);
}

#[test]
fn objects_under_another_key_are_warned_of_only_with_the_store() {
    let (sandbox, mut disk) = (Sandbox::new(), Disk::default());
    disk.file(0, &archive(&[("f", "text")]));
    disk.file(9, &object("plain", b"1", Form::default()));
    disk.file(9, &object("locked", b"2", Form::ENCRYPTED));
    disk.file(600, b"");
    sandbox.write("disk", &disk.0).ok("fmtx cat --carve disk/0.kiss").prints("text").says_nothing();
    sandbox.ok("fmtx cat --no-history --carve disk/store").prints("1").says("what looks like 1 more object");
    sandbox.sh("fmtx list --carve disk").exits(3).says("disk/0.kiss, disk/store");
}

#[test]
fn archives_in_every_reading_are_found_and_what_they_hold_is_theirs() {
    let (inner, table) = (archive(&[("g", "inner")]), stock(9).bytes);
    let mut files = vec![("a_dbf".to_owned(), table), ("in.kiss".into(), inner), ("empty".into(), Vec::new())];
    files.extend((0..60).map(|number| (format!("f{number}"), noise(number, 700))));
    let (sandbox, mut disk, mut expected) = (Sandbox::new(), Disk(gzip(&b"a first file"[..])), Vec::new());
    disk.0.extend(noise(1, 255_000));
    for (reading, count) in Reading::all().flat_map(|reading| [(reading, 1), (reading, files.len())]) {
        expected.push(format!("{}.kiss", disk.file(0, &build(&files[..count], reading).0)));
    }
    sandbox
        .write("disk", &disk.0)
        .ok("fmtx extract -r --carve disk -C out; ls out | sort -n")
        .prints(&(expected.join("\n") + "\n"));
    assert_eq!(sandbox.read(format!("out/{}/f59", expected[127])), noise(59, 700));
}

#[test]
fn databases_are_found_at_any_offset_closed_or_not() {
    let sandbox = Sandbox::new();
    let (mut crashed, mut never_closed) = (stock(20), Database::new(&["item$", "qty", "supplier$", "price"], 1));
    for number in 20..900 {
        crashed.insert(stock_item(number));
        never_closed.insert(stock_item(number));
    }
    let mut patched = crashed.bytes.clone();
    patched[2] = b'v';
    let (mut disk, mut expected) = (noise(1, (256 << 10) - 5), Vec::new());
    for (bytes, rows, code) in
        [(stock(30).bytes, 30, 0), (crashed.bytes, 900, 1), (never_closed.bytes, 880, 1), (patched, 900, 1)]
    {
        expected.push((disk.len(), rows, code));
        disk.extend([bytes, noise(rows, 3333)].concat());
    }
    sandbox.write("disk", disk);
    for (offset, rows, code) in expected {
        sandbox
            .sh(&format!("fmtx cat --carve disk/{offset}_dbf | wc -l"))
            .exits(code)
            .prints(&format!("{}\n", rows + 1));
    }
}

#[test]
fn signatures_in_a_program_and_noise_yield_nothing() {
    let (sandbox, mut disk) = (Sandbox::new(), Disk(noise(1, 8 << 20)));
    disk.file(0, &[&[1, 1, 16], &noise(2, 509)[..]].concat());
    for magic in [&b"\0\x14vrm1dbf0"[..], b"\0\x14\0rm1dbf0", b"\0\x14corrupt \0\0\0\x14\0\0\0\0\0\0"] {
        disk.0.extend([magic, &noise(3, 5000), magic, &[0; 5000], magic, &b"cannot open %s\0".repeat(99)].concat());
    }
    sandbox.write("disk", &disk.0);
    for input in ["disk", FMTX] {
        sandbox.sh(&format!("fmtx detect -r --carve --key-file key {input}")).prints("").exits(3);
    }
}

#[test]
fn a_disk_inside_a_zip_is_carved() {
    let (sandbox, mut zip) = (Sandbox::new(), crate::support::zip::Zip::default());
    zip.deflated("d/img", &[&[0; 512][..], &archive(&[("f", "text")])].concat());
    sandbox
        .write("z", zip.bytes())
        .ok("fmtx cat --carve z/d/img; fmtx cat --carve z/d/img/512.kiss")
        .prints("texttext");
}

#[test]
fn a_store_survives_a_real_format_and_writing_onto_its_disk_is_refused() {
    for (mount, format) in [(EXFAT, "mkfs.exfat disk"), (NTFS, "mkntfs -Q -F disk")] {
        let sandbox = Sandbox::new();
        let carve = "fmtx extract --carve disk --key-file fixtures/atbak/key/exported.json";
        let line = format!(
            "mkdir m/{{1..40}}; cp -r fixtures/atbak/key/store m; sync; {carve} -C m/new 2> said; echo $?; test -e m/new || grep -c 'lies on this disk' said
             umount m; trap - EXIT; sleep 0.3; {format} &> /dev/null; {carve} -C out"
        );
        if let Some(run) = on_disk(&sandbox, mount, &line) {
            run.exits(0).prints("2\n1\n").says_nothing();
            sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
        }
    }
}

#[test]
fn an_object_whose_preamble_is_damaged_is_named_without_a_history() {
    for (form, offset) in [(Form::default(), 2), (Form::default(), 30), (Form::ENCRYPTED, 20), (Form::ENCRYPTED, 50)] {
        let (sandbox, mut disk) = (Sandbox::new(), Disk::default());
        disk.file(0, &object("sound", b"text", form));
        let start = disk.file(600, &object("damaged", &noise(1, 3000), form));
        sandbox.write("disk", &disk.0).flip("disk", start + offset);
        let run = sandbox.sh("fmtx extract -v --carve disk --key-file key -C out").exits(1);
        run.says(&format!("byte-{start}.atbak"));
        assert_eq!(sandbox.read("out/sound"), b"text", "{form:?} at {offset}");
    }
}
