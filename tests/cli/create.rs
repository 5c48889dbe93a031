use std::collections::BTreeMap;

use fastrand::Rng;

use crate::kiss::awkward_files;
use crate::sandbox::Sandbox;
use crate::support::kiss::{Reading, build};
use crate::support::noise;

#[test]
fn the_bytes_are_those_of_the_documented_reading() {
    let (sandbox, files) = (Sandbox::new(), awkward_files().into_iter().collect::<Vec<_>>());
    files.iter().for_each(|(name, content)| _ = sandbox.write(format!("in/{name}"), content));
    for (options, tape, no_crc) in [("", false, false), ("--tape", true, false), ("--no-crc", false, true)] {
        let written = sandbox.ok(&format!("fmtx create - {options} -C in ./d")).says_nothing().stdout;
        assert!(written == build(&files, Reading { tape, no_crc, ..Reading::default() }).0, "{options}");
    }
}

#[test]
fn any_tree_survives_create_then_extract() {
    for seed in 0..20 {
        let (sandbox, mut random, mut files) = (Sandbox::new(), Rng::with_seed(seed), BTreeMap::new());
        for number in 0..random.usize(1..200) {
            let mut path: String =
                (0..random.usize(0..4)).map(|_| random.choice(["a/", "\\/", "é /", "-/", ".../"]).unwrap()).collect();
            path.extend(
                (0..random.usize(0..6))
                    .map(|_| random.choice(['\\', '*', ' ', '~', '2', '日', '\r', '\t', '%']).unwrap()),
            );
            let size = random.choice([0, 1, 508, 509, 512, 1024, 70_000, 262_144]).unwrap();
            let content =
                noise(random.u64(..), if size > 2000 && number % 9 != 0 { random.usize(..3000) } else { size });
            sandbox.write(format!("in/{path}{number}"), &content);
            files.insert(format!("{path}{number}"), content);
        }
        for (folder, options) in [("plain", "-j 1"), ("tape", "--tape -j 3")] {
            sandbox.ok(&format!("fmtx create {options} - -C in . | fmtx extract - -C {folder}")).says_nothing();
            assert!(sandbox.files(folder) == files, "seed {seed}, {folder}");
        }
    }
}

#[test]
fn what_the_format_cannot_hold_is_named_and_left_out() {
    let sandbox = Sandbox::new();
    sandbox.ok(r"mkdir -p in/empty; cd in; touch kept $'two\nlines' $'caf\xe9' $'cr\r'; ln -s kept link; mkfifo pipe");
    let mut run = sandbox.sh("fmtx create a.kiss -C in . absent").exits(1);
    for words in [
        "empty: left out: the archive cannot hold an empty folder",
        r"two\nlines",
        r"caf\xe9",
        r"cr\r",
        "link: left out",
        "pipe: left out",
        "absent: left out",
    ] {
        run = run.says(words);
    }
    sandbox.ok("fmtx list a.kiss").prints("kept\n");
}

#[test]
fn the_output_is_never_packed_and_never_replaced_unasked() {
    let sandbox = Sandbox::new();
    sandbox.write("in/f", "x").ok("cd in; fmtx create a.kiss .; fmtx create a.kiss . --overwrite; fmtx list a.kiss; fmtx create - . > a.kiss; fmtx list a.kiss").prints("f\nf\n");
    sandbox.sh("fmtx create key in").exits(3).says("--overwrite");
    sandbox.sh("fmtx create key absent --overwrite").exits(1).says("no archive is written");
    sandbox.ok("wc -c < key; fmtx create /dev/null in --overwrite; test -c /dev/null").prints("64\n");
}

#[test]
fn lists_of_names_work_as_people_save_them() {
    let sandbox = Sandbox::new();
    sandbox.write("in/é b", "").write("in/a", "");
    let list = "\u{feff}é b\r\n\r\na\r\n";
    for bytes in [list.into(), list.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()] {
        sandbox.write("list", bytes).ok("fmtx create - -C in --files-from list | fmtx list -").prints("é b\na\n");
    }
    sandbox.ok("find in -print0 | sort -z | fmtx create - -0 --files-from - | fmtx list -").prints("in/a\nin/é b\n");
    sandbox
        .write("list", b"a \n\xe9 b")
        .sh("fmtx create - -C in --files-from list")
        .exits(1)
        .says("ends with a space")
        .says("as UTF-8");
    sandbox.sh("find in -print0 | fmtx create - --files-from -").exits(2).says("-0");
    sandbox.write("list", b"a\0\n\0").sh("fmtx create - -C in --files-from list").exits(2).says("byte-order mark");
    sandbox.write("list", b"\xff\xfea\0").sh("fmtx create - -C in -0 --files-from list").exits(1).says(r"\xff\xfea");
}

#[test]
fn archives_that_an_earlier_release_wrote_still_open() {
    let mut files: BTreeMap<_, _> =
        (0..50).map(|number| (format!("d/{number:02}"), number.to_string().into_bytes())).collect();
    files.extend(
        [("empty", String::new()), ("full", "x".repeat(512)), ("back\\slash é", "escaped".into())]
            .map(|(name, text)| (name.into(), text.into())),
    );
    for (archive, option) in [("v1.kiss", ""), ("v1-tape.kiss", "--tape")] {
        let (sandbox, archive) = (Sandbox::new(), format!("fixtures/stored/{archive}"));
        sandbox.ok(&format!("fmtx extract {archive} -C out && fmtx verify {archive}")).shows("53 intact");
        assert_eq!(sandbox.files("out"), files);
        sandbox.ok(&format!("fmtx create - {option} -C out . | cmp - {archive}"));
    }
}

#[test]
fn the_name_of_the_output_tells_the_truth() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "text\n".repeat(100_000)).ok("fmtx create a.kiss f");
    for (ending, program) in [("gz", "gzip"), ("bz2", "bzip2"), ("xz", "xz"), ("zst", "zstd"), ("GZ", "gzip")] {
        sandbox.ok(&format!("fmtx create a.kiss.{ending} f && fmtx cat a.kiss.{ending} | cmp - f"));
        if sandbox.has_program(program) {
            sandbox.ok(&format!("{program} -d < a.kiss.{ending} | cmp - a.kiss"));
        }
        sandbox.sh(&format!("ulimit -f 0; fmtx create b.kiss.{ending} f")).exits(3);
    }
    for name in ["b.tar", "b.TAR.gz", "b.tar.zst", "b.tgz", "b.zip", "b.7z"] {
        sandbox.sh(&format!("fmtx create {name} f")).exits(2).says(".kiss");
    }
    sandbox.sh("ls b.*").prints("");
}

#[test]
fn an_empty_folder_that_is_left_out_is_a_loss() {
    let sandbox = Sandbox::new();
    sandbox.write("in/f", "").sh("mkdir in/empty; fmtx create a.kiss in").exits(1).says("in/empty: left out");
    sandbox.ok("fmtx list a.kiss").prints("in/f\n");
}
