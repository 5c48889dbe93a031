use std::collections::BTreeMap;

use crate::sandbox::Sandbox;
use crate::support::kiss::{Reading, archive, build, slot};
use crate::support::noise;

/// Sizes around a block's end, so that CRCs queue up, and more files than one header block holds.
pub fn awkward_files() -> BTreeMap<String, Vec<u8>> {
    let sizes = [700, 512, 0, 510, 1024, 507, 1, 0, 509, 40];
    (0..60).map(|number| (format!("d/{number:02}"), noise(number as u64, sizes[number % 10]))).collect()
}

fn built(reading: Reading) -> (Vec<u8>, Vec<usize>) {
    build(&awkward_files().into_iter().collect::<Vec<_>>(), reading)
}

const EXAMPLE: [(&str, usize); 3] =
    [("first filename.extension", 768), ("second try", 1024), ("I want a sexy name.txt", 2047)];

#[test]
fn the_worked_example_reads_byte_for_byte() {
    let header =
        "00000000000000000031 00000001000000010039 000000020000000300ff 000000040000000501ff 000000060000000901fe";
    let mut bytes = hex::decode(header.replace(' ', "")).unwrap();
    let files = EXAMPLE.map(|(name, size)| (name.to_owned(), noise(size as u64, size)));
    for section in
        [EXAMPLE.map(|(name, _)| name).join("\n").into_bytes()].iter().chain(files.iter().map(|(_, content)| content))
    {
        bytes.resize(bytes.len().next_multiple_of(512), 0);
        bytes.extend(section);
    }
    bytes.resize(5120, 0);
    assert_eq!(build(&files, Reading { names_first: true, no_crc: true, ..Reading::default() }).0, bytes);
    let sandbox = Sandbox::new();
    sandbox
        .write("a", bytes)
        .ok("fmtx extract a -C out && fmtx verify a")
        .prints("0 intact, 0 damaged, 3 without a checksum\n");
    assert_eq!(sandbox.files("out"), files.into());
}

#[test]
fn every_reading_gives_the_same_files() {
    let sandbox = Sandbox::new();
    for reading in Reading::all() {
        let counts = if reading.no_crc { "0 intact, 0 damaged, 60" } else { "60 intact, 0 damaged, 0" };
        sandbox
            .write("a", built(reading).0)
            .ok("rm -rf out; fmtx extract a -C out && fmtx verify --no-mmap a")
            .says_nothing()
            .shows(counts);
        assert!(sandbox.files("out") == awkward_files(), "{reading:?}");
    }
}

#[test]
fn the_last_block_needs_no_padding() {
    let sandbox = Sandbox::new();
    sandbox.write("a", &archive(&[("name", "content")])[..1028]).ok("fmtx cat a").prints("content").says_nothing();
    let (bytes, _) = build(&[("name", "content"), ("empty", "")], Reading { names_first: true, ..Reading::default() });
    sandbox.write("a", &bytes[..1031]).ok("fmtx cat a name empty").prints("content").says_nothing();
}

#[test]
fn a_bad_slot_costs_only_its_own_file() {
    let sandbox = Sandbox::new();
    for (file, byte) in (0..12).flat_map(|file| [0, 4, 8].map(|byte| (file, byte))) {
        let (mut expected, name) = (awkward_files(), format!("d/{file:02}"));
        expected.remove(&name);
        sandbox.write("a", built(Reading::default()).0).flip("a", 20 + 10 * file + byte);
        sandbox.sh("rm -rf out; fmtx extract --json a -C out").exits(1).finds(&format!("{name} corrupt lost"));
        assert!(sandbox.files("out") == expected, "file {file}, byte {byte}");
    }
}

#[test]
fn a_slot_with_a_wrong_last_byte_costs_no_file_whose_crc_it_holds() {
    let sandbox = Sandbox::new();
    for file in (0..20).filter(|file| ![2, 7].contains(&(file % 10))) {
        let mut expected = awkward_files();
        expected.remove(&format!("d/{file:02}"));
        sandbox
            .write("a", built(Reading::default()).0)
            .flip("a", 29 + 10 * file)
            .sh("rm -rf out; fmtx extract a -C out")
            .exits(1);
        assert!(sandbox.whole_files("out") == expected, "file {file}");
    }
}

#[test]
fn a_bad_slot_0_costs_no_file() {
    let sandbox = Sandbox::new();
    for byte in 0..10 {
        sandbox.write("a.kiss", built(Reading::default()).0).flip("a.kiss", byte);
        sandbox.sh("rm -rf out; fmtx extract a.kiss -C out").exits(1).says("slot 0 is damaged");
        assert!(sandbox.files("out") == awkward_files(), "byte {byte}");
    }
}

#[test]
fn a_bad_tape_mark_costs_no_file() {
    let sandbox = Sandbox::new();
    sandbox.write("a", built(Reading { tape: true, ..Reading::default() }).0).flip("a", 99);
    sandbox.sh("fmtx extract --json a -C out").exits(1).finds("corrupt repaired");
    assert!(sandbox.files("out") == awkward_files());
}

#[test]
fn checksums_count_again_once_the_queue_is_back_in_step() {
    let (sandbox, (bytes, offsets)) = (Sandbox::new(), built(Reading::default()));
    sandbox.write("a", bytes).flip("a", 20 + 10 * 3).flip("a", offsets[9]);
    sandbox.sh("fmtx verify a").exits(1).says("d/09: it fails its checksum").shows(" 2 damaged");
}

#[test]
fn a_cut_archive_gives_its_whole_files_without_names() {
    let sandbox = Sandbox::new();
    let bytes = archive(&[("a", "one"), ("b", "x\ny\nz"), ("c", "three")]);
    sandbox
        .write("a", &bytes[..1539])
        .sh("fmtx extract --json a -C out")
        .exits(1)
        .says("the names are lost")
        .finds("unnamed/000003 truncated lost");
    let kept = [("unnamed/000001", "one"), ("unnamed/000002", "x\ny\nz"), ("unnamed/000003.partial", "thr")];
    assert_eq!(sandbox.files("out"), kept.map(|(name, content)| (name.into(), content.into())).into());
}

#[test]
fn a_cut_archive_whose_names_had_the_last_slot_keeps_its_first_file() {
    let sandbox = Sandbox::new();
    let (bytes, _) = build(&[("a", "one"), ("b", "two")], Reading { names_in_last_slot: true, ..Reading::default() });
    sandbox.write("a", &bytes[..1536]).sh("fmtx cat a unnamed").exits(1).prints("onetwo");
}

#[test]
fn names_that_fail_their_crc_are_still_used() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("name", "content")])).change("a", |bytes| bytes[1024] = b'g');
    sandbox.sh("fmtx cat a game").exits(1).prints("content").says("the names fail their checksum");
}

#[test]
fn overlapping_slots_are_a_warning() {
    let sandbox = Sandbox::new();
    let (mut bytes, _) = build(&[("a", "shared"), ("b", "")], Reading { no_crc: true, ..Reading::default() });
    bytes[30..40].copy_from_slice(&slot(512, 5));
    sandbox.write("a", bytes).ok("fmtx cat a b a").prints("shareshared").says("overlap");
}

#[test]
fn an_interrupted_archive_without_crcs_says_so() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a", &built(Reading { tape: true, no_crc: true, ..Reading::default() }).0[..4096])
        .sh("fmtx list a")
        .exits(3)
        .says("interrupted");
}
