//! `--with`: several copies or parts as one, and the hints that lead to it or to an older version.

use std::ops::Range;

use crate::media::{contents, named};
use crate::sandbox::{Run, Sandbox};
use crate::support::atbak::{Form, object};
use crate::support::ebakup::{SNAPSHOT, Storage, content_path};
use crate::support::kiss::{Reading, archive, build};
use crate::support::noise;
use crate::support::qdos::stock;
use crate::support::qlmedia::{Cartridge, Floppy, HardDisk};
use crate::support::tracks::{Read, Tracks};
use crate::support::zip::Zip;

const KEYED: &str = "--key-file fixtures/atbak/key/exported.json";
const MARKER: &[u8] = b"-=[BAD SECTOR]=-";

fn overwritten(bytes: &[u8], range: Range<usize>, pattern: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (byte, new) in bytes[range].iter_mut().zip(pattern.iter().cycle()) {
        *byte = *new;
    }
    bytes
}

/// The sector of `image` that holds this offset of `content`.
fn sector_with(image: &[u8], content: &[u8], offset: usize) -> Range<usize> {
    let start = memchr::memmem::find(image, &content[offset..][..32]).unwrap() / 512 * 512;
    start..start + 512
}

/// Extracts `a` with `b`, which have to give the three usual files.
#[track_caller]
fn extract_both(a: &[u8], b: &[u8]) -> Run {
    let sandbox = Sandbox::new();
    let run = sandbox.write("a", a).write("b", b).sh("fmtx extract --json a --with b -C out");
    let wanted = named(&contents()).map(|(name, content)| (name.to_owned(), content.to_vec()));
    assert!(sandbox.files("out") == wanted.into(), "{:?}\n{}", sandbox.names("out"), run.stderr);
    run
}

/// The storages `a` and `b`, each with the three usual files.
fn two_storages() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("a"));
    for (name, content) in named(&contents()) {
        storage.file(0, name, content);
    }
    storage.finish();
    sandbox.ok("cp -r a b");
    sandbox
}

#[test]
fn zeroed_sectors_are_merged_at_any_place_in_any_form() {
    const CHUNK: usize = 256 << 10;
    let content = noise(1, 2 * CHUNK + 700);
    let objects = Form::all().map(|form| object("f", &content, form));
    for whole in objects.chain([archive(&[("f", &content)])]) {
        let last = (whole.len() - 1) / 512 * 512;
        for (one, other) in [(0, CHUNK), (CHUNK - 512, CHUNK), (last, 0)] {
            let sandbox = Sandbox::new();
            let zeroed = |start: usize| overwritten(&whole, start..whole.len().min(start + 512), &[0]);
            sandbox.write("a", zeroed(one)).write("b", zeroed(other));
            sandbox.write("key", hex::encode(crate::support::atbak::KEY));
            let run = sandbox.sh("fmtx cat a --with b --key-file key > f").exits(1).says("repaired from");
            assert!(sandbox.read("f") == content, "{one} {other}: {}", run.stderr);
        }
    }
}

#[test]
fn three_copies_outvote_a_flipped_bit_and_two_cannot() {
    let sandbox = Sandbox::new();
    let content = noise(1, 9000);
    for (name, offset) in [("a", 1000), ("b", 3000), ("c", 5000)] {
        sandbox.write(name, archive(&[("f", &content)])).flip(name, offset);
    }
    sandbox.sh("fmtx extract --json a --with b -C two").exits(1).finds("f checksum-mismatch lost");
    assert_eq!(sandbox.names("two"), ["f.partial"]);
    sandbox.sh("fmtx extract --json a --with b --with c -C three").exits(1).finds("f checksum-mismatch repaired");
    assert!(sandbox.read("three/f") == content);
}

#[test]
#[cfg(target_os = "linux")]
fn a_partial_file_lacks_only_what_every_copy_lacks() {
    let sandbox = Sandbox::new();
    let content = noise(1, 9000);
    sandbox.write("a", archive(&[("f", &content)])).ok("cp a b");
    crate::bad_sectors::rescue(&sandbox, "a", 1024..3072);
    crate::bad_sectors::rescue(&sandbox, "b", 2560..4096);
    sandbox.sh("fmtx extract a --with b -C out").exits(1).says("(512 bytes lost)");
    assert!(sandbox.read("out/f.partial") == overwritten(&content, 2048..2560, &[0]));
}

#[test]
fn a_sound_input_needs_nothing_of_a_damaged_copy() {
    let whole = archive(&named(&contents()));
    extract_both(&whole, &overwritten(&whole, 0..2048, &[0])).exits(0).says_nothing();
    extract_both(&whole, b"").exits(0).says_nothing();
    extract_both(b"", &whole).exits(1).finds("corrupt repaired");
}

#[test]
#[cfg(feature = "cloud")]
fn only_what_fails_is_fetched_from_a_bucket() {
    use std::collections::BTreeSet;

    use crate::support::bucket::{Bucket, Conduct, Setup};
    let sandbox = Sandbox::new();
    sandbox.ok("cp -rL --no-preserve=mode fixtures/atbak/key/store s; mkdir flat; cp s/??/* flat");
    let setup = Setup { page: 1000, delay: std::time::Duration::ZERO };
    let bucket = Bucket::serve(sandbox.path("flat"), setup, |_| Conduct::Answer);
    let fetched = |code: i32| {
        let line = format!("rm -rf out; fmtx extract s --with s3://b {KEYED} -C out");
        crate::buckets::with_only(&bucket.variables(), &sandbox, &line).exits(code);
        sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
        // Several files may have one object.
        BTreeSet::from_iter(
            bucket.requests().into_iter().map(|request| request.key).filter(|key| key.ends_with(".atbake")),
        )
        .len()
    };
    assert_eq!(fetched(0), 0);
    sandbox.ok("truncate -s 40 $(ls -S s/??/*.atbake | head -n 1)");
    assert_eq!(fetched(1), 1);
}

#[test]
fn two_reads_of_a_cartridge_merge_whatever_their_form_and_order() {
    let read = |bad: &[(u8, u8)]| {
        let mut tape = Cartridge::new(&named(&contents()));
        for &(file, block) in bad {
            let sector = tape.block(file, block);
            sector.is_bad = true;
            sector.data = noise(block.into(), 512);
        }
        tape
    };
    let first = read(&[(0, 0), (1, 2), (2, 0)]).qlay();
    let mut rotated = read(&[(1, 3), (2, 5)]).mdi();
    rotated.rotate_left(77 * 534);
    for second in [rotated, read(&[(1, 3), (2, 5)]).dump(2)] {
        extract_both(&first, &second).exits(1).loses_nothing();
        extract_both(&second, &first).exits(1).finds("one checksum-mismatch repaired");
    }
}

/// Each read has one bad sector in twenty, the map's and the directory's among them.
#[test]
fn two_reads_of_a_worn_cartridge_give_every_file_that_has_each_sector_in_one() {
    let files: Vec<_> = (1..=17).map(|number| (format!("f{number}"), noise(number, 600 * number as usize))).collect();
    let named: Vec<_> = files.iter().map(|(name, content)| (name.as_str(), content.as_slice())).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut delivered = [0, 0];
    for _ in 0..20 {
        let sandbox = Sandbox::new();
        let [first, second] = ["a", "b"].map(|name| {
            let mut tape = Cartridge::new(&named);
            for sector in &mut tape.0 {
                sector.is_bad = random.u8(..20) == 0;
                if sector.is_bad {
                    sector.data[random.usize(..512)] ^= 0x55;
                }
            }
            sandbox.write(name, tape.qlay());
            tape
        });
        sandbox.sh("fmtx extract a -C one; fmtx extract a --with b -C two");
        let outs = ["one", "two"].map(|out| sandbox.files(out));
        for (number, (name, content)) in (1..).zip(&files) {
            let mut own = first.0.iter().zip(&second.0).filter(|(sector, _)| sector.header[0] == number);
            let is_lost = own.any(|(one, other)| one.is_bad && other.is_bad);
            assert!(outs[1].get(name) == (!is_lost).then_some(content), "{name}");
            for (count, out) in delivered.iter_mut().zip(&outs) {
                *count += usize::from(out.get(name) == Some(content));
            }
        }
    }
    assert_eq!(delivered, [212, 336]);
}

#[test]
fn carved_objects_are_made_good_by_another_image_or_by_the_store() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "for object in fixtures/atbak/key/store/??/*; do dd if=$object bs=4096 conv=sync status=none; done > b; cp b a",
    );
    sandbox.flip("a", 300);
    for other in ["b", "fixtures/atbak/key/store"] {
        sandbox.sh(&format!("rm -rf out; fmtx extract --carve a --with {other} {KEYED} -C out"));
        sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
    }
}

#[test]
fn two_reads_of_a_floppy_merge_whatever_their_form() {
    let raw = Floppy::DD.image(&named(&contents()), |_, _| ());
    let [early, late] = [1000, 4000].map(|offset| sector_with(&raw, &contents()[1], offset));
    let read = |sector| if sector == late.start / 512 { Read::Garbled } else { Read::Sound };
    let tracks = Tracks(Floppy::DD, &raw, &read);
    let marked = overwritten(&overwritten(&raw, early, MARKER), 0..512, MARKER);
    for other in [overwritten(&raw, late.clone(), MARKER), tracks.hfe(), tracks.imd()] {
        extract_both(&marked, &other).exits(1).finds("guessed repaired");
        extract_both(&other, &marked).exits(1).finds("two unreadable repaired");
    }
}

#[test]
fn copies_that_differ_without_a_checksum_are_named_and_the_input_is_delivered() {
    let contents = contents();
    let files = named(&contents);
    let unchecked = build(&files, Reading { no_crc: true, ..Reading::default() }).0;
    for whole in [Floppy::DD.image(&files, |_, _| ()), HardDisk::new(&files, 100).bytes, unchecked] {
        extract_both(&whole, &whole).exits(0).says_nothing();
        let other = overwritten(&whole, sector_with(&whole, &contents[1], 2000), b"x");
        extract_both(&whole, &other).exits(1).says("two: it differs in b").says("no checksum tells which is right");
        let sandbox = Sandbox::new();
        sandbox.write("a", &whole).write("b", other).ok("fmtx extract a -C out");
        for command in ["verify", "export", "extract --update -C out", "cat -r"] {
            let path = if command.starts_with("cat") { "two" } else { "" };
            sandbox.sh(&format!("fmtx {command} a {path} --with b > /dev/null")).exits(1).says("it differs in b");
        }
    }
}

#[test]
fn a_hole_is_filled_but_a_difference_beside_it_stays_the_inputs() {
    let raw = Floppy::DD.image(&named(&contents()), |_, _| ());
    let [hole, changed] = [1000, 4000].map(|offset| sector_with(&raw, &contents()[1], offset));
    let run = extract_both(&overwritten(&raw, hole, MARKER), &overwritten(&raw, changed, &[0]));
    run.exits(1).says("two: it differs in b").says("repaired from the merged copies");
}

#[test]
fn a_name_that_only_one_read_has_is_delivered_and_named() {
    let raw = Floppy::DD.image(&named(&contents()), |_, _| ());
    let at = memchr::memmem::find(&raw, b"three").unwrap();
    let sandbox = Sandbox::new();
    sandbox.write("a", &raw).write("b", overwritten(&raw, at..at + 1, b"T"));
    sandbox.sh("fmtx list a --with b").exits(1).says("Three: only b lists it").prints("one\ntwo\nthree\nThree\n");
}

#[test]
fn a_database_is_read_through_two_reads_of_its_medium() {
    let mut database = stock(200);
    database.close();
    let sandbox = Sandbox::new();
    for (name, block) in [("a", 3), ("b", 9)] {
        let mut tape = Cartridge::new(&[("stock_dbf", &database.bytes)]);
        *tape.block(1, block) =
            crate::support::qlmedia::Sector { header: [1, block], data: vec![7; 512], is_bad: true };
        sandbox.write(name, tape.qlay());
    }
    let table = sandbox.write("whole", &database.bytes).ok("fmtx cat whole").text();
    for input in ["a/stock_dbf --with b", "a/stock_dbf --with b/stock_dbf", "-r a stock.csv --with b"] {
        sandbox.sh(&format!("fmtx cat {input}")).exits(1).says("repaired from").prints(&table);
    }
    sandbox.ok("mkdir x y; cp a x/tape.mdv; cp b y/tape.mdv");
    sandbox.sh("fmtx cat -r x tape.mdv/stock.csv --with y").exits(1).prints(&table);
    sandbox.sh("fmtx repair a/stock_dbf --with b -o new; fmtx cat new").exits(0).prints(&table);
}

#[test]
fn two_sound_databases_that_differ_are_named() {
    let sandbox = Sandbox::new();
    for (name, count) in [("a", 20), ("b", 21)] {
        let mut database = stock(count);
        database.close();
        sandbox.write(name, &database.bytes);
    }
    let own = sandbox.ok("fmtx cat a").text();
    sandbox.sh("fmtx cat a --with b").exits(1).says("it differs in b").prints(&own);
    sandbox.sh("fmtx repair a --with b -o new").exits(1).says("it differs in b");
    sandbox.sh("fmtx repair a --with b -o b --overwrite").exits(2).says("the input itself");
}

#[test]
fn what_is_not_the_same_thing_is_refused() {
    let sandbox = two_storages();
    let contents = contents();
    let floppy = Floppy::DD.image(&named(&contents), |_, _| ());
    let tape = Cartridge::new(&named(&contents)).qlay();
    let mut other_tape = tape.clone();
    for record in other_tape.chunks_mut(686) {
        record[12 + 13] ^= 1;
    }
    sandbox.write("floppy", &floppy).write("other-floppy", overwritten(&floppy, 14..16, b"!?"));
    sandbox.write("tape", tape).write("other-tape", other_tape).write("text", "some text");
    for (input, other, why) in [
        ("floppy", "other-floppy", "another medium"),
        ("tape", "other-tape", "another medium"),
        ("tape", "floppy", "another medium"),
        ("fixtures/sample.kiss", "tape", "it is qlmedia, and that is kiss"),
        ("fixtures/sample.kiss", "text", "only one of them is kiss"),
        ("a", "tape", "it is a file"),
        ("tape", "a", "it is a folder"),
        ("a", "fixtures/atbak/key/store", "it is atbak, and that is ebakup"),
    ] {
        for command in ["list", "detect"] {
            sandbox.sh(&format!("fmtx {command} {input} --with {other}")).exits(2).says(why);
        }
    }
    sandbox.sh("fmtx list a --with nowhere").exits(3).says("nowhere");
    sandbox.sh("fmtx list a --with 'no*'").exits(3).says("nothing matches");
    sandbox.sh("mkdir empty; fmtx list a --with empty").exits(0).says("empty: it holds nothing of the store a");
    sandbox.ok("mkdir x y; cp tape x/t.mdv; cp other-tape y/t.mdv");
    sandbox.sh("fmtx list -r x --with y").exits(1).says("y/t.mdv: it is another medium");
}

#[test]
fn parts_are_one_store_wherever_each_has_it() {
    let sandbox = two_storages();
    sandbox.ok("rm -r a/content b/db; mkdir -p deep/er/s other; cp -r b/content deep/er/s; tar cf a.tar a; tar cf deep.tar deep");
    // As Google Takeout packs it, with other things beside the store.
    sandbox.ok("echo hi > other/x; mkdir s; cp -r a/db s; tar cf t-001.tgz s other; rm -r s/db; cp -r b/content s; tar cf t-002.tgz s");
    for inputs in [
        "a --with b",
        "b --with a",
        "a/db --with b",
        "a.tar --with b",
        "deep.tar --with a",
        "t-001.tgz --with 't-*.tgz'",
        "t-002.tgz/s --with 't-00?.tgz'",
        "t-001.tgz/s --with 't-*.tgz/s'",
        "- --with t-002.tgz < t-001.tgz",
    ] {
        sandbox.ok(&format!("rm -rf out; fmtx extract {inputs} -C out")).says_nothing();
        assert!(sandbox.files("out").len() == 3 && sandbox.read("out/two") == contents()[1], "{inputs}");
        sandbox
            .ok(&format!("fmtx verify {inputs}"))
            .says_nothing()
            .prints("3 intact, 0 damaged, 0 without a checksum\n");
    }
    sandbox.ok("fmtx cat -r t-001.tgz s/three --with t-002.tgz | cmp - out/three");
    let advice = "to read all parts as one, add --with 't-*.tgz'";
    sandbox.sh("fmtx list t-001.tgz").exits(1).says(advice);
    sandbox.sh("fmtx list t-002.tgz").exits(3).says(advice);
}

#[test]
fn the_snapshots_are_those_of_all_copies() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("a"));
    storage.file(0, "f", "first").finish();
    sandbox.ok("cp -r a old");
    storage.entries.clear();
    storage.file(0, "f", "second").snapshot_of_day(0);
    sandbox.ok(&format!("rm 'a/{SNAPSHOT}'"));
    sandbox.ok("fmtx cat old --with a; fmtx cat a --with old --snapshot 1").prints("secondfirst");
    sandbox.ok("fmtx diff old --with a 1 2").prints("M\tf\n");
    assert_eq!(sandbox.ok("fmtx find old f --with a --json").json().len(), 2);
    sandbox.ok("fmtx verify old --with a").says("old lacks 1 snapshot: 2").says("a lacks 1 snapshot: 1");

    sandbox.ok(
        "cp -rL --no-preserve=mode fixtures/atbak/key/store s; cp -r s t; rm -r s/.atbu; rm $(ls s/zz/* | tail -n 1)",
    );
    sandbox.ok(&format!("fmtx extract s --with t {KEYED} -C out"));
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
}

#[test]
fn a_snapshot_is_put_together_from_the_sound_blocks_of_each_copy() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("a"));
    for number in 0..400 {
        storage.file(0, format!("f{number}"), "same");
    }
    storage.finish();
    sandbox.ok("cp -r a b; cp -r a cut; cp -r a whole");
    sandbox.flip(format!("a/{SNAPSHOT}"), 5000).flip(format!("b/{SNAPSHOT}"), 9000).flip(format!("b/{SNAPSHOT}"), 30);
    let run = sandbox.sh("fmtx list a --with b").exits(1).says("block 1: it fails").says("repaired from the merged");
    assert_eq!(run.loses_nothing().text().lines().count(), 400);
    sandbox.sh("fmtx snapshots a --with b").exits(1).shows(" 400 ");
    sandbox.sh("fmtx verify --json whole --with b").exits(1).finds("checksum-mismatch repaired");
}

#[test]
fn verify_says_what_each_copy_lacks_and_whether_they_are_safe_together() {
    let sandbox = two_storages();
    let contents = contents();
    let place = |copy: &str, file: usize| content_path(&sandbox.path(copy), &contents[file]);
    std::fs::remove_file(place("a", 0)).unwrap();
    sandbox.ok("fmtx verify a --with b").says("one: it is absent from a");
    sandbox.flip(place("b", 1), 10);
    let run = sandbox.sh("fmtx verify a --with b").exits(1).says("two: in b: it fails");
    run.loses_nothing().prints(
        "a: 2 intact, 0 damaged, 0 without a checksum, 1 absent\n\
         b: 2 intact, 1 damaged, 0 without a checksum, 0 absent\n\
         together: 3 intact, 0 damaged, 0 without a checksum\n",
    );
    sandbox.flip(place("b", 0), 10).flip("b/db/main", 100);
    let run = sandbox.sh("fmtx verify a --with b --json").exits(1).says("in b: db/main");
    let lines = run.says("lost        1 file").json();
    let [a, b, together] = &lines[lines.len() - 3..] else { unreachable!() };
    assert_eq!(
        *a,
        serde_json::json!({"type": "copy", "input": "a", "intact": 2, "damaged": 0, "unchecked": 0, "absent": 1})
    );
    assert_eq!([&b["damaged"], &together["damaged"]], [2, 1]);
}

#[test]
fn no_copy_is_ever_overwritten() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("b", "new")])).ok("cp a b");
    sandbox.sh("fmtx extract a --with b --overwrite").exits(1).says("it would replace the input");
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("a")).folder(8, 0, "db").file(8, "main", "new").finish();
    sandbox.sh("cp -r a b; fmtx extract a --with b --overwrite -C b").exits(1);
    sandbox.ok("cmp a/db/main b/db/main");
}

#[test]
fn a_lost_file_names_the_last_snapshot_with_a_version_that_can_be_read() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.file(0, "f", "sound").file(0, "g", "only").finish();
    for (day, version) in (0..).zip(["sound", "rotten", "lost", "lost"]) {
        storage.entries.clear();
        storage.file(0, "f", version).file(0, "g", "only").snapshot_of_day(day);
    }
    sandbox.flip(content_path(&sandbox.path("s"), b"rotten"), 0);
    for gone in ["lost", "only"] {
        std::fs::remove_file(content_path(&sandbox.path("s"), gone.as_bytes())).unwrap();
    }
    for command in ["extract s -C out", "cat s f g", "export s", "verify s"] {
        let run = sandbox.sh(&format!("fmtx {command} > /dev/null")).exits(1);
        assert_eq!(run.stderr.matches("older version: --snapshot 2").count(), 1, "{}", run.stderr);
        assert_eq!(run.stderr.matches("older version: ").count(), 1, "{}", run.stderr);
    }
    sandbox.ok("fmtx cat s f --snapshot 2").prints("sound");
}

#[test]
fn inspect_is_suggested_only_where_it_shows_something() {
    let sandbox = two_storages();
    std::fs::remove_file(content_path(&sandbox.path("a"), &contents()[0])).unwrap();
    sandbox.write("k", archive(&[("f", noise(1, 900))])).flip("k", 600);
    let suggests_inspect = |line: &str| sandbox.sh(line).exits(1).stderr.contains("fmtx inspect");
    assert!(suggests_inspect("fmtx verify k"));
    assert_eq!(["fmtx verify a", "fmtx verify -r k", "fmtx inspect k"].map(suggests_inspect), [false; 3]);
    sandbox.sh("fmtx extract a -C out").exits(1).says("--with OTHER");
}

/// The ebakup storage `name`, with these files in the backups of each of `days`.
fn storage_of(sandbox: &Sandbox, name: &str, files: &[(&str, &str)], days: &[u64]) {
    let mut storage = Storage::new(sandbox.path(name));
    for (path, content) in files {
        storage.file(0, path, content);
    }
    storage.finish();
    sandbox.ok(&format!("rm {name}/{}", crate::support::ebakup::SNAPSHOT));
    for &day in days {
        storage.snapshot_of_day(day);
    }
}

#[test]
fn an_unrelated_storage_never_replaces_the_files_of_the_input() {
    let sandbox = Sandbox::new();
    let own = [("tax", "mine"), ("photo", "common")];
    storage_of(&sandbox, "a", &own, &[1]);
    storage_of(&sandbox, "lacking", &own, &[1]);
    std::fs::remove_file(content_path(&sandbox.path("lacking"), b"common")).unwrap();
    storage_of(&sandbox, "later", &[("game", "theirs"), ("picture", "common")], &[2]);
    storage_of(&sandbox, "same-hour", &[("game", "theirs")], &[1, 2]);
    sandbox.ok("tar cf later.tar later; cp -r later listing; mkdir contents; mv listing/content contents");
    for input in ["a", "lacking", "-r a"] {
        for other in ["later", "same-hour"] {
            sandbox.sh(&format!("fmtx list {input} --with {other}")).exits(2).says("another store").prints("");
        }
    }
    for others in ["later.tar", "listing"] {
        sandbox.sh(&format!("fmtx extract a --with {others} -C out")).exits(2).says("another store");
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_copy_with_later_backups_and_parts_with_one_each_are_one_storage() {
    let sandbox = Sandbox::new();
    storage_of(&sandbox, "old", &[("f", "1")], &[1]);
    storage_of(&sandbox, "new", &[("f", "1")], &[1]);
    storage_of(&sandbox, "new", &[("f", "22")], &[2]);
    sandbox.ok("fmtx cat old --with new").prints("22");
    storage_of(&sandbox, "second", &[("f", "22")], &[2]);
    sandbox.ok("cp -r old/content second; rm -r old/content/*; fmtx cat old --with second").prints("22");
    sandbox.ok("mkdir third; mv second/content third; fmtx cat old --with second --with third").prints("22");
}

#[test]
fn an_unrelated_atbu_store_never_replaces_the_files_of_the_input() {
    let sandbox = Sandbox::new();
    let keys = "--key-file fixtures/atbak/key/exported.json --key-file fixtures/atbak/no-iv/exported.json";
    sandbox.ok("mkdir loose; cp fixtures/atbak/key/store/??/*.atbake loose");
    for input in ["fixtures/atbak/key/store", "loose"] {
        sandbox
            .sh(&format!("fmtx list {input} --with fixtures/atbak/no-iv/store {keys}"))
            .exits(2)
            .says("another store");
    }
    sandbox.ok(&format!("fmtx extract loose --with fixtures/atbak/key/store {keys} -C out"));
    sandbox.assert_tree("out", "atbak/key/snapshot3.json", 1000);
}

#[test]
fn another_computers_backup_of_the_same_second_never_replaces_the_inputs() {
    use crate::support::atbak::{HISTORY, Row, json_history};
    let sandbox = Sandbox::new();
    for (store, names) in [("a", &["/tax"][..]), ("b", &["/game", "/film"])] {
        let stored = |name: &&str| Row::stored(&sandbox.path(store), 0, name, name.as_bytes(), Form::default());
        sandbox.write(format!("{store}/{HISTORY}"), json_history(&[&Vec::from_iter(names.iter().map(stored))]));
    }
    sandbox.sh("fmtx extract a --with b -C out").exits(2).says("another store");
}

#[test]
fn a_search_through_several_copies_says_the_same_on_any_number_of_threads() {
    let sandbox = Sandbox::new();
    for number in 0..40 {
        sandbox.write(format!("a/f{number}"), "text");
    }
    let mut zip = Zip::default();
    zip.stored("note", b"stored text").stored("k", &archive(&[("f", "x")]));
    let text = memchr::memmem::find(&zip.bytes(), b"stored text").unwrap();
    sandbox.write("b.zip", zip.bytes()).flip("b.zip", text).write("c/pipe", "text").ok("mkfifo a/pipe");
    for jobs in [1, 2, 5] {
        sandbox.sh(&format!("fmtx detect -r a --with b.zip -j {jobs}")).exits(1).says("a/note: it fails the zip's CRC");
        sandbox.sh(&format!("fmtx detect -r a --with c -j {jobs}")).exits(3).says("a/pipe: cannot read");
    }
}
