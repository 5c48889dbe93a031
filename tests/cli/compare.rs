//! `compare`.

use crate::sandbox::Sandbox;
use crate::support::ebakup::Storage;
use crate::support::kiss::archive;
use crate::support::noise;

const KEYED: &str = "--key-file fixtures/atbak/key/exported.json";

#[test]
fn what_was_extracted_matches_until_one_byte_changes() {
    let inputs = [
        "sample.kiss",
        "sample.mdv",
        "sample_dbf",
        "sample.atbak",
        "ebakup/storage",
        "atbak/key/store",
        "sample.mdv -r",
    ];
    for input in inputs.map(|input| format!("fixtures/{input} {KEYED}")) {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!("fmtx extract {input} -C out; chmod -R u+rw out; find out -type f -exec touch {{}} +"));
        sandbox.ok(&format!("fmtx compare {input} out")).prints("").says_nothing();
        let (name, content) = sandbox.files("out").into_iter().max_by_key(|(_, content)| content.len()).unwrap();
        for offset in [0, content.len() - 1] {
            sandbox.flip(format!("out/{name}"), offset);
            sandbox.sh(&format!("fmtx compare {input} out")).exits(1).prints(&format!("M\t{name}\n")).says_nothing();
            sandbox.flip(format!("out/{name}"), offset);
        }
    }
}

#[test]
fn a_difference_is_seen_on_either_side_of_a_buffers_edge() {
    const CHUNK: usize = 256 << 10;
    let sandbox = Sandbox::new();
    let content = noise(1, 2 * CHUNK + 1);
    Storage::new(sandbox.path("s")).file(0, "f", &content).finish();
    sandbox.write("k", archive(&[("f", &content)]));
    for offset in [CHUNK - 1, CHUNK, 2 * CHUNK] {
        sandbox.write("out/f", &content).flip("out/f", offset);
        sandbox.sh("fmtx compare k out; fmtx compare s out").exits(1).prints("M\tf\nM\tf\n");
    }
}

#[test]
fn types_count_and_no_symlink_is_followed() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.folder(8, 0, "d").file(8, "in", "1").file(0, "file", "2").file(0, "folder", "3").special(0, "pipe", b'P');
    storage.symlink(0, "link", "file").symlink(0, "moved", "file").folder(9, 0, "empty").finish();
    sandbox.ok("fmtx extract s -C out; rm -r s/content; fmtx compare s out").prints("");
    sandbox.ok("cd out; mv d file ..; ln -s ../d ../file .; ln -sfn elsewhere moved; rmdir empty");
    sandbox.ok("cd out; rm folder; mkdir folder other; echo > folder/new; ln -s .. up");
    let changes = "M\td\nD\td/in\nM\tfile\nM\tfolder\nA\tfolder/new\nM\tmoved\nA\tup\n";
    sandbox.sh("fmtx compare s out").exits(1).prints(changes).says_nothing();
}

#[test]
fn names_are_those_that_extract_gives() {
    let sandbox = Sandbox::new();
    sandbox.write("k", archive(&[("../up", "1"), ("same", "2"), ("same", "3"), ("/root", "4")]));
    sandbox.ok("fmtx extract k -C out && fmtx compare k out").prints("");
    sandbox.sh("echo > out/same~2; fmtx compare k out").exits(1).prints("M\tsame~2\n");
}

#[test]
fn patterns_and_excludes_mean_the_same_on_both_sides() {
    let sandbox = Sandbox::new();
    sandbox.write("k", archive(&[("home/me/a/1", "1"), ("home/me/a/2", "2"), ("home/me/b/3", "3")]));
    sandbox.ok("fmtx extract k --strip-components 2 -C out; cd out; rm a/1 b/3; echo > a/new; mkdir c; echo > c/x.tmp");
    for (options, changes) in [
        ("", "D\ta/1\nA\ta/new\nD\tb/3\nA\tc/x.tmp\n"),
        ("home/me/a", "D\ta/1\nA\ta/new\n"),
        ("home/me/c", "A\tc/x.tmp\n"),
        ("-i '*.TMP'", "A\tc/x.tmp\n"),
        ("--exclude home/me/a --exclude '*.tmp'", "D\tb/3\n"),
    ] {
        sandbox
            .sh(&format!("fmtx compare k out --strip-components 2 {options}"))
            .exits(1)
            .prints(changes)
            .says_nothing();
    }
    sandbox.sh("fmtx compare k out --strip-components 2 nowhere").exits(1).prints("").says("nothing matches nowhere");
}

#[test]
fn what_cannot_be_read_is_named_and_called_neither_same_nor_changed() {
    let sandbox = Sandbox::new();
    sandbox.write("k", archive(&[("bad", noise(1, 900)), ("closed", noise(2, 9)), ("d/f", noise(3, 9))]));
    sandbox.ok("fmtx extract k -C out; cp k sound");
    sandbox.flip("k", 600);
    sandbox.sh("fmtx compare k out").exits(1).prints("").says("bad: it fails its checksum");
    sandbox.sh("fmtx compare k out --with sound").exits(1).prints("").says("repaired from sound");
    sandbox.sh("fmtx compare k nowhere").exits(3).says("nowhere");
    sandbox.sh("fmtx compare k k").exits(2).says("no folder");
    let runner = "setpriv --bounding-set=-dac_override,-dac_read_search";
    let runner = if sandbox.sh(&format!("{runner} true")).code == 0 { runner } else { "" };
    sandbox.ok("mkdir out/own; chmod 0 out/closed out/d out/own");
    let run = sandbox.sh(&format!("{runner} fmtx compare sound out")).exits(1).prints("");
    run.says("closed: not compared").says("d/f: not compared").says("own: not compared");
    sandbox.ok(&format!("{runner} fmtx compare sound out --exclude own --exclude closed --exclude d")).says_nothing();
    sandbox.ok("chmod -R u+rwx out");
}

#[test]
fn an_empty_exclude_hides_no_difference() {
    let sandbox = Sandbox::new();
    sandbox.ok("fmtx extract fixtures/sample-ebakup -C out --exclude '' && echo more >> out/hello.txt");
    sandbox.sh("fmtx compare fixtures/sample-ebakup out --exclude ''").exits(1).prints("M\thello.txt\n").says_nothing();
    sandbox.ok("fmtx find fixtures/sample-ebakup hello.txt --exclude ''").shows("hello.txt");
}
