//! QL cartridges, floppies and hard disks.

use std::collections::BTreeMap;

use crate::sandbox::{Run, Sandbox};
use crate::support::noise;
use crate::support::qlmedia::{Cartridge, Floppy, GROUP, HardDisk, entry};
use crate::support::sweep::sampled;
use crate::support::tracks::{Read, Tracks};

pub fn contents() -> [Vec<u8>; 3] {
    [noise(1, 5000), noise(2, 7000), noise(3, 100)]
}

pub fn named(contents: &[Vec<u8>; 3]) -> [(&'static str, &[u8]); 3] {
    [("one", &contents[0]), ("two", &contents[1]), ("three", &contents[2])]
}

/// Extracts the image, and holds what it gives against the files that are `kept`.
#[track_caller]
pub fn extract(image: &[u8], options: &str, kept: &[&str]) -> Run {
    let (sandbox, contents) = (Sandbox::new(), contents());
    let run = sandbox.write("image", image).sh(&format!("fmtx extract --json image -C out {options}"));
    let content = |path: &str| named(&contents).iter().find(|(name, _)| path.ends_with(name)).unwrap().1.to_vec();
    let wanted: BTreeMap<_, _> = kept.iter().map(|&path| (path.to_owned(), content(path))).collect();
    assert!(sandbox.whole_files("out") == wanted, "{:?}\n{}", sandbox.names("out"), run.stderr);
    run
}

pub const ALL: &[&str] = &["one", "two", "three"];

fn cartridge(change: impl FnOnce(&mut Cartridge)) -> Vec<u8> {
    let mut tape = Cartridge::new(&named(&contents()));
    change(&mut tape);
    tape.qlay()
}

fn floppy(edit: impl FnOnce(&mut [(usize, usize)], &mut [u8])) -> Vec<u8> {
    Floppy::DD.image(&named(&contents()), edit)
}

fn hard_disk(change: impl FnOnce(&mut HardDisk)) -> Vec<u8> {
    let mut disk = HardDisk::new(&named(&contents()), 64);
    change(&mut disk);
    disk.bytes
}

#[test]
fn every_kind_of_image_gives_its_files_and_is_covered_by_inspect() {
    let contents = contents();
    let (files, tape) = (named(&contents), Cartridge::new(&named(&contents)));
    let floppies = [Floppy::DD, Floppy::SINGLE_SIDED, Floppy::HD, Floppy::ED];
    let mut images = vec![tape.qlay(), tape.mdi(), tape.dump(1), tape.dump(2), hard_disk(|_| ())];
    images.extend(floppies.map(|floppy| floppy.image(&files, |_, _| ())));
    let with_both_sides = images[6].chunks(9 * 512).flat_map(|track| [track, &[0; 9 * 512]].concat()).collect();
    images.push(with_both_sides);
    for (floppy, raw) in [(Floppy::DD, 5), (Floppy::SINGLE_SIDED, 6), (Floppy::HD, 7), (Floppy::ED, 8)] {
        let tracks = Tracks(floppy, &images[raw], &|_| Read::Sound);
        let both = [tracks.hfe(), tracks.imd()];
        // An ED track is too long for HFE.
        images.extend(both.into_iter().skip(usize::from(floppy.sector > 512)));
    }
    for image in sampled(3, images) {
        extract(&image, "", ALL).exits(0).says_nothing();
        let sandbox = Sandbox::new();
        sandbox.write("d/image", &image).ok("fmtx list -lr d").shows("1987-03-04T05:06:07Z image/two");
        let regions = sandbox.ok("fmtx inspect --json d/image").json();
        let top = regions.iter().filter(|region| region["depth"] == 0);
        assert_eq!(top.map(|region| region["length"].as_u64().unwrap()).sum::<u64>(), image.len() as u64);
    }
}

#[test]
fn the_sample_is_what_the_writer_makes() {
    let sandbox = Sandbox::new();
    let tape = Cartridge::new(&[
        ("boot", b"10 PRINT \"Hello from a microdrive\"\n"),
        ("stock_dbf", &sandbox.read("fixtures/sample_dbf")),
    ]);
    assert!(sandbox.read("fixtures/sample.mdv") == tape.qlay());
}

#[test]
fn a_bad_sector_costs_its_file_and_no_other() {
    extract(&cartridge(|tape| tape.block(2, 3).is_bad = true), "", &["one", "three"])
        .exits(1)
        .says("two: the checksum fails in 1 sector");
    extract(&cartridge(|tape| tape.0[254].is_bad = true), "", ALL).exits(0).says_nothing();
    // Of two records with one number, the sound one counts.
    let (sector, good) = (Cartridge::new(&named(&contents())).sector_of(2, 3), cartridge(|_| ()));
    let mut image = cartridge(|tape| tape.block(2, 3).is_bad = true);
    image[253 * 686..][..686].copy_from_slice(&good[(254 - sector) * 686..][..686]);
    extract(&image, "", ALL).exits(0);
}

#[test]
fn records_in_a_bad_sector_are_pointed_out() {
    let sandbox = Sandbox::new();
    let mut tape = Cartridge::new(&[("a_dbf", &sandbox.read("fixtures/sample_dbf"))]);
    tape.block(1, 0).is_bad = true;
    let table = sandbox.ok("fmtx cat fixtures/sample_dbf").text();
    sandbox.write("image", tape.qlay()).sh("fmtx cat image/a_dbf").exits(1).prints(&table).says("may be garbled");
}

#[test]
fn a_map_and_a_header_that_disagree_mark_the_file() {
    extract(&cartridge(|tape| tape.block(1, 2).header = [2, 9]), "", &["two", "three"])
        .exits(1)
        .says("one: its block 2 is sector");
    let dropped = |tape: &mut Cartridge| {
        let sector = tape.sector_of(1, 2);
        tape.0[0].data[2 * sector] = 0xfd;
    };
    extract(&cartridge(dropped), "", &["two", "three"]).exits(1).says("the map says otherwise");
    let unrecorded = |tape: &mut Cartridge| {
        for sector in &mut tape.0 {
            sector.header = [0, 0];
        }
    };
    extract(&cartridge(unrecorded), "", ALL).exits(0);
}

#[test]
fn a_cartridge_does_without_its_map_its_directory_or_both() {
    for (map, directory, words) in [
        (true, false, "the map is lost"),
        (false, true, "the directory is lost"),
        (true, true, "the map and the directory"),
    ] {
        let lose = |tape: &mut Cartridge| {
            if directory {
                tape.block(0, 0).data.fill(0);
            }
            if map {
                tape.0[0].data.fill(0);
            }
        };
        extract(&cartridge(lose), "", ALL).exits(1).says(words);
    }
}

#[test]
fn without_the_map_the_drivers_habit_picks_among_rivals() {
    let stale = |tape: &mut Cartridge| {
        tape.0[254].header = [1, 4];
        tape.0[0].data.fill(0);
    };
    extract(&cartridge(stale), "", ALL).exits(1).finds("one guessed doubtful");
}

#[test]
fn an_unformatted_cartridge_has_no_files_and_no_damage() {
    let mut tape = Cartridge::new(&[]);
    tape.block(0, 0).data = [0xaa, 0x55].repeat(256);
    extract(&tape.qlay(), "", &[]).exits(0).finds("corrupt none");
}

#[test]
fn files_that_cannot_be_found_are_never_exit_0() {
    let unrecorded = |tape: &mut Cartridge| {
        tape.block(0, 0).data.fill(0);
        tape.0[0].data.fill(0);
        for sector in &mut tape.0 {
            sector.header = [0, 0];
        }
    };
    extract(&cartridge(unrecorded), "", &[]).exits(1);
    let wiped = |disk: &mut HardDisk| {
        let root = disk.slot(0);
        disk.bytes[root..][..192].fill(0);
        disk.link(20, 0);
    };
    extract(&hard_disk(wiped), "", &[]).exits(1).says("cannot be found");
}

#[test]
fn deleted_files_and_orphans_come_when_asked_with_their_doubt() {
    let deleted = cartridge(|tape| tape.delete(2));
    extract(&deleted, "", &["one", "three"]).exits(0).says_nothing();
    extract(&deleted, "--deleted", &["one", "three", "deleted/two"]).exits(0).finds("deleted/two deleted none");
    let orphaned = cartridge(|tape| tape.block(0, 0).data[128..192].fill(0));
    extract(&orphaned, "", &["one", "three"]).exits(0).finds("deleted none");
    extract(&orphaned, "--deleted", &["one", "three", "deleted/two"]).exits(0).finds("deleted/two deleted none");
}

#[test]
fn a_deleted_file_on_a_floppy_has_its_name_and_whole_groups() {
    let image = floppy(|map, root| {
        root[128..144].fill(0);
        for group in map.iter_mut().filter(|group| group.0 == 2) {
            group.0 = 0xfd2;
        }
    });
    let sandbox = Sandbox::new();
    let run = sandbox.write("image", image).ok("fmtx cat --deleted image deleted/two").says("its length is unknown");
    assert!(run.stdout.starts_with(&contents()[1]) && run.stdout.len() == 5 * 1536 - 64);
}

#[test]
fn a_missing_block_is_zeros_so_that_later_offsets_hold() {
    let sandbox = Sandbox::new();
    sandbox.write("image", floppy(|map, _| *map.iter_mut().find(|group| **group == (1, 1)).unwrap() = (0xfe0, 0)));
    sandbox.sh("fmtx extract --json image -C out").exits(1).finds("one missing lost");
    let mut wanted = contents()[0].clone();
    wanted[1536 - 64..][..1536].fill(0);
    assert!(sandbox.read("out/one.partial") == wanted);
}

#[test]
fn a_short_image_costs_only_the_files_past_its_end() {
    extract(&floppy(|_, _| ())[..100_000], "", ALL).exits(0);
    extract(&floppy(|_, _| ())[..9216], "", &["one"]).exits(1).says("two: the image lacks");
}

#[test]
fn a_damaged_entry_is_named_and_its_file_is_taken_from_the_map() {
    let sandbox = Sandbox::new();
    sandbox.write("image", floppy(|_, root| root[128 + 15] = 99));
    sandbox.sh("fmtx list image").exits(1).says("1 damaged entry").prints("one\nthree\nfile-2\n");
    sandbox.write(
        "image",
        hard_disk(|disk| {
            let root = disk.slot(0);
            disk.bytes[root..][..192].fill(0)
        }),
    );
    sandbox.sh("fmtx list image").exits(1).says("a directory is wiped").prints("file-1\nfile-4\nfile-8\n");
}

#[test]
fn a_chain_that_goes_wrong_costs_its_own_file() {
    for next in [0, 1, 999, 5, 20] {
        extract(&hard_disk(|disk| disk.link(2, next)), "", &["two", "three"]).exits(1).says("one: ");
    }
}

#[test]
fn a_directory_that_leads_back_is_read_once() {
    let looped = |disk: &mut HardDisk| {
        let (slot, root) = (disk.slot(2), disk.firsts[3]);
        disk.bytes[slot..][..64].copy_from_slice(&entry(b"d", 192, 255, root));
    };
    let sandbox = Sandbox::new();
    sandbox.write("image", hard_disk(looped)).sh("fmtx list image").exits(1).says("leads back").shows("one\ntwo\n");
}

#[test]
fn thousands_of_entries_that_each_claim_the_whole_disk_cost_little() {
    let files: Vec<_> = (0..4000).map(|number| (number.to_string(), [1])).collect();
    let mut disk = HardDisk::new(&files, 8000);
    for file in 0..4000 {
        let slot = disk.slot(file);
        disk.bytes[slot..][..64].copy_from_slice(&entry(b"x", 1 << 31, 0, if file % 2 == 0 { 5000 } else { file }));
    }
    let sandbox = Sandbox::new();
    sandbox.write("image", &disk.bytes).sh("ulimit -d 131072; fmtx extract image -C out").exits(1);
    let written: usize = sandbox.ok("du -sb out | cut -f1").text().trim().parse().unwrap();
    assert!(written < 10 * 8000 * GROUP, "{written}");
}

#[test]
fn a_crashed_database_is_read_on_past_its_length() {
    let sandbox = Sandbox::new();
    for (path, records) in [
        ("floppy.img.xz/address_dbf", 150),
        ("disk.win.xz/address_dbf", 150),
        ("disk.win.xz/new_dbf", 150),
        ("floppy.img.xz/new_dbf", 150),
    ] {
        let run = sandbox
            .sh(&format!("fmtx cat --table jsonl fixtures/qlmedia/{path}"))
            .exits(1)
            .says("read past its length");
        assert_eq!(run.json().len(), records, "{path}");
        assert!(!run.stderr.contains("packaging"), "{}", run.stderr);
        assert!(!run.text().contains("part$"), "{path} has a deleted file's field names");
    }
    sandbox
        .sh("fmtx extract -r fixtures/qlmedia/disk.win.xz -C out")
        .exits(1)
        .says("new_dbf: it is a database that was left open");
    assert_eq!((sandbox.read("out/new_dbf").len(), sandbox.ok("wc -l < out/new.csv").text()), (0, "151\n".into()));
}

#[test]
fn a_deleted_database_is_cut_to_its_own_length() {
    let sandbox = Sandbox::new();
    let run = sandbox
        .ok("fmtx cat --deleted --table jsonl fixtures/qlmedia/deleted.win.xz/deleted/gonefrag_dbf")
        .says("a guess");
    assert_eq!(run.json().len(), 270);
}

#[test]
fn an_emulators_header_comes_off_and_qubide_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a", [&b"]!QDOS File Header\0\x0f"[..], &[0; 10], b"content"].concat())
        .ok("fmtx cat a")
        .prints("content");
    sandbox.write("b", [&b"LQ1W"[..], &[0; 999]].concat()).sh("fmtx list b").exits(3).says("Qubide");
}

#[test]
fn a_live_file_may_have_no_name() {
    let wipe = |slot: &mut [u8]| slot[14..52].fill(0);
    let on_disk = |disk: &mut HardDisk| {
        let slot = disk.slot(1);
        wipe(&mut disk.bytes[slot..]);
    };
    for (image, name) in [
        (floppy(|_, root| wipe(&mut root[128..])), "file-2"),
        (cartridge(|tape| wipe(&mut tape.block(0, 0).data[128..])), "file-2"),
        (hard_disk(on_disk), "file-4"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("image", image).ok("fmtx extract image -C out").says_nothing();
        assert_eq!(sandbox.names("out"), [name, "one", "three"]);
        assert!(sandbox.read(format!("out/{name}")) == contents()[1]);
    }
    // With its groups freed, it is a deleted one.
    let freed = floppy(|map, root| {
        root[128 + 15] = 0;
        for group in map.iter_mut().filter(|group| group.0 == 2) {
            group.0 = 0xfd2;
        }
    });
    extract(&freed, "", &["one", "three"]).exits(0).says_nothing();
}

#[test]
fn a_cartridge_image_may_be_padded_or_short() {
    let whole = cartridge(|_| ());
    // The records are written from the last sector down, and the files leave the highest free.
    let images = [
        &whole[..whole.len() - 7],
        &whole[686..],
        &[&whole[..], &[0x1a; 46]].concat(),
        &[&whole[..], &[0; 21_678]].concat(),
    ];
    for image in images {
        extract(image, "", ALL).exits(0).says_nothing();
        Sandbox::new().write("d/image", image).ok("fmtx list -r d").shows("image/two");
    }
    let bitmap: Vec<_> =
        noise(4, 160_000).chunks(3).flat_map(|pixel| [pixel, &[0xff]].concat()).skip(3).take(180_000).collect();
    Sandbox::new().write("bitmap", bitmap).sh("fmtx detect bitmap").exits(3);
}

#[test]
fn programs_get_an_emulators_header_unless_told_not_to() {
    let image = floppy(|map, root| {
        root[64 + 4..][..10].copy_from_slice(b"\x07\x01\0\0\x05\0WXYZ");
        root[128 + 5] = 2;
        *map.iter_mut().find(|group| **group == (2, 1)).unwrap() = (0xfe0, 0);
    });
    let headed = [&b"]!QDOS File Header\0\x0f\x07\x01\0\0\x05\0WXYZ"[..], &contents()[0]].concat();
    let sandbox = Sandbox::new();
    sandbox.write("d/image", &image);
    assert!(sandbox.ok("fmtx cat d/image one --ql-headers --no-ql-headers --no-ql-headers").stdout == contents()[0]);
    sandbox.ok("fmtx extract d/image one three -C out").says_nothing();
    assert!(sandbox.read("out/one") == headed && sandbox.read("out/three") == contents()[2]);
    for line in [
        "fmtx cat --no-ql-headers --ql-headers d/image one",
        "fmtx cat -r d image/one",
        "fmtx export d/image one | tar -xO",
        "fmtx cat out/one",
    ] {
        assert!(sandbox.ok(line).stdout == headed, "{line}");
    }
    for line in ["fmtx list --json d/image", "fmtx list --json -r d"] {
        let facts = |entry: &serde_json::Value| (entry["ql_type"].as_u64(), entry["dataspace"].as_u64());
        let listed = Vec::from_iter(sandbox.ok(line).json().iter().map(facts));
        assert!(
            listed.len() == 3
                && [(Some(1), Some(1280)), (Some(2), Some(0)), (None, None)].iter().all(|one| listed.contains(one))
        );
    }
    let finding = &sandbox.sh("fmtx verify --json d/image | grep ranges").json()[0];
    assert_eq!(finding["ranges"], serde_json::json!([[30 + 1536 - 64, 30 + 3072 - 64]]));
}
