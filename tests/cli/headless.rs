//! KISS archives without their header.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::sandbox::Sandbox;
use crate::support::kiss::{Reading, archive, build};
use crate::support::noise;

type Files = Vec<(String, Vec<u8>)>;

/// Many leave no room for their CRC, and some are mostly zeros.
fn awkward_files(seed: u64) -> Files {
    let mut random = Rng::with_seed(seed);
    let count = random.usize(2..120);
    let file = |number: usize| {
        let size = match random.u8(..10) {
            0 => 0,
            1 | 2 => 512 * random.usize(1..4) - random.usize(..13),
            3 => 1024,
            4 if number.is_multiple_of(9) => random.usize(..400_000),
            _ => random.usize(1..3000),
        };
        let mut content = noise(random.u64(..), size);
        if random.u8(..5) == 0 {
            for byte in content.iter_mut().skip(3).filter(|byte| **byte > 9) {
                *byte = 0;
            }
        }
        (format!("d{}/f{number}", random.u16(..)), content)
    };
    (0..count).map(file).collect()
}

fn header_of(files: usize) -> usize {
    (files + 2).div_ceil(51) * 512
}

#[track_caller]
fn extracted(bytes: &[u8], words: &str) -> BTreeMap<String, Vec<u8>> {
    let sandbox = Sandbox::new();
    sandbox.write("a", bytes).sh("fmtx extract --format kiss a -C out").exits(1).says(words);
    sandbox.whole_files("out")
}

#[test]
fn every_file_comes_back_under_its_name() {
    for seed in 0..60 {
        let (mut files, tape, names_first) = (awkward_files(seed), seed % 3 == 0, seed % 7 == 0);
        // Only a later padding could hold the last section's CRC.
        files.extend(names_first.then(|| ("last".into(), b"x".to_vec())));
        let (mut bytes, _) = build(&files, Reading { tape, names_first, ..Reading::default() });
        let (header, length) = (header_of(files.len()), bytes.len());
        match seed % 4 {
            _ if tape => bytes.truncate(length - header),
            0 => bytes[..header].fill(0xff),
            1 => bytes[..header].copy_from_slice(&noise(seed, header)),
            _ => bytes[..header].fill(0),
        }
        assert!(extracted(&bytes, "found by their checksums") == files.into_iter().collect(), "seed {seed}");
    }
}

fn plain_files(count: usize) -> Files {
    (0..count).map(|number| (format!("f{number:03}"), noise(number as u64, 600 + number))).collect()
}

#[test]
fn it_goes_on_after_damage_and_names_only_what_is_sure() {
    let files = plain_files(40);
    let (whole, offsets) = build(&files, Reading::default());
    let without = |damaged: &[(usize, usize)], words: &str| {
        let mut bytes = whole.clone();
        bytes[..512].fill(0);
        for &(first, end) in damaged {
            bytes[offsets[first] + 9..offsets[end] - 600].fill(7);
        }
        extracted(&bytes, words)
    };
    for damaged in [&[(3, 6)][..], &[(0, 2)], &[(38, 39)], &[(3, 4), (5, 6), (20, 21)]] {
        let sound =
            (0..).zip(&files).filter(|(place, _)| !damaged.iter().any(|&(first, end)| (first..end).contains(place)));
        let found = without(damaged, &format!("f{:03}: no checksum matches", damaged[0].0));
        assert!(found == sound.map(|(_, file)| file.clone()).collect(), "{damaged:?}: {:?}", found.keys());
    }
    let found = without(&[(3, 6), (8, 9)], "f006: it is lost, or among the unnamed");
    let unnamed: Vec<_> =
        found.iter().filter(|(name, _)| name.starts_with("unnamed/")).map(|(_, bytes)| bytes).collect();
    assert!(unnamed == [&files[6].1, &files[7].1] && found.len() == 36 && found["f009"] == files[9].1);
}

#[test]
fn an_interrupted_archive_gives_its_whole_files_and_the_cut_one_as_a_part() {
    let files = plain_files(9);
    let (bytes, offsets) = build(&files, Reading { tape: true, ..Reading::default() });
    let sandbox = Sandbox::new();
    sandbox.write("a", &bytes[..offsets[5] + 300]).sh("fmtx extract a -C out").exits(1).says("interrupted");
    let found = sandbox.files("out");
    assert!(found.values().take(5).eq(files.iter().map(|(_, content)| content).take(5)) && found.len() == 6);
    assert_eq!(found["unnamed/000006.partial"], files[5].1[..300]);
    sandbox.sh("fmtx inspect a").exits(1).shows("unnamed/000005");
}

#[test]
fn an_archive_inside_is_one_file_and_a_part_of_a_header_is_enough_to_lose() {
    let inner = archive(&plain_files(5));
    for place in [0, 1, 70] {
        let mut files = plain_files(120);
        (files[place].1, files[99].1) = (inner.clone(), [&inner[..], b"and more"].concat());
        for destroyed in [0..1536, 512..1024] {
            let mut bytes = archive(&files);
            bytes[destroyed].fill(0);
            assert!(extracted(&bytes, "header is destroyed") == files.iter().cloned().collect(), "{place}");
        }
    }
}

#[test]
fn names_that_leave_no_room_for_a_crc_still_count() {
    for (last, room) in [(600, 0), (600, 3), (1024, 5)] {
        let mut files = plain_files(3);
        files[2] = ("n".repeat(200) + "/" + &"m".repeat(100) + "/" + &"o".repeat(200 - room), noise(1, last));
        let mut bytes = archive(&files);
        bytes[..512].fill(0);
        assert!(extracted(&bytes, "no checksum confirms the names") == files.into_iter().collect(), "{room}");
    }
}

#[test]
fn without_crcs_nothing_is_made_up() {
    let sandbox = Sandbox::new();
    let mut bytes = build(&awkward_files(1), Reading { no_crc: true, ..Reading::default() }).0;
    bytes[..512].fill(0);
    for bytes in [bytes, noise(1, 4 << 20), vec![0; 1 << 20]] {
        sandbox.write("a", bytes).sh("fmtx list --format kiss a").exits(3).prints("").says("no file can be located");
    }
}
