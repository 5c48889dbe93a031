//! QL floppies as imaging tools hand them over, and QL media on a card that is carved.

use crate::media::{ALL, contents, extract, named};
use crate::sandbox::Sandbox;
use crate::support::noise;
use crate::support::qdos::{Database, Value, stock};
use crate::support::qlmedia::{Cartridge, Floppy, HardDisk};
use crate::support::sweep::sampled;
use crate::support::tracks::{Read, Tracks};

const TRACK: usize = 9 * 512;
const MARKERS: [&[u8]; 3] = [b"-=[BAD SECTOR]=-", b"!! BAD SECTOR !!", b"!!  MISSING   !!"];
const OLDER: Floppy = Floppy { repeats_entries: true, ..Floppy::DD };

fn image_of(floppy: Floppy) -> Vec<u8> {
    floppy.image(&named(&contents()), |_, _| ())
}

/// The sector of `image` that holds this offset of `content`.
fn sector_with(image: &[u8], content: &[u8], offset: usize) -> usize {
    memchr::memmem::find(image, &content[offset..][..32]).unwrap() / 512
}

fn filled(image: &[u8], sector: usize, pattern: &[u8]) -> Vec<u8> {
    let mut image = image.to_vec();
    image[sector * 512..][..512].copy_from_slice(&pattern.repeat(512 / pattern.len()));
    image
}

fn without(image: &[u8], sectors: std::ops::Range<usize>) -> Vec<u8> {
    [&image[..sectors.start * 512], &image[sectors.end * 512..]].concat()
}

#[test]
fn a_marker_is_a_hole_that_costs_only_its_own_bytes() {
    let (image, mut wanted) = (image_of(Floppy::DD), contents()[1].clone());
    let sector = sector_with(&image, &wanted, 960);
    wanted[960..1472].fill(0);
    for marker in MARKERS {
        let marked = filled(&image, sector, marker);
        extract(&marked, "", &["one", "three"]).exits(1).finds("two unreadable lost");
        let sandbox = Sandbox::new();
        sandbox.write("image", marked).sh("fmtx extract image -C out").exits(1);
        assert!(sandbox.read("out/two.partial") == wanted);
        extract(&filled(&image, 1000, marker), "", ALL).exits(0).says_nothing();
    }
}

#[test]
fn no_row_is_made_from_a_marker() {
    for is_closed in [true, false] {
        let mut database = Database::new(&["n", "triple"], 1);
        for number in 1..=300 {
            database.insert(vec![Value::Number(number.into()), Value::Number((3 * number).into())]);
        }
        if is_closed {
            database.close();
        }
        let image = Floppy::DD.image(&[("n_dbf", &database.bytes)], |_, _| ());
        let sandbox = Sandbox::new();
        sandbox.write("image", filled(&image, sector_with(&image, &database.bytes, 1984), MARKERS[0]));
        // As another program would copy it out of that image.
        database.bytes[1984..][..512].copy_from_slice(&MARKERS[0].repeat(32));
        sandbox.write("n_dbf", &database.bytes);
        for input in ["image/n_dbf", "n_dbf"] {
            let run = sandbox.sh(&format!("fmtx cat {input} --table jsonl --fields n,triple")).exits(1);
            let rows = run.says("512 bytes cannot be read").json();
            assert!(rows.iter().all(|row| row["triple"].as_f64() == row["n"].as_f64().map(|n| 3.0 * n)), "{input}");
            assert_eq!(rows.len(), 300 - 29, "{input}");
        }
    }
}

/// A single-sided disk as a tool reads it. `other` gives each track that the disk does not have.
fn imaged(disk: &[u8], sides: usize, cylinders: usize, other: impl Fn(u64) -> Vec<u8>) -> Vec<u8> {
    let track = |track: usize| match disk.chunks(TRACK).nth(track / sides) {
        Some(own) if track.is_multiple_of(sides) => own.to_vec(),
        _ => other(track as u64),
    };
    (0..sides * cylinders).flat_map(track).collect()
}

#[test]
fn a_single_sided_layout_is_told_by_evidence() {
    let unformatted = |_| MARKERS[0].repeat(TRACK / 16);
    let leftovers = |track| noise(100 + track, TRACK);
    for (cylinders, sides, read) in
        [(40, 1, 40), (40, 1, 80), (40, 2, 40), (40, 2, 80), (50, 2, 84), (80, 1, 82), (80, 2, 82)]
    {
        let floppy = Floppy { cylinders, ..Floppy::SINGLE_SIDED };
        extract(&imaged(&image_of(floppy), sides, read, unformatted), "", ALL).exits(0).says_nothing();
        let older = image_of(Floppy { repeats_entries: true, ..floppy });
        extract(&imaged(&older, sides, read, leftovers), "", ALL).exits(0).says_nothing();
    }
    let unproved = imaged(&image_of(Floppy::SINGLE_SIDED), 2, 80, leftovers);
    extract(&unproved, "", ALL).exits(1).finds("guessed doubtful");
}

#[test]
fn a_sector_that_is_left_out_makes_all_that_may_follow_it_doubtful() {
    let files: Vec<_> = (0..6).map(|number| (format!("f{number}"), noise(number, 20_000))).collect();
    let listed = Vec::from_iter(files.iter().map(|(name, content)| (&**name, &**content)));
    for (floppy, extra) in [(OLDER, 0), (OLDER, 4 * TRACK), (Floppy::DD, 0)] {
        let image = [floppy.image(&listed, |_, _| ()), vec![0; extra]].concat();
        let sector = sector_with(&image, &files[3].1, 10_176);
        let sandbox = Sandbox::new();
        let run =
            sandbox.write("image", without(&image, sector..sector + 2)).sh("fmtx extract --json image -C out").exits(1);
        let run = run.finds("sectors-left-out incomplete");
        for (number, (name, content)) in files.iter().enumerate() {
            let (is_named, is_right) =
                (run.stderr.contains(&format!("{name}: ")), sandbox.read(format!("out/{name}")) == *content);
            assert!(is_named || is_right, "{name}");
            if floppy.repeats_entries && number != 2 {
                assert_eq!((is_named, is_right), (number >= 3, number != 3), "{name}");
            }
        }
    }
    // Only the copies of entries show that a whole track is left out.
    let sandbox = Sandbox::new();
    sandbox
        .write("image", without(&OLDER.image(&listed, |_, _| ()), 90..99))
        .sh("fmtx verify image")
        .exits(1)
        .says("f2: ");
    extract(&image_of(OLDER)[..159 * TRACK], "", ALL).exits(0);
}

#[test]
fn a_hard_disk_that_lacks_a_few_whole_sectors_has_only_doubtful_files() {
    let disk = HardDisk::new(&[("a", noise(1, 5000)), ("b", noise(2, 5000))], 200).bytes;
    let sandbox = Sandbox::new();
    for (lacking, is_doubtful) in [(512, true), (64 * 512, true), (65 * 512, false), (500, false)] {
        let run =
            sandbox.write("image", &disk[..disk.len() - lacking]).sh("rm -rf out; fmtx extract --json image -C out");
        let doubts = run.findings().iter().filter(|finding| finding.ends_with("sectors-left-out doubtful")).count();
        assert_eq!((run.code, doubts), if is_doubtful { (1, 2) } else { (0, 0) }, "{lacking}");
        assert_eq!(sandbox.names("out"), ["a", "b"]);
    }
}

#[test]
fn without_sector_0_the_rest_of_the_map_is_kept() {
    let (contents, large) = (contents(), noise(9, 140 * 1536));
    let files = [&[("large", &large[..])][..], &named(&contents)].concat();
    for floppy in [Floppy::DD, Floppy::HD, Floppy::SINGLE_SIDED] {
        let image = [floppy.image(&files, |_, _| ()), vec![0; 4 * floppy.per_track * 512]].concat();
        for pattern in [&[0][..], MARKERS[0], &noise(5, 512)] {
            extract(&filled(&image, 0, pattern), "", ALL)
                .exits(1)
                .says("the header is lost")
                .says("large: the image lacks");
        }
        let sandbox = Sandbox::new();
        sandbox
            .write("d/a", filled(&image, 0, MARKERS[1]))
            .sh("gzip -k d/a; fmtx list -r d")
            .exits(1)
            .shows("a/two\n")
            .shows("a.gz/two\n");
    }
    let tracks = Tracks(Floppy::DD, &Floppy::DD.image(&files, |_, _| ()), &|sector| {
        if sector == 0 { Read::Garbled } else { Read::Sound }
    });
    for image in [tracks.hfe(), tracks.imd()] {
        extract(&image, "", ALL).exits(1).says("the header is lost");
    }
}

#[test]
fn where_the_map_is_lost_a_file_that_repeats_its_entry_is_a_guess() {
    extract(&filled(&image_of(OLDER), 0, &[0]), "", ALL).exits(1).says("two: its first group is found by its name");
    extract(&filled(&image_of(Floppy::DD), 0, &[0]), "", &[]).exits(1).finds("two missing lost");
    // Zeros in a later sector of the map would give all its groups to the directory.
    extract(&filled(&image_of(Floppy::DD), 3, &[0]), "", ALL).exits(1).says("a part of the map is lost");
}

#[test]
fn a_database_without_its_first_sector_gives_its_table_in_a_search() {
    let database = stock(100);
    let image = Floppy::DD.image(&[("stock_dbf", &database.bytes)], |_, _| ());
    let sandbox = Sandbox::new();
    sandbox.write("d/image", filled(&image, sector_with(&image, &database.bytes, 0), MARKERS[0]));
    let rows = sandbox.sh("fmtx cat -r d --table jsonl '*.jsonl'").exits(1).says("stock_dbf").json();
    assert!((80..100).contains(&rows.len()), "{}", rows.len());
}

#[test]
fn a_track_image_has_its_bad_sectors_as_holes() {
    let image = image_of(Floppy::DD);
    let (bad, mut wanted) = (sector_with(&image, &contents()[1], 960), contents()[1].clone());
    wanted[960..1472].fill(0);
    for read in [Read::Garbled, Read::NoData, Read::NoId] {
        let tracks =
            Tracks(Floppy::DD, &image, &|sector| if [bad, 1000].contains(&sector) { read } else { Read::Sound });
        for image in [tracks.hfe(), tracks.imd()] {
            extract(&image, "", &["one", "three"]).exits(1).says("fmtx: image: two: ");
            let sandbox = Sandbox::new();
            sandbox.write("image", image).sh("fmtx extract image -C out").exits(1);
            assert!(sandbox.read("out/two.partial") == wanted);
        }
    }
}

#[test]
fn data_whose_id_is_lost_is_not_taken_for_the_sector_before() {
    let image = image_of(Floppy::DD);
    let first = sector_with(&image, &contents()[1], 6000) / 9 * 9;
    for sector in sampled(4, first..first + 9) {
        let next = first + (sector + 1) % 9;
        let read = |index| {
            if index == sector {
                Read::NoData
            } else if index == next {
                Read::NoId
            } else {
                Read::Sound
            }
        };
        let sandbox = Sandbox::new();
        sandbox.write("image", Tracks(Floppy::DD, &image, &read).hfe()).sh("fmtx extract image two -C out");
        let got = sandbox.files("out").into_values().next().unwrap();
        assert!(got.iter().zip(&contents()[1]).all(|(got, wanted)| got == wanted || *got == 0));
    }
}

#[test]
fn an_imd_image_is_read_on_after_damage() {
    let (contents, filler) = (contents(), noise(9, 60_000));
    let raw = Floppy::DD.image(&[&[("filler", &filler[..])][..], &named(&contents)].concat(), |_, _| ());
    let mut image = Tracks(Floppy::DD, &raw, &|_| Read::Sound).imd();
    extract(&[&image[..], &[0x1a; 100]].concat(), "one two three", ALL).exits(0).says_nothing();
    image[30_000..31_024].fill(0);
    extract(&image, "", ALL).exits(1).finds("corrupt none").finds("filler unreadable lost");
}

#[test]
fn the_files_of_an_hfe_image_are_not_called_checked_without_a_caveat() {
    let (sandbox, image) = (Sandbox::new(), image_of(Floppy::DD));
    sandbox.write("a", Tracks(Floppy::DD, &image, &|_| Read::Sound).hfe());
    sandbox.ok("fmtx verify a").shows("3 intact").says("fresh CRCs");
    sandbox.ok("fmtx extract a -C out").says_nothing();
    let bad = sector_with(&image, &contents()[1], 960);
    sandbox.write(
        "b",
        Tracks(Floppy::DD, &image, &|sector| if sector == bad { Read::Garbled } else { Read::Sound }).hfe(),
    );
    sandbox.sh("fmtx extract b -C other").exits(1).says("files, checked").says("fresh CRCs");
}

#[test]
fn other_track_images_are_refused_by_name() {
    let other = Tracks(Floppy::DD, &noise(1, 2 * TRACK), &|_| Read::Sound);
    for (start, words) in [
        (&other.hfe()[..], "an HFE track image of no QL floppy"),
        (&other.imd(), "an IMD track image of no QL floppy"),
        (b"HXCHFEV3", "gw convert --format ibm.scan IN OUT.imd"),
        (b"QLMDVRAW", "a QLMDVRAW microdrive image"),
        (&[0; 160_140], "a MicroPicoDrive image"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("d/a.mpd", start).sh("fmtx list d/a.mpd").exits(3).says(words);
        sandbox.sh("cp fixtures/sample.kiss d; fmtx list -r d").exits(1).says(words);
    }
}

#[test]
fn media_on_a_card_are_read_as_media() {
    let database = stock(300);
    let files = [("stock_dbf", &database.bytes[..])];
    let (raw, single) = (Floppy::DD.image(&files, |_, _| ()), Floppy { sides: 1, ..OLDER }.image(&files, |_, _| ()));
    let (tape, tracks) = (Cartridge::new(&files), Tracks(Floppy::DD, &raw, &|_| Read::Sound));
    let sandbox = Sandbox::new();
    let table = sandbox.write("stock_dbf", &database.bytes).ok("fmtx cat stock_dbf").text();
    let media = [
        (raw.clone(), "img"),
        (imaged(&single, 2, 80, |_| vec![0; TRACK]), "img"),
        (single, "img"),
        (tracks.hfe(), "hfe"),
        (tracks.imd(), "imd"),
        (tape.qlay(), "mdv"),
        (tape.mdi(), "mdv"),
        (tape.dump(2), "mdv"),
        (HardDisk::new(&files, 64).bytes, "win"),
    ];
    for (image, ending) in sampled(4, media) {
        let mut card = [noise(1, 1536), image].concat();
        card.resize(card.len().next_multiple_of(512), 0);
        let loose = card.len();
        sandbox.write("card", [card, database.bytes.clone(), noise(2, 500_000)].concat());
        let is_unchecked = ["img", "win"].contains(&ending);
        let run = sandbox.sh("fmtx list -r --carve card '*.csv'").exits(is_unchecked.into());
        let mut wanted = [format!("1536.{ending}/stock.csv\n"), format!("{loose}.csv\n")];
        wanted.sort();
        let run = run.prints(&wanted.concat());
        assert_eq!(run.stderr.contains("lies in one piece"), is_unchecked, "{ending}");
        sandbox.sh("fmtx cat -r --carve card '*/stock.csv'").prints(&table);
    }
}

#[test]
fn a_damaged_medium_on_a_card_gives_no_table_from_flat_bytes() {
    let mut tape = Cartridge::new(&[("stock_dbf", &stock(300).bytes), ("other", b"text")]);
    tape.block(2, 0).is_bad = true;
    let sandbox = Sandbox::new();
    sandbox.write("card", [noise(1, 512), tape.qlay()].concat());
    sandbox.ok("fmtx list -r --carve card '*.csv'").prints("512.mdv/stock.csv\n");
}

#[test]
fn a_hard_disk_that_is_shorter_than_it_says_hides_nothing_after_it() {
    let sandbox = Sandbox::new();
    let disk = HardDisk::new(&[("a", b"text")], 900).bytes;
    sandbox.write("card", [&disk[..8192], &sandbox.read("fixtures/sample_dbf")].concat());
    sandbox.ok("fmtx list -r --carve card").shows("0.win/a\n").shows("8192.csv\n");
}
