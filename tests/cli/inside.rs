//! Paths that go on inside a file, zip and tar as packaging, and `-r`.

use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::zip::Zip;

const STORE: &str = "fixtures/atbak/key/store";
const KEY: &str = "--key-file fixtures/atbak/key/exported.json";

fn kiss() -> Vec<u8> {
    archive(&[("f", "content")])
}

#[test]
fn a_store_is_the_same_however_it_was_packed() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r {STORE} atbu; cp -r fixtures/sample-ebakup ebakup; ln ebakup/db/main ebakup/db/a-link"));
    for (program, line) in [
        ("zip", "zip -qr p.zip $S"),
        ("zip", "zip -qrD0 p.zip $S"),
        ("zip", "zip -qr -fz p.zip $S"),
        ("zip", "zip -qr - $S | cat > p.zip"),
        ("zip", "(cd $S; zip -qr ../p.zip .)"),
        ("7z", "7z a -mm=deflate64 p.zip $S"),
        ("7z", "7z a -mm=bzip2 p.zip $S"),
        ("bsdtar", "bsdtar -a -cf p.zip $S"),
        ("bsdtar", "bsdtar -cf p.tar $S"),
        ("tar", "tar -cf p.tar $S"),
        ("tar", "tar --format=pax -czf p.tgz -C $S ."),
        ("zip", "tar -czf inner $S && zip -q p.zip inner"),
    ] {
        if !sandbox.has_program(program) {
            continue;
        }
        for store in ["atbu", "ebakup"] {
            let expected = sandbox.ok(&format!("fmtx export {store} {KEY}")).stdout;
            sandbox.ok(&format!("rm -f p.*; S={store}; {line}"));
            assert!(sandbox.ok(&format!("fmtx export p.* {KEY}")).stdout == expected, "{store}: {line}");
            sandbox.ok(&format!("cat p.* | fmtx verify - {KEY}")).shows(" 0 damaged");
        }
    }
}

#[test]
fn names_as_windows_and_macos_write_them() {
    let sandbox = Sandbox::new();
    let mut zip = Zip::default();
    zip.deflated(b"caf\x82\\a.kiss", &kiss()).deflated(b"__MACOSX\\caf\x82\\._a.kiss", &kiss());
    sandbox.write("a.zip", zip.bytes());
    sandbox.ok("fmtx detect -r a.zip").prints("a.zip/café/a.kiss: kiss (consistent header slots)\n");
    sandbox.ok("fmtx cat a.zip f; fmtx cat a.zip/café/a.kiss f").prints("contentcontent").says_nothing();
}

#[test]
fn a_sparse_member_gets_its_holes_back() {
    let sandbox = Sandbox::new();
    let content = [vec![0; 300_000], noise(1, 9000), vec![0; 300_000]].concat();
    sandbox.write("whole", archive(&[("f", &content)])).ok("cp --sparse=always whole a.kiss");
    for line in ["tar -S", "tar -S --format=pax", "bsdtar"] {
        if sandbox.has_program(line.split(' ').next().unwrap()) {
            assert!(sandbox.ok(&format!("{line} -cf a.tar a.kiss && fmtx cat a.tar f")).stdout == content, "{line}");
        }
    }
}

#[test]
fn packaging_stands_for_one_thing_and_no_more() {
    let sandbox = Sandbox::new();
    sandbox.write("none.zip", Zip::default().stored("readme", b"text").bytes());
    sandbox.sh("fmtx list none.zip").exits(3).says("this is a zip archive").says("unzip");
    sandbox.write("two.zip", Zip::default().stored("a", &kiss()).stored("d/b", &kiss()).bytes());
    sandbox.sh("fmtx list two.zip").exits(3).says("two.zip/a, two.zip/d/b").says("-r");
    sandbox.ok("fmtx list -r two.zip").prints("a/f\nd/b/f\n");
    sandbox.sh("fmtx list two.zip/d/c").exits(3).says("two.zip/d/c: cannot read: No such file");
    sandbox.sh("fmtx cat two.zip/a/f").exits(3).says("fmtx cat two.zip/a f");
    if sandbox.has_program("zip") {
        sandbox.sh("zip -qj -P x e.zip fixtures/sample.kiss; fmtx list e.zip").exits(3).says("it is encrypted");
    }
}

#[test]
fn a_cut_package_gives_the_members_that_are_whole() {
    let sandbox = Sandbox::new();
    for number in 0..5 {
        sandbox.write(format!("d/{number}.kiss"), archive(&[("f", noise(number, 20_000))]));
    }
    for line in ["tar -cf - d/*", "tar -czf - d/*", "zip -q - d/* | cat", "zip -q0 z.zip d/*; cat z.zip"] {
        if line.starts_with("zip") && !sandbox.has_program("zip") {
            continue;
        }
        sandbox.ok(&format!("rm -rf out; ({line}) > whole; head -c 72000 whole > cut"));
        sandbox
            .sh("fmtx extract --json -r cut -C out")
            .exits(1)
            .finds("d/3.kiss/unnamed/000001 truncated lost")
            .says("truncated")
            .says("cut/d/3.kiss");
        let wanted = (0..3).map(|number| (format!("d/{number}.kiss/f"), noise(number, 20_000)));
        assert!(sandbox.whole_files("out").into_iter().eq(wanted), "{line}");
    }
}

#[test]
fn a_destroyed_tar_header_costs_one_member() {
    let sandbox = Sandbox::new();
    sandbox.write("a", kiss()).write("b", kiss()).write("c", kiss()).ok("tar --format=ustar -cf t a b c");
    let second = 512 + kiss().len().next_multiple_of(512);
    sandbox.change("t", |tar| tar[second..second + 512].fill(0));
    sandbox.sh("fmtx list -r t").exits(1).prints("a/f\nc/f\n").says("the tar is damaged");
}

#[test]
fn bytes_that_failed_a_check_on_the_way_are_read_and_make_it_exit_1() {
    let sandbox = Sandbox::new();
    let inner = Zip::default().stored("a.kiss", &kiss()).bytes();
    sandbox.write("o.zip", Zip::default().stored("i.zip", &inner).bytes());
    // The inner zip's local time, which nothing but the outer zip's CRC covers.
    sandbox.flip("o.zip", 35 + 10);
    sandbox.sh("fmtx cat o.zip/i.zip/a.kiss f").exits(1).prints("content").says("o.zip/i.zip: it fails the zip's CRC");
}

#[test]
fn one_bad_file_never_ends_a_run() {
    let sandbox = Sandbox::new();
    sandbox
        .write("d/1.zip", b"PK\x03\x04 and no more")
        .write("d/2.gz", b"\x1f\x8b\x08 broken")
        .write("d/4.kiss", kiss());
    sandbox.ok(&format!("cp -r {STORE} d/3; ln -s 4.kiss d/5; ln -s . d/6; mkfifo d/7"));
    sandbox.sh("fmtx extract -r d -C out").exits(1).says("d/1.zip").says("d/3");
    assert_eq!(sandbox.names("out"), ["4.kiss/f"]);
}

#[test]
fn a_search_of_many_files_finds_and_misses_the_same_on_any_number_of_threads() {
    let sandbox = Sandbox::new();
    for number in 100..300 {
        sandbox.write(format!("d/{number}"), if number % 50 == 7 { kiss() } else { b"text".into() });
    }
    sandbox.write("d/200", b"PK\x03\x04 and no more").write("d/250.d/inner", kiss());
    for jobs in [1, 8] {
        let run = sandbox.sh(&format!("fmtx list -r d -j {jobs}")).exits(1).says("200");
        run.prints("107/f\n157/f\n207/f\n250.d/inner/f\n257/f\n");
    }
}

#[test]
fn a_backup_is_entered_by_a_path_but_not_by_a_search() {
    let sandbox = Sandbox::new();
    crate::support::ebakup::Storage::new(sandbox.path("d/s")).file(0, "a.kiss", kiss()).finish();
    sandbox.ok("fmtx list -r d").prints("s/a.kiss\n");
    sandbox.ok("fmtx cat d/s/a.kiss f").prints("content");
}

#[test]
fn options_take_paths_inside_files_too() {
    let sandbox = Sandbox::new();
    sandbox.ok("tar -cf a.tar -C fixtures sample-ebakup sample_dbf");
    sandbox.ok("fmtx cat fixtures/sample-ebakup/db/2015/* hello.txt --storage a.tar/sample-ebakup").shows("Hello");
    let names = sandbox.ok("fmtx cat fixtures/sample_dbf | head -1").text();
    sandbox.sh("fmtx cat fixtures/crashed_dbf --fields-from a.tar/sample_dbf").shows(&names);
}

#[test]
fn more_archives_than_descriptors() {
    let sandbox = Sandbox::new();
    for number in 0..300 {
        sandbox.write(format!("d/{number}.zip"), Zip::default().stored("a", &kiss()).bytes());
    }
    sandbox.ok("ulimit -n 100; fmtx extract -r d -C out");
    assert_eq!(sandbox.names("out").len(), 300);
}

#[test]
fn nesting_ends_at_eight_levels() {
    let sandbox = Sandbox::new();
    let nested = |levels| (0..levels).fold(kiss(), |inner, _| Zip::default().deflated("z", &inner).bytes());
    sandbox.write("8", nested(8)).write("9", nested(9));
    sandbox.ok("fmtx cat 8 f").prints("content");
    sandbox.sh("fmtx cat 9 f").exits(3).says("limit of 8 levels");
}

#[test]
#[ignore = "slow"]
fn bombs_end_in_a_named_limit_under_a_cap_on_memory() {
    let sandbox = Sandbox::new();
    let copies = |content: &[u8], count, overlap| {
        let mut zip = Zip::default();
        zip.deflated("0", content);
        for number in 1..count {
            if overlap {
                zip.alias(number.to_string())
            } else {
                zip.deflated(number.to_string(), content)
            };
        }
        zip.bytes()
    };
    sandbox.write("overlapping", copies(&archive(&[("f", vec![0; 8 << 20])]), 5000, true));
    sandbox.write("wide", (0..7).fold(kiss(), |inner, _| copies(&inner, 16, false)));
    sandbox.write("deep", (0..12).fold(kiss(), |inner, _| copies(&inner, 8, true)));
    for bomb in ["overlapping", "wide", "deep"] {
        for command in ["detect -r", "list -r", "verify -r"] {
            let run = sandbox.sh(&format!("ulimit -d 131072; fmtx {command} {bomb} > /dev/null")).says("limit");
            assert!(matches!(run.code, 1 | 3), "{command} {bomb}: {}", run.code);
        }
    }
}
