//! What a search says of every file that it meets, and the work and space that it takes.

use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::zip::Zip;
use crate::support::{gzip, noise};

const SEVEN_ZIP: &[u8] = b"7z\xbc\xaf\x27\x1c\0\x04 and the rest";

fn kiss() -> Vec<u8> {
    archive(&[("f", "content")])
}

#[test]
fn a_member_that_fails_its_crc_is_a_loss_whatever_it_looks_like() {
    let sandbox = Sandbox::new();
    let mut bytes = Zip::default().stored("nameless", &kiss()).stored("a.kiss", &kiss()).bytes();
    bytes[38..38 + 512].fill(0);
    sandbox.write("p.zip", bytes);
    for command in ["list -r", "verify -r", "list", "extract -C out"] {
        sandbox.sh(&format!("fmtx {command} p.zip")).exits(1).says("p.zip/nameless").says("fails the zip's CRC");
    }
    assert_eq!(sandbox.names("out"), ["f"]);
}

#[test]
fn a_file_with_a_telling_name_and_a_damaged_start_is_read_or_named() {
    let sandbox = Sandbox::new();
    let zip = Zip::default().stored("pad", &noise(1, 2000)).stored("a.kiss", &kiss()).bytes();
    sandbox.write("d/p.zip", zip).write("a.kiss", kiss()).write("pad", noise(1, 2000));
    sandbox.ok("tar cf d/p.tar pad a.kiss; cp --no-preserve=mode fixtures/sample.kiss d");
    for name in ["d/p.zip", "d/p.tar", "d/sample.kiss"] {
        sandbox.change(name, |bytes| bytes[..512].fill(0));
    }
    let run = sandbox.sh("fmtx list -r d").exits(1).shows("p.tar/a.kiss/f\np.zip/a.kiss/f\nsample.kiss/");
    run.says("d/p.zip: ").says("d/p.tar: ").says("d/sample.kiss: ");

    sandbox.write("e/sound", kiss());
    for name in ["a_dbf", "a.kiss", "a.atbak", "a.mdv", "a.zip", "a.tar", "a.tgz"] {
        sandbox.write(format!("e/{name}"), noise(1, 3000));
        sandbox.sh("fmtx list -r e").exits(1).prints("sound/f\n").says(&format!("fmtx: e/{name}: "));
        sandbox.sh("fmtx verify --json -r e").finds("not-searched incomplete");
        sandbox.ok("rm e/a*");
    }
    sandbox.write("e/photo.jpg", noise(1, 3000)).ok("fmtx list -r e").says_nothing();
}

#[test]
fn a_bitmap_that_is_its_own_crc_is_no_archive() {
    let sandbox = Sandbox::new();
    let bitmap = [vec![0xff; 512], noise(1, 512), vec![0xff; 8], vec![0; 1016]].concat();
    sandbox.write("d/bitmap", bitmap).write("d/a", kiss()).ok("fmtx list -r d").prints("a/f\n").says_nothing();
}

#[test]
fn containers_that_cannot_be_opened_are_named_up_to_ten_of_a_kind() {
    let sandbox = Sandbox::new();
    sandbox.write("d/a.kiss", kiss()).write("d/z", b"Rar!\x1a\x07\0 and the rest");
    for number in 10..23 {
        sandbox.write(format!("d/{number}"), SEVEN_ZIP);
    }
    let run = sandbox
        .sh("fmtx list -r d")
        .exits(1)
        .says("7z x")
        .says("3 more files not searched")
        .says("d/z: not searched")
        .says("unrar x");
    assert_eq!(run.stderr.matches("it is a 7z").count(), 10);
    assert_eq!(sandbox.sh("fmtx extract -v -r d -C out").stderr.matches("it is a 7z").count(), 13);
}

#[test]
fn a_web_page_under_an_archives_name_is_called_one() {
    let sandbox = Sandbox::new();
    sandbox.write("d/a.zip", "\n<!DOCTYPE html><title>Sign in</title>").write("d/b.kiss", kiss());
    sandbox.sh("fmtx list d/a.zip").exits(3).says("this is a web page");
    sandbox.sh("fmtx list -r d").exits(1).says("d/a.zip: ").says("a web page");
}

#[test]
fn a_path_into_an_archive_is_numbered_as_extract_numbers_it() {
    let sandbox = Sandbox::new();
    let twins = ["x", "x", "x~2", "x"].into_iter().zip(["1", "2", "3", "4"]);
    let twins: Vec<_> = twins.map(|(name, content)| (name, archive(&[("f", content)]))).collect();
    sandbox.write("a", archive(&twins)).ok("fmtx extract a -C out");
    let names = sandbox.names("out");
    assert_eq!(names.len(), 4);
    for name in names {
        let extracted = sandbox.ok(&format!("fmtx cat out/{name} f")).text();
        sandbox.ok(&format!("fmtx cat a/{name} f")).prints(&extracted);
    }
}

/// `count` zips, each with an archive that is too large for memory. Their names run against their order in `heap.tgz`.
fn write_tarball_of_zips(sandbox: &Sandbox, count: u64) {
    for number in 0..count {
        let inner = archive(&[("f", [noise(number, 1000), vec![0; 1_200_000]].concat())]);
        sandbox.write(format!("d/{number:03}.zip"), Zip::default().deflated("a.kiss", &inner).bytes());
    }
    sandbox.write("d/filler", noise(1, 4 << 20)).ok("cd d; tar czf ../heap.tgz $(ls -r)");
}

#[test]
fn a_heap_is_unpacked_a_fixed_number_of_times() {
    let sandbox = Sandbox::new();
    if !sandbox.has("strace", "strace -qq -o /dev/null true") {
        return;
    }
    write_tarball_of_zips(&sandbox, 80);
    sandbox.ok("mkdir top; mv heap.tgz top/a.tgz; cp top/a.tgz top/b.tgz");
    for command in ["extract -r top -C out", "export -r top", "cat -r top '*/f'"] {
        let line =
            format!("strace -f -qq -y -o calls -e trace=openat fmtx {command} > /dev/null; grep -c 'top/a.tgz>' calls");
        let opens: usize = sandbox.ok(&line).says_nothing().text().trim().parse().unwrap();
        assert!((1..=4).contains(&opens), "{command}: {opens}");
    }
    assert_eq!(sandbox.names("out").len(), 160);
}

#[test]
fn a_small_tmpdir_is_enough_for_many_tarballs() {
    let sandbox = Sandbox::new();
    if !sandbox.has("root", "unshare -m true") {
        return;
    }
    for number in 0..30 {
        sandbox
            .write("a.kiss", archive(&[("f", noise(number, 2 << 20))]))
            .ok(&format!("mkdir -p d tmp; tar c a.kiss | gzip -1 > d/{number}.tgz"));
    }
    let line = "mount -t tmpfs -o size=5m none tmp; export TMPDIR=tmp; fmtx extract -r d -j 8 -C out && \
                fmtx verify -r d && fmtx export -r d | tar t | grep -c /f && fmtx cat -r d 7.tgz/a.kiss/f '*/f' | wc -c";
    sandbox.ok(&format!("unshare -m bash -o pipefail -c \"{line}\"")).shows(&format!("30\n{}\n", 31 << 21));
    assert_eq!(sandbox.names("out").len(), 30);
}

#[test]
fn the_expansion_limit_costs_the_same_files_on_any_number_of_threads() {
    let sandbox = Sandbox::new();
    let inner = gzip(&archive(&[("f", vec![0; 100 << 20])])[..]);
    let mut zip = Zip::default();
    for number in 10..22 {
        zip.deflated(number.to_string(), &inner);
    }
    sandbox.write("p.zip", zip.bytes());
    let extracted = |jobs: u8| {
        sandbox.sh(&format!("fmtx extract -r p.zip --sparse -j {jobs} -C {jobs}")).exits(1).says("limit");
        sandbox.ok(&format!("ls {jobs}")).text()
    };
    // Ten of them fit into the limit of 1 GiB.
    let alone = extracted(1);
    assert_eq!(alone.lines().count(), 10);
    assert_eq!(alone, extracted(8));
}
